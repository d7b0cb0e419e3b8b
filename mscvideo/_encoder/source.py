"""The frames of one packet, and what a coding of one of them really costs and loses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import Reference
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import FrameRecord, Loss, Stream
from mscvideo._encoder.codes import to_planes
from mscvideo._encoder.distortion import frame_error
from mscvideo._encoder.hole_layers import encode_holes
from mscvideo._encoder.patching import encode_patches
from mscvideo._encoder.target import Target


class Result(NamedTuple):
    record: FrameRecord
    reference: Reference
    error: float  # summed squares, in the units of the target
    loss: Loss


class Material:
    def __init__(
        self,
        frames: Sequence[np.ndarray],
        hole_mask: Sequence[np.ndarray],
        copies: Sequence[int],
        scale: Scale,
        target: Target,
        before: np.ndarray | None,
    ) -> None:
        """`copies` says how many frames of the clip each of these stands for. `before` ends the last packet."""
        self._before = before
        self.frames, self.hole_mask, self.copies, self.scale, self.target = frames, hole_mask, copies, scale, target
        self.samples = [(mask.size - np.count_nonzero(mask)) * (frames[0].size // mask.size) for mask in hole_mask]
        self._holes: dict[tuple[int, int], bytes] = {}

    def original(self, frame: int) -> np.ndarray:
        return self._before if frame < 0 and self._before is not None else self.frames[frame]

    def planes(self, frame: int) -> np.ndarray:
        return to_planes(self.frames[frame], self.hole_mask[frame], self.scale)

    def holes(self, frame: int, references: Sequence[Reference]) -> bytes:
        before = references[0].hole_mask if references else None
        if (frame, id(before)) not in self._holes:
            self._holes[frame, id(before)] = encode_holes(self.frames[frame], self.hole_mask[frame], before)
        return self._holes[frame, id(before)]

    def finish(
        self, frame: int, tag: int, streams: dict[Stream, bytes], reference: Reference, references: Sequence[Reference]
    ) -> Result:
        """Round the codes to samples, add the holes and any patches, and measure."""
        original, hole_mask, inverse = self.frames[frame], self.hole_mask[frame], self.scale.inverse
        decoded = np.empty_like(original)
        self.scale.samples(reference.codes, decoded)
        streams = streams | {Stream.HOLES: self.holes(frame, references)}
        error, worst = frame_error(original, decoded, hole_mask, inverse)
        if self.target.max_error is not None and worst >= self.target.max_error:
            decoded[hole_mask] = original[hole_mask]
            streams[Stream.PATCHES] = encode_patches(
                original, decoded, hole_mask, self.target.max_error, inverse, self.target.invalid
            )
            error, worst = frame_error(original, decoded, hole_mask, inverse)
        squared, worst = frame_error(original, decoded, hole_mask, False) if inverse else (error, worst)
        copies = self.copies[frame]
        return Result(
            FrameRecord(tag, streams),
            reference,
            error * copies,
            Loss(squared * copies, worst, int(self.samples[frame]) * copies),
        )
