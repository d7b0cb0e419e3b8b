"""The steps between a frame's layers, which the encoder and the decoder must take alike."""

import numpy as np

from mscvideo._entropy.arithmetic import Coder
from mscvideo._motion import edges, prediction, warp
from mscvideo._motion.prediction import Source
from mscvideo._operators.multiscale.mask import Picture
from mscvideo._segmentation import contours, cracks
from mscvideo._segmentation.cracks import Segments
from mscvideo._segmentation.turns import Guide
from mscvideo._syntax.parameters import Mode, Tag
from mscvideo._texture import blocks


def picture(shape: tuple[int, ...], predicted: np.ndarray | None, top: int, quantum: int) -> Picture:
    predicted = np.zeros((shape[0], 0, 0), np.int32) if predicted is None else predicted
    return Picture(np.empty(shape, np.int32), predicted, top, quantum)


def guide(tag: Tag, predicted: np.ndarray | None) -> Guide:
    if tag.mode == Mode.GUIDED and predicted is not None:
        return Guide(predicted, tag.quantum.bit_length() - 3)
    return contours.NO_GUIDE


def undivided(special: np.ndarray) -> Segments:
    """The segments of a frame that has no boundaries but its holes."""
    return cracks.segments(cracks.walls(special), special) if special.any() else prediction.whole(*special.shape)


def softened(sketch: np.ndarray, boundaries: np.ndarray, special: np.ndarray) -> list[Source]:
    """A sketch as the one source of its own frame's prediction."""
    warp.fill_holes(sketch, special)
    soft = sketch.copy()
    edges.soften(sketch, boundaries, soft)
    return [Source(soft, np.zeros((2, *warp.field_shape(*special.shape)), np.int32))]


def code_texture(coder: Coder, frame: Picture, symbols: list[np.ndarray] | None) -> None:
    if prediction.code_number(coder, prediction.TEXTURED, symbols is not None):
        blocks.code(coder, frame.codes, frame.top, frame.quantum, symbols)
