"""What a warped frame's walk asks for: the cameras, and the surface selection."""

from collections.abc import Sequence

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.geometry.parts import Cameras, Part
from mscvideo._bitstream.geometry.prediction import Prediction
from mscvideo._bitstream.geometry.scan import Scan
from mscvideo._encoder.geometry.selecting import write_selection
from mscvideo._encoder.tuning import FrameCoding
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import f32


class WarpWriter:
    def __init__(self, cameras: Cameras, plane: np.ndarray, lambda_: float) -> None:
        self._cameras, self._plane, self._lambda = cameras, plane, lambda_

    def cameras(self) -> Cameras:
        return self._cameras

    def match(self, part: Part, known: Sequence[Part]) -> int | None:
        numbers = np.array(sum(part, ()))
        bits = [np.log2(1 + np.abs(numbers - expected)).sum() for expected in (0, *(sum(other, ()) for other in known))]
        return int(np.argmin(bits)) - 1 if np.argmin(bits) else None

    def write(self, coder: Coder, scan: Scan) -> None:
        write_selection(coder, scan, self._plane, self._lambda * FrameCoding.SELECTION_LAMBDA)

    def residual(self, warped: Prediction, max_code: int) -> np.ndarray:
        """What to segment. Unseen areas are lifted clear of every residual, so that no segment spans their outline."""
        out = np.empty(warped.codes.shape, np.float32)
        _subtract(self._plane, warped.codes[0], warped.unseen, 2 * max_code, out[0])
        return out

    def gain(self, codes: np.ndarray, prediction: np.ndarray, uncoded: np.ndarray) -> float:
        """How much less error the codes have than the prediction, in bits."""
        return _saved_error(self._plane, codes, prediction, uncoded) / self._lambda


@kernel
def _saved_error(plane: np.ndarray, codes: np.ndarray, prediction: np.ndarray, uncoded: np.ndarray) -> float:
    plane, codes, prediction, uncoded = view((plane, codes, prediction, uncoded))
    saved = 0.0
    for y in range(len(plane)):
        wanted, given, own, ignored = plane[y], prediction[y], codes[y], uncoded[y]
        for x in range(len(wanted)):
            if own[x] != given[x] and not ignored[x]:
                saved += (own[x] - given[x]) * (2.0 * wanted[x] - given[x] - own[x])
    return saved


@kernel
def _subtract(plane: np.ndarray, prediction: np.ndarray, unseen: np.ndarray, lift: int, out: np.ndarray) -> None:
    plane, prediction, unseen, out = view((plane, prediction, unseen, out))
    for y in range(len(out)):
        wanted, given, lifted, row = plane[y], prediction[y], unseen[y], out[y]
        for x in range(len(row)):
            predicted = f32(given[x])
            row[x] = wanted[x] + f32(lift) if lifted[x] else wanted[x] - predicted
