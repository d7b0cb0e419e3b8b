"""A packet's source frames, and the real size and error of a coding of one."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.references import Reference
from mscvideo._bitstream.sample_hash import frame_hash
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import FrameRecord, Loss, Stream
from mscvideo._encoder.codes import to_planes
from mscvideo._encoder.distortion import frame_error, frame_loss
from mscvideo._encoder.hole_layers import encode_holes
from mscvideo._encoder.hole_masks import valid_count
from mscvideo._encoder.patching import encode_patches
from mscvideo._encoder.target import Target
from mscvideo._known_cameras import KnownCameras


class CodedFrame(NamedTuple):
    record: FrameRecord
    reference: Reference
    error: float  # summed squares in the units of the target, over the frame and its repeats
    loss: Loss
    sample_hash: int


class SourceFrame:
    def __init__(
        self, samples: np.ndarray, hole_mask: np.ndarray, copies: int, scale: Scale, target: Target, keep_planes: bool
    ) -> None:
        """`copies` counts the frame and its repeats."""
        self.samples, self.hole_mask, self.copies = samples, hole_mask, copies
        self.valid = valid_count(samples, hole_mask)
        self._scale, self._target = scale, target
        self._planes = to_planes(samples, hole_mask, scale) if keep_planes else None
        self._hole_streams: dict[int, bytes] = {}

    def planes(self) -> np.ndarray:
        """The unrounded codes, as float32 (channels, height, width). They must not be changed."""
        return to_planes(self.samples, self.hole_mask, self._scale) if self._planes is None else self._planes

    def hole_stream(self, previous: np.ndarray | None) -> bytes:
        """The holes, coded against another frame's mask."""
        if id(previous) not in self._hole_streams:
            self._hole_streams[id(previous)] = encode_holes(self.samples, self.hole_mask, previous)
        return self._hole_streams[id(previous)]

    def mean_squared_error(self, codes: np.ndarray) -> float:
        """In squared codes, after rounding to samples."""
        error, _ = frame_error(self.samples, self._decoded(codes), self.hole_mask, self._scale.domain)
        return error / self._scale.unit**2 / self.valid

    def finish(
        self, tag: int, streams: dict[Stream, bytes], reference: Reference, previous_holes: np.ndarray | None
    ) -> CodedFrame:
        """Add the holes and any patches to a frame's streams, and measure what a decoder will get."""
        original, hole_mask, domain, bound = self.samples, self.hole_mask, self._scale.domain, self._target.max_error
        decoded = self._decoded(reference.codes)
        streams = streams | {Stream.HOLES: self.hole_stream(previous_holes)}
        if self.valid < original.size:
            decoded[hole_mask] = original[hole_mask]
        squared, worst = frame_error(original, decoded, hole_mask, domain)
        if bound is not None and worst >= bound:
            streams[Stream.PATCHES] = encode_patches(original, decoded, hole_mask, bound, domain, self._target.invalid)
            squared, worst = frame_error(original, decoded, hole_mask, domain)
        loss = sum([frame_loss(original, decoded, hole_mask, domain, (squared, worst))] * self.copies, Loss())
        return CodedFrame(FrameRecord(tag, streams), reference, squared * self.copies, loss, frame_hash(decoded))

    def _decoded(self, codes: np.ndarray) -> np.ndarray:
        decoded = np.empty_like(self.samples)
        self._scale.samples(codes, decoded)
        return decoded


class SourceFrames(NamedTuple):
    """All that goes into one packet."""

    frames: list[SourceFrame]  # without repeats
    parameters: Parameters
    target: Target
    previous_samples: np.ndarray | None  # of frame -1, which ends the group's previous packet
    previous_reference: Reference | None
    cameras: KnownCameras | None = None  # of these frames

    @property
    def scale(self) -> Scale:
        return self.parameters.scale

    def samples(self, frame: int) -> np.ndarray:
        return self.previous_samples if frame < 0 and self.previous_samples is not None else self.frames[frame].samples
