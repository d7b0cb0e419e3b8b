"""The predictive method's encoder for a group. Each stripe goes through all of a chunk's frames on its own thread."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive import packet
from mscvideo._bitstream.predictive.maps import Map, Table
from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._container.records import Chunk, FrameRecord, Layout, Loss, Method
from mscvideo._encoder.predictive import histogram, planning
from mscvideo._encoder.predictive.error_metric import ErrorMetric
from mscvideo._encoder.predictive.error_target import Clip, ErrorTarget
from mscvideo._encoder.predictive.histogram import Histogram
from mscvideo._encoder.predictive.quantiser_control import QuantiserControl
from mscvideo._encoder.predictive.quantisers import Binned, Quantiser
from mscvideo._encoder.predictive.scene_cuts import similar_sizes
from mscvideo._encoder.predictive.stripe_encoder import StripeEncoder
from mscvideo._encoder.presets import Preset
from mscvideo._invalid import hole_value
from mscvideo._settings import Settings
from mscvideo._workers import Workers

# More stripes use more threads, but cost bytes, since each stripe's models learn by themselves.
_FRAME_PIXELS_PER_STRIPE = 10**6  # a large frame is split however few frames there are
_CHUNK_PIXELS_PER_STRIPE = 10**6  # a chunk with enough pixels to repay the learning is split too
_FAST_CHUNK_PIXELS_PER_STRIPE = 3 * 10**6  # the fast model has less time to save
_MAX_CHUNK_STRIPES = 4  # that the number of frames can call for
_LOW_LATENCY_SPLIT_PIXELS = 1 << 16  # from this size, a low-latency frame has at least two stripes, to cut its delay
_INTER_FAILURE_SHARE = 0.25  # of the stripes' frames; from it on, the count of stripes for a single frame is tried

# Trying new quantisers for a later chunk means coding it twice.
_CHANGED_ENTRIES = 1 / 16  # the share of two tables' entries that must differ to suggest a scene cut
_NEGLIGIBLE_BYTES = 16  # a chunk no larger than this has too little to gain


class _Coded(NamedTuple):
    """One way of coding a chunk, with the state that it leaves."""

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
        self._layout, self._workers, self._low_latency = layout, workers, settings.low_latency
        model_name = Preset(settings.preset).sample_model if settings.entropy == "context" else settings.entropy
        self._sample_model = SampleModel[model_name.upper()]
        self._invalid = hole_value(layout.dtype, settings.invalid)
        self._control = QuantiserControl(settings.low_latency, workers)
        self._last: _Coded | None = None

    def encode(
        self, frames: list[np.ndarray], *, max_error: float | None, rmse: float | None, inverse: bool
    ) -> tuple[Chunk, Loss]:
        """With neither target the frames are exact. With `inverse` the targets, but not the loss, are in 1/z."""
        if max_error == 0 or rmse == 0 or (max_error is None and rmse is None):
            max_error, rmse, inverse = 0.0, None, False
        metric = ErrorMetric(self._layout.dtype, inverse, self._invalid)
        target = ErrorTarget(np.inf if max_error is None else max_error, rmse, metric)
        clip, last = Clip(frames, self._histograms(frames)), self._last
        quantisers = [self._control.choose(clip, target, last.quantiser if last else None)] * len(frames)
        stripes = last.stripes if last else self._new_stripes(self._stripe_count(len(frames)))
        coded = self._code(clip, quantisers, stripes)

        # At scene cuts, other quantisers or fewer stripes may do better.
        alternatives, count = self._alternative_quantisers(clip, target, coded), len(stripes)
        inter_failures = sum(stripe.mode_decision.inter_failures for stripe in stripes)
        if last is None and inter_failures >= _INTER_FAILURE_SHARE * count * len(frames):
            count = self._stripe_count(1)
        if alternatives or count != len(stripes):
            other = self._code(clip, alternatives or quantisers, self._new_stripes(count))
            coded = min(coded, other, key=lambda coded: coded.size)
        self._last = coded
        parameters = packet.write_parameters(self._sample_model, len(coded.stripes))
        return Chunk(Method.PREDICTIVE, parameters, coded.records), coded.loss

    def _histograms(self, frames: list[np.ndarray]) -> list[Histogram | None]:
        """Workers start from the first frame and this thread from the last, as they may be busy with another group."""
        jobs = [(frame, self._workers.submit(histogram.of_frame, frame, self._invalid)) for frame in frames]
        backwards = [
            histogram.of_frame(frame, self._invalid) if job.cancel() else job.result() for frame, job in reversed(jobs)
        ]
        return backwards[::-1]

    def _alternative_quantisers(self, clip: Clip, target: ErrorTarget, coded: _Coded) -> list[Quantiser] | None:
        """A quantiser for each frame, if there are signs of a scene cut in this chunk or just before it."""
        if self._last is None:
            if len(clip.frames) <= 1:
                return None
            return planning.plan_by_scene(coded.quantiser, clip, target, self._workers)
        before, after = self._last.quantiser.map, coded.quantiser.map
        if target.rmse is not None or not isinstance(before, Table) or not isinstance(after, Table):
            return None
        changed_limit = _CHANGED_ENTRIES * (len(after.keys) + len(before.keys))
        if similar_sizes(coded.size, self._last.size) and len(np.setxor1d(before.keys, after.keys)) < changed_limit:
            return None
        if coded.size <= _NEGLIGIBLE_BYTES:
            return None
        return [planning.plan(clip, target, self._workers)] * len(clip.frames)

    def _code(self, clip: Clip, quantisers: list[Quantiser], stripes: list[StripeEncoder]) -> _Coded:
        bands = [
            [frame[rows] for frame in clip.frames] for rows in packet.stripe_rows(self._layout.height, len(stripes))
        ]
        results = self._workers.map(lambda stripe, frames: stripe.encode(frames, quantisers), stripes, bands)
        loss = sum((loss for _, loss in results), Loss())
        records = []
        previous_map: Map | None = self._last.quantiser.map if self._last else None
        for i, (quantiser, frame_histogram) in enumerate(zip(quantisers, clip.histograms, strict=True)):
            records.append(packet.write_record(quantiser.map, previous_map, [parts[i] for parts, _ in results]))
            previous_map = quantiser.map
            if isinstance(quantiser, Binned) and frame_histogram is not None:
                loss += quantiser.loss(frame_histogram, inverse=False)
        return _Coded(records, loss, stripes, quantisers[-1])

    def _stripe_count(self, frames: int) -> int:
        """A power of two. It does not depend on the number of threads, so neither do the bytes."""
        height, pixels = self._layout.height, self._layout.height * self._layout.width
        fast = self._sample_model == SampleModel.FAST
        for_chunk = pixels * frames // (_FAST_CHUNK_PIXELS_PER_STRIPE if fast else _CHUNK_PIXELS_PER_STRIPE)
        least = 2 if self._low_latency and pixels >= _LOW_LATENCY_SPLIT_PIXELS else 1
        wanted = max(pixels // _FRAME_PIXELS_PER_STRIPE, min(for_chunk, _MAX_CHUNK_STRIPES), least)
        return 1 << (min(wanted, packet.max_stripes(height)).bit_length() - 1)

    def _new_stripes(self, count: int) -> list[StripeEncoder]:
        layouts = packet.stripe_layouts(self._layout, count)
        return [StripeEncoder(layout, self._sample_model, self._invalid) for layout in layouts]
