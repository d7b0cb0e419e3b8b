"""Encodes frames exactly, or within a bound. Each stripe goes through all the frames on its own thread."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive import maps
from mscvideo._bitstream.predictive.maps import MAX_ENTRIES, Map, Table
from mscvideo._bitstream.predictive.stripes import Variant, bands, join, most_stripes
from mscvideo._container.records import Chunk, FrameRecord, Layout, Loss, Method, Stream
from mscvideo._encoder.predictive import histogram, planning
from mscvideo._encoder.predictive.bins import Gauge
from mscvideo._encoder.predictive.histogram import Census
from mscvideo._encoder.predictive.planning import WORST_FRAME, Clip, Goal
from mscvideo._encoder.predictive.quantisers import Binned, Quantiser
from mscvideo._encoder.predictive.scene_cuts import alike
from mscvideo._encoder.predictive.stripe_encoder import StripeEncoder
from mscvideo._invalid import hole_value
from mscvideo._settings import Settings
from mscvideo._workers import Workers

_VARIANTS = {"fast": Variant.QUICK, "medium": Variant.STRONG, "best": Variant.THOROUGH}
_VARIANTS |= {"lpaq2": Variant.LPAQ2, "zstd": Variant.ZSTD}
_LEAST_SHARE = 0.935  # of the allowed squared error: 0.29 dB
_LEAST_GAIN = 1.02  # in squared error, for which new bins are worth their flicker
_NEGLIGIBLE = 16  # bytes
_LIVE_AIM = 0.993  # of the RMSE, so that the same bins go on fitting as a live scene changes


class _Coded(NamedTuple):
    records: list[FrameRecord]
    loss: Loss
    stripes: list[StripeEncoder]
    quantiser: Quantiser  # the last frame's

    @property
    def size(self) -> int:
        return sum(record.size for record in self.records)


class PredictiveEncoder:
    """Encodes one group: all at once, or a few frames at a time."""

    def __init__(self, layout: Layout, settings: Settings, workers: Workers) -> None:
        self._layout, self._workers, self._live = layout, workers, settings.low_latency
        self._variant = _VARIANTS.get(settings.entropy, _VARIANTS[settings.preset])
        self._invalid = hole_value(layout.dtype, settings.invalid)
        self._last: _Coded | None = None
        self._goal: Goal | None = None
        self._squared = self._allowed = 0.0  # the group's error so far, and what the targets allowed

    def encode(
        self, frames: list[np.ndarray], *, max_error: float | None, rmse: float | None, inverse: bool
    ) -> tuple[Chunk, Loss]:
        """With neither target the frames are exact. With `inverse` the targets, but not the loss, are in 1/z."""
        if max_error == 0 or rmse == 0 or (max_error is None and rmse is None):
            max_error, rmse, inverse = 0.0, None, False
        goal = Goal(np.inf if max_error is None else max_error, rmse, Gauge(self._layout.dtype, inverse, self._invalid))
        clip = Clip(frames, self._censuses(frames))
        quantiser = self._choose(clip, goal)
        stripes = self._last.stripes if self._last else self._new_stripes(self._stripe_count(len(frames)))
        coded = self._code(clip, [quantiser] * len(frames), stripes)
        others, count = self._second_choice(clip, goal, coded), len(stripes)
        if self._last is None and 4 * sum(stripe.watch.doubts for stripe in stripes) >= count * len(frames):
            count = self._stripe_count(1)  # stripes that keep starting afresh never repay their learning
        if others or count != len(stripes):
            other = self._code(clip, others or [quantiser] * len(frames), self._new_stripes(count))
            coded = min(coded, other, key=lambda coded: coded.size)
        self._last, self._goal = coded, goal
        return Chunk(Method.PREDICTIVE, bytes([self._variant, len(coded.stripes)]), coded.records), coded.loss

    def _censuses(self, frames: list[np.ndarray]) -> list[Census | None]:
        """Those that no worker has begun are taken here, or they would wait behind another group's stripes."""
        jobs = [(frame, self._workers.submit(histogram.take, frame, self._invalid)) for frame in frames]
        return [histogram.take(frame, self._invalid) if job.cancel() else job.result() for frame, job in jobs[::-1]][
            ::-1
        ]

    def _second_choice(self, clip: Clip, goal: Goal, coded: _Coded) -> list[Quantiser] | None:
        """Other quantisers that are worth a trial, because there may be a cut."""
        if self._last is None:
            return planning.by_scene(coded.quantiser, clip, goal, self._workers) if len(clip.frames) > 1 else None
        before, after = self._last.quantiser.map, coded.quantiser.map
        if goal.rmse is not None or not isinstance(before, Table) or not isinstance(after, Table):
            return None
        entries = len(after.keys) + len(before.keys)
        if alike(coded.size, self._last.size) and len(np.setxor1d(before.keys, after.keys)) < entries / 16:
            return None
        return [planning.plan(clip, goal, self._workers)] * len(clip.frames) if coded.size > _NEGLIGIBLE else None

    def _choose(self, clip: Clip, goal: Goal) -> Quantiser:
        """The last quantiser while it serves, since a new one would make still areas flicker."""
        kept = self._adapted(clip, goal)
        if goal.rmse is None or not (self._live or self._last):
            return kept or planning.plan(clip, goal, self._workers)
        losses = planning.losses(kept, clip, goal.gauge, self._workers) if kept else []
        if kept is None or not self._safe(losses, goal.rmse) or not self._close(losses, goal.rmse):
            new = planning.plan(clip, goal._replace(rmse=_LIVE_AIM * goal.rmse), self._workers)
            new_losses = planning.losses(new, clip, goal.gauge, self._workers)
            closer = _LEAST_GAIN * sum(losses, Loss()).squared < sum(new_losses, Loss()).squared
            if kept is None or closer or not self._safe(losses, goal.rmse):
                kept, losses = new, new_losses
        self._squared += sum(loss.squared for loss in losses)
        self._allowed += sum(loss.samples for loss in losses) * goal.rmse * goal.rmse
        return kept

    def _adapted(self, clip: Clip, goal: Goal) -> Quantiser | None:
        if self._last is None or self._goal is None or (goal.bound, goal.gauge) != (self._goal.bound, self._goal.gauge):
            return None
        quantiser, used = self._last.quantiser, histogram.merged(clip.censuses)
        if (goal.rmse is None) != (self._goal.rmse is None):
            return None
        if not isinstance(quantiser, Binned):
            return quantiser if used is None or goal.bound else None
        if used is None:
            return None
        quantiser = quantiser.extended(used)
        if len(quantiser.keys) > MAX_ENTRIES:
            return None
        return quantiser if planning.fits(quantiser, used) else quantiser.pruned(used)

    def _safe(self, losses: list[Loss], rmse: float) -> bool:
        loss, worst = sum(losses, Loss()), max(loss.rmse for loss in losses)
        within = self._squared + loss.squared <= self._allowed + loss.samples * rmse * rmse
        return within and worst <= WORST_FRAME**0.5 * rmse

    def _close(self, losses: list[Loss], rmse: float) -> bool:
        loss = sum(losses, Loss())
        return self._squared + loss.squared >= _LEAST_SHARE * (self._allowed + loss.samples * rmse * rmse)

    def _code(self, clip: Clip, quantisers: list[Quantiser], stripes: list[StripeEncoder]) -> _Coded:
        pieces = [[frame[band] for frame in clip.frames] for band in bands(self._layout.height, len(stripes))]
        results = self._workers.map(lambda stripe, frames: stripe.encode(frames, quantisers), stripes, pieces)
        loss = sum((loss for _, loss in results), Loss())
        records = []
        before: Map | None = self._last.quantiser.map if self._last else None
        for i, (quantiser, used) in enumerate(zip(quantisers, clip.censuses, strict=True)):
            samples, hole_bytes, patches = (
                join(list(parts)) for parts in zip(*(own[i] for own, _ in results), strict=True)
            )
            tag, head = maps.write(quantiser.map, before)
            records.append(
                FrameRecord(tag, {Stream.HOLES: hole_bytes, Stream.SAMPLES: head + samples, Stream.PATCHES: patches})
            )
            before = quantiser.map
            if isinstance(quantiser, Binned) and used is not None:
                loss += quantiser.loss(used, inverse=False)
        return _Coded(records, loss, stripes, quantisers[-1])

    def _stripe_count(self, frames: int) -> int:
        """Each stripe learns by itself, so there are only as many as the work repays."""
        height, pixels = self._layout.height, self._layout.height * self._layout.width
        share = 3 * 10**6 if self._variant == Variant.QUICK else 10**6
        wanted = max(pixels // 10**6, min(pixels * frames // share, 4), 2 if self._live and pixels >= 1 << 16 else 1)
        return 1 << (min(wanted, most_stripes(height)).bit_length() - 1)

    def _new_stripes(self, count: int) -> list[StripeEncoder]:
        return [
            StripeEncoder(self._layout._replace(height=band.stop - band.start), self._variant, self._invalid)
            for band in bands(self._layout.height, count)
        ]
