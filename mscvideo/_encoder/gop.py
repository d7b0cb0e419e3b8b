"""Encodes one group of pictures: sets each packet's target, and codes it losslessly wherever that is no larger."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mscvideo._container.records import Chunk, Layout, Loss
from mscvideo._encoder.lossless_check import smaller_lossless
from mscvideo._encoder.method_choice import LossyEncoder
from mscvideo._encoder.target import Target
from mscvideo._encoder.target_setting import TargetSetter
from mscvideo._encoder.tuning import LiveGroup
from mscvideo._invalid import find_holes, hole_value
from mscvideo._settings import Meaning, Settings
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._encoder.predictive.encoder import PredictiveEncoder


class EncodedPacket(NamedTuple):
    chunk: Chunk
    loss: Loss
    target: Target
    starts_group: bool


class GroupEncoder:
    """A live group ends early where going on would not suit the next frame. A new group then starts there."""

    def __init__(self, layout: Layout, settings: Settings, meaning: Meaning, workers: Workers) -> None:
        self._layout, self._settings, self._workers = layout, settings, workers
        self._targets = TargetSetter(layout.dtype, settings, meaning)
        self._exact = Target(hole_value(layout.dtype, settings.invalid), max_error=0.0)
        self._lossy: LossyEncoder | None = None  # at most one of these two has an open group
        self._lossless: PredictiveEncoder | None = None
        self._opening_target, self._opening_size = self._exact, 0

    def encode(self, frames: list[np.ndarray], overhead: int = 0, metadata_size: int = 0) -> EncodedPacket:
        """Encode one packet: the whole group, or with low latency its next frame.

        A size target leaves room for the container's `overhead`, and for the metadata before the packet.
        """
        target = self._targets.target_for(frames, overhead, metadata_size)
        if coded := self._continue_group(frames, target):
            return EncodedPacket(*coded, target, False)
        chunk, loss = self._start_group(frames, target)
        self._opening_target, self._opening_size = target, chunk.size
        if self._settings.low_latency and not self._settings.lossless and _is_blank(frames[0], target):
            self._lossy = self._lossless = None  # a blank frame says nothing about how to code those to come
        return EncodedPacket(chunk, loss, target, True)

    def _start_group(self, frames: list[np.ndarray], target: Target) -> tuple[Chunk, Loss]:
        self._lossy = self._lossless = None
        if target.is_lossless:
            self._lossless = self._new_lossless(self._layout)
            return self._lossless.encode(frames, self._exact)
        lossy = LossyEncoder(self._layout, self._settings, self._workers, target.invalid)
        chunk, loss = lossy.encode(frames, target)
        # The paper's operators are asked for by name, to be studied, so their result stands.
        if self._settings.operator == "multiscale":
            limit = max(chunk.size, target.size or 0)
            if found := smaller_lossless(frames, chunk, limit, self._exact, self._layout, self._new_lossless):
                self._lossless, chunk, loss = found
                return chunk, loss
        self._lossy = lossy
        return chunk, loss

    def _continue_group(self, frames: list[np.ndarray], target: Target) -> tuple[Chunk, Loss] | None:
        opening = self._opening_target
        if self._lossy and not target.is_lossless and target.invalid == opening.invalid:
            return self._lossy.encode(frames, target)
        if self._lossless is None or (opening.is_lossless and not target.is_lossless):
            return None
        chunk, loss = self._lossless.encode(frames, self._exact)
        limit = LiveGroup.LOSSLESS_GROWTH * self._opening_size if target.size is None else target.size
        return (chunk, loss) if target.is_lossless or chunk.size <= limit else None

    def _new_lossless(self, layout: Layout) -> "PredictiveEncoder":
        from mscvideo._encoder.predictive.encoder import PredictiveEncoder

        return PredictiveEncoder(layout, self._settings, self._workers, self._exact.invalid)


def _is_blank(frame: np.ndarray, target: Target) -> bool:
    values = frame[~find_holes(frame, target.invalid)]
    return bool((values == values[:1]).all())
