"""Encodes one group of pictures: sets each packet's target, and codes it losslessly wherever that is no larger."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mscvideo._container.records import Chunk, Layout, Loss
from mscvideo._encoder.lossless_check import smaller_lossless
from mscvideo._encoder.method_choice import LossyEncoder, noisy_frames
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.target import Target
from mscvideo._encoder.target_setting import TargetSetter
from mscvideo._encoder.tuning import Halving, LiveGroup, MethodChoice, TinyPacket
from mscvideo._invalid import find_holes, hole_value
from mscvideo._jit.fork import delay_fork
from mscvideo._jit.kernel import allow_cores
from mscvideo._known_cameras import KnownCameras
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
        allow_cores(workers.threads)
        self._targets = TargetSetter(layout.dtype, settings, meaning)
        self._exact = Target(hole_value(layout.dtype, settings.invalid), max_error=0.0)
        # With both of these, a live group is lossless, and the lossy encoder only shows what that costs.
        self._lossy: LossyEncoder | None = None
        self._lossless: PredictiveEncoder | None = None
        self._lossy_won = False  # whether a lossy group has taken over from a lossless one
        self._restart_size = 0  # of the group's first frame, had it been lossy
        self._sizes: list[tuple[int, int]] = []  # of each frame since then: lossless, and had it been lossy
        self._frames_left: float = settings.keyint or math.inf  # until the group ends in any case

    def encode(
        self,
        frames: list[np.ndarray],
        overhead: int = 0,
        metadata_size: int = 0,
        cameras: KnownCameras | None = None,
        is_still: bool = False,
    ) -> list[EncodedPacket]:
        """Encode the whole group, or with low latency its next frame. That is one packet, unless the group is split.

        A size target leaves room for the container's `overhead`, and for the metadata before the packet.
        """
        target = self._targets.target_for(frames, overhead, metadata_size)._replace(is_still=is_still)
        self._exact = self._exact._replace(is_still=is_still)
        self._frames_left -= len(frames)
        if coded := self._continue_group(frames, target, cameras):
            return [EncodedPacket(*coded, target, False)]
        packet, noisy = self._start_group(frames, target, cameras)
        if self._settings.low_latency and not self._settings.lossless and _is_blank(frames[0], target):
            self._lossy = self._lossless = None  # a blank frame says nothing about how to code those to come
        runs = [[number for number, _ in run] for _, run in groupby(enumerate(noisy), itemgetter(1))]
        if len(runs) > 1:  # clean frames and noisy ones may each do better by their own method
            return min([packet], self._as_groups(frames, runs, target, cameras), key=partial(_size, overhead=overhead))
        return self._whole_or_halves(frames, packet, overhead, cameras)

    def _as_groups(
        self, frames: list[np.ndarray], runs: Sequence[Sequence[int]], target: Target, cameras: KnownCameras | None
    ) -> list[EncodedPacket]:
        parts = [([frames[number] for number in run], cameras and cameras.of_frames(run)) for run in runs]
        packets = [self._start_group(part, target, own_cameras)[0] for part, own_cameras in parts]
        self._lossy = self._lossless = None
        return packets

    def _whole_or_halves(
        self, frames: list[np.ndarray], whole: EncodedPacket, overhead: int, cameras: KnownCameras | None
    ) -> list[EncodedPacket]:
        """Where prediction gains little, the luck of the searches can make a short group larger than its halves."""
        count, (first, *others) = len(frames), [record.size for record in whole.chunk.records]
        short = count <= Preset(self._settings.preset).halved_frames
        if not (others and self._may_compare(whole.target) and (short or _is_small(frames))):
            return [whole]
        if sum(others) < Halving.LITTLE_GAIN * first * len(others):
            return [whole]
        runs = range(count // 2), range(count // 2, count)
        packets = self._as_groups(frames, runs, whole.target, cameras)
        if _size(packets, overhead) < Halving.CLOSE * _size([whole], overhead):
            packets = [
                packet
                for run, half in zip(runs, packets, strict=True)
                for packet in self._whole_or_halves(
                    frames[run.start : run.stop], half, overhead, cameras and cameras.of_frames(run)
                )
            ]
        return min([whole], packets, key=partial(_size, overhead=overhead))

    def _may_compare(self, target: Target) -> bool:
        """Whether any other coding of a lossy group that keeps the limits on error may take its place."""
        settings = self._settings
        lossy = target.limits_error and not target.is_lossless
        return lossy and not settings.low_latency and settings.operator == "multiscale"

    def _start_group(
        self, frames: list[np.ndarray], target: Target, cameras: KnownCameras | None
    ) -> tuple[EncodedPacket, list[bool]]:
        """The packet, and which frames are far noisier than others, if that has come to light."""
        self._lossy = self._lossless = None
        if target.is_lossless:
            self._lossless = self._new_lossless(self._layout)
            return EncodedPacket(*self._lossless.encode(frames, self._exact), target, True), []
        lossy = LossyEncoder(self._layout, self._settings, self._workers, target.invalid)
        chunk, loss = lossy.encode(frames, target, cameras)
        chunk, loss = self._smallest_of_tighter(frames, target, cameras, chunk, loss)
        self._lossy, self._restart_size, self._sizes = lossy, chunk.size, []
        limit = self._lossless_limit(chunk.size, target)
        # The paper's operators are asked for by name, to be studied, so their result stands.
        if self._settings.operator == "multiscale" and (
            found := smaller_lossless(frames, chunk, limit, self._exact, self._layout, self._new_lossless)
        ):
            self._lossless, chunk, loss = found
        noisy = noisy_frames(lossy.predictive_sizes, frames[0].size) if target.limits_error else []
        return EncodedPacket(chunk, loss, target, True), noisy

    def _smallest_of_tighter(
        self, frames: list[np.ndarray], target: Target, cameras: KnownCameras | None, chunk: Chunk, loss: Loss
    ) -> tuple[Chunk, Loss]:
        """In a tiny packet, one choice that went wrong outweighs the target. Any tighter target's result will do."""
        tiny = chunk.size <= TinyPacket.BYTES and _is_small(frames)
        if not (tiny and self._may_compare(target)):
            return chunk, loss
        for _ in range(TinyPacket.MAX_TRIALS):
            target = target.tightened(TinyPacket.FACTOR)
            encoder = LossyEncoder(self._layout, self._settings, self._workers, target.invalid)
            other = encoder.encode(frames, target, cameras)
            if other[0].size > TinyPacket.HOPELESS * chunk.size + TinyPacket.LUCK_BYTES:
                break
            if other[0].size < chunk.size:
                chunk, loss = other
        return chunk, loss

    def _lossless_limit(self, lossy_size: int, target: Target) -> float:
        """The size up to which a group's first packet is coded losslessly."""
        if target.size is not None:
            return max(lossy_size, target.size)
        if not self._settings.low_latency:
            return lossy_size
        return 0 if self._lossy_won else LiveGroup.LOSSLESS_MARGIN * lossy_size + LiveGroup.LEARNING_BYTES

    def _continue_group(
        self, frames: list[np.ndarray], target: Target, cameras: KnownCameras | None
    ) -> tuple[Chunk, Loss] | None:
        """None if a new group has to start."""
        lossy, lossless = self._lossy, self._lossless
        if target.is_lossless:
            self._lossy = None
            return lossless.encode(frames, self._exact) if lossless else None
        if lossy is None or lossy.invalid != target.invalid:
            return None
        if lossless is None:
            return lossy.encode(frames, target, cameras)
        chunk, loss = lossless.encode(frames, self._exact)
        if target.size is not None:
            return (chunk, loss) if chunk.size <= target.size else None
        self._sizes.append((chunk.size, lossy.encode(frames, target)[0].size))
        self._lossy_won = self._restart_pays()
        return None if self._lossy_won else (chunk, loss)

    def _restart_pays(self) -> bool:
        """Whether lossy coding has shown its worth, and enough frames are left to repay an intra frame."""
        lossless, lossy = zip(*self._sizes, strict=True)
        saved = sum(lossless) - sum(lossy)
        if saved <= LiveGroup.RESTART_COST * self._restart_size:
            return False
        # Lossless frames shrink as their models learn, so past savings overstate those to come.
        saving = min(saved / len(lossy), lossless[-1] - median(lossy))
        return self._frames_left * saving > LiveGroup.RESTART_RETURN * (self._restart_size - lossless[-1])

    def _new_lossless(self, layout: Layout) -> "PredictiveEncoder":
        with delay_fork():
            from mscvideo._encoder.predictive.encoder import PredictiveEncoder

        return PredictiveEncoder(layout, self._settings, self._workers, self._exact.invalid)


def _size(packets: list[EncodedPacket], overhead: int) -> int:
    return sum(packet.chunk.size + overhead for packet in packets)


def _is_small(frames: list[np.ndarray]) -> bool:
    return len(frames) * frames[0].size <= MethodChoice.SMALL_PACKET


def _is_blank(frame: np.ndarray, target: Target) -> bool:
    values = frame[~find_holes(frame, target.invalid)]
    return bool((values == values[:1]).all())
