"""The predictive method's encoder for a group. Stripes, and runs of frames, are coded in parallel."""

import functools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive import packet
from mscvideo._bitstream.predictive.maps import Table
from mscvideo._bitstream.predictive.packet import Part, SampleModel
from mscvideo._bitstream.sample_hash import frame_hash, write_hashes
from mscvideo._bitstream.values.domain import Domain
from mscvideo._container.records import Chunk, FrameRecord, Layout, Loss, Method
from mscvideo._encoder.distortion import frame_error, frame_loss
from mscvideo._encoder.predictive import histogram, planning
from mscvideo._encoder.predictive.error_metric import ErrorMetric
from mscvideo._encoder.predictive.error_target import Clip, ErrorTarget
from mscvideo._encoder.predictive.histogram import Histogram
from mscvideo._encoder.predictive.model_choice import choose_model, deep_may_beat
from mscvideo._encoder.predictive.parents import choose_parents, count_runs
from mscvideo._encoder.predictive.quantiser_control import QuantiserControl
from mscvideo._encoder.predictive.quantisers import Quantiser, decoded_samples
from mscvideo._encoder.predictive.scene_cuts import similar_sizes
from mscvideo._encoder.predictive.stripe_encoder import StripeEncoder
from mscvideo._encoder.target import Target
from mscvideo._invalid import HoleRule, find_holes, valid_samples
from mscvideo._settings import Settings
from mscvideo._tasks import Task, TaskGraph
from mscvideo._workers import Workers

# More stripes use more threads, but cost bytes, since each stripe's models learn by themselves.
_FRAME_PIXELS_PER_STRIPE = 10**6  # a large frame is split however few frames there are
_CHUNK_PIXELS_PER_STRIPE = 10**6  # a chunk with enough pixels to repay the learning is split too
_FAST_CHUNK_PIXELS_PER_STRIPE = 3 * 10**6  # the fast model has less time to save
_DEEP_PIXELS_PER_STRIPE = 2 * 10**6  # the deep model has the most to learn
_MAX_CHUNK_TASKS = 4  # stripes times runs, that the number of frames can call for
_LOW_LATENCY_SPLIT_PIXELS = 1 << 16  # from this size, a low-latency frame has at least two stripes, to cut its delay
_INTER_FAILURE_SHARE = 0.25  # of the stripes' frames; from it on, the count of stripes for a single frame is tried
_FRAMES_IN_FLIGHT = 32

_QUICK_TABLE_SHARE = 0.01  # of a frame's bytes

# Trying new quantisers for a later chunk means coding it twice.
_CHANGED_ENTRIES = 1 / 16  # the share of two tables' entries that must differ to suggest a scene cut
_NEGLIGIBLE_BYTES = 16  # a chunk no larger than this has too little to gain


class _Coded(NamedTuple):
    """One way of coding a chunk, with the state that it leaves."""

    records: list[FrameRecord]
    stripes: list[StripeEncoder]
    quantisers: list[Quantiser]
    inter_failures: int  # among all frames of all stripes

    @property
    def quantiser(self) -> Quantiser:
        return self.quantisers[-1]

    @property
    def size(self) -> int:
        return sum(record.size for record in self.records)


class PredictiveEncoder:
    """Encodes one group: all at once, or a few frames at a time."""

    def __init__(self, layout: Layout, settings: Settings, workers: Workers, invalid: HoleRule) -> None:
        self._layout, self._workers, self._settings = layout, workers, settings
        self._sample_model = SampleModel.FULL  # until the first chunk decides
        self._invalid = invalid
        self._control = QuantiserControl(settings.low_latency, workers)
        self._last: _Coded | None = None

    def encode(self, frames: list[np.ndarray], goal: Target, rival_size: float = math.inf) -> tuple[Chunk, Loss]:
        """If the target limits no error, the frames are exact.

        The deep model is slow to compile and to run. So a still that has a rival is first coded as video, and stays so
        if it cannot win. A `rival_size` of 0 asks for that estimate alone.
        """
        if goal.is_still and rival_size < math.inf:
            trial = PredictiveEncoder(self._layout, self._settings, self._workers, self._invalid)
            as_video = trial.encode(frames, goal._replace(is_still=False))
            if not deep_may_beat(self._settings, as_video[0].size, rival_size):
                return as_video
        if goal.is_lossless or (goal.max_error is None and goal.rmse is None):
            target = ErrorTarget(0.0, None, ErrorMetric(self._layout.dtype, Domain.LINEAR, self._invalid))
        else:
            bound = np.inf if goal.max_error is None else goal.max_error
            target = ErrorTarget(bound, goal.rmse, ErrorMetric(self._layout.dtype, goal.domain, self._invalid))
        clip, last = Clip(frames, self._histograms(frames)), self._last
        quantisers = [self._control.choose(clip, target, last.quantiser if last else None)] * len(frames)
        if last is None:
            self._sample_model = choose_model(self._settings, goal, frames, quantisers[0], self._invalid)
        parents = choose_parents(frames, quantisers, self._sample_model, self._invalid)
        runs = count_runs(parents)
        stripes = last.stripes if last else self._new_stripes(self._stripe_count(len(frames), runs), runs)
        coded = self._code(clip, quantisers, parents, stripes)

        # At scene cuts, other quantisers or fewer stripes may do better.
        alternatives, count = self._alternative_quantisers(clip, target, coded), len(stripes)
        if last is None and coded.inter_failures >= _INTER_FAILURE_SHARE * count * len(frames):
            count = self._stripe_count(1, 1)
        if alternatives or count != len(stripes):
            if alternatives:
                quantisers = alternatives
                parents = choose_parents(frames, quantisers, self._sample_model, self._invalid)
            other = self._code(clip, quantisers, parents, self._new_stripes(count, count_runs(parents)))
            coded = min(coded, other, key=lambda coded: coded.size)
        self._last = coded
        parameters = packet.write_parameters(self._sample_model, len(coded.stripes))
        hashes, losses = zip(
            *map(functools.partial(_outcome, target), frames, coded.quantisers, clip.histograms), strict=True
        )
        return write_hashes(Chunk(Method.PREDICTIVE, parameters, coded.records), hashes), sum(losses, Loss())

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

    def _code(
        self, clip: Clip, quantisers: list[Quantiser], parents: list[int], stripes: list[StripeEncoder]
    ) -> _Coded:
        """`stripes` are as frame -1 left them."""
        rows, children = packet.stripe_rows(self._layout.height, len(stripes)), Counter(parents)
        children[len(parents) - 1] += 1  # the next chunk's first frame
        parts = [[Part()] * len(rows) for _ in parents]
        failures: list[bool] = []

        def code(number: int, stripe: int, parent: list[StripeEncoder]) -> StripeEncoder | None:
            encoder = parent[0].copy() if children[parents[number]] > 1 else parent[0]
            parts[number][stripe], failed = encoder.encode(clip.frames[number][rows[stripe]], quantisers[number])
            failures.append(failed)
            return encoder if children[number] else None

        graph = TaskGraph(self._workers, _FRAMES_IN_FLIGHT * len(rows))
        tasks = {-1: [Task(stripe) for stripe in stripes]}
        for number, parent in enumerate(parents):
            needs = enumerate(tasks[parent])
            tasks[number] = [graph.add(functools.partial(code, number, stripe), [each]) for stripe, each in needs]
        last = tasks[len(parents) - 1]
        del tasks, needs  # so that each result is freed after its last use
        self._workers.submit(graph.run).result()  # or each group would add its own thread to those at work
        before = self._last.quantiser.map if self._last else None
        records = [
            packet.write_record(
                quantisers[n].map,
                quantisers[parent].map if n else before,
                n - parent,
                parts[n],
                self._spare_bytes(parts[n]),
            )
            for n, parent in enumerate(parents)
        ]
        return _Coded(records, [task.result for task in last], quantisers, sum(failures))

    def _spare_bytes(self, parts: list[Part]) -> int:
        """What a frame may spend on a table that is quick to read. The slower models would hide the gain."""
        quick = self._sample_model.is_fast or self._sample_model.is_compact
        return int(_QUICK_TABLE_SHARE * sum(part.size for part in parts)) if quick else 0

    def _stripe_count(self, frames: int, runs: int) -> int:
        """A power of two. It does not depend on the number of threads, so neither do the bytes."""
        height, pixels = self._layout.height, self._layout.height * self._layout.width
        if self._sample_model == SampleModel.DEEP:
            return 1 << (min(max(pixels // _DEEP_PIXELS_PER_STRIPE, 1), packet.max_stripes(height)).bit_length() - 1)
        fast = self._sample_model.is_fast
        for_chunk = pixels * frames // (_FAST_CHUNK_PIXELS_PER_STRIPE if fast else _CHUNK_PIXELS_PER_STRIPE)
        least = 2 if self._settings.low_latency and pixels >= _LOW_LATENCY_SPLIT_PIXELS else 1
        wanted = max(pixels // _FRAME_PIXELS_PER_STRIPE, min(for_chunk, -(-_MAX_CHUNK_TASKS // runs)), least)
        return 1 << (min(wanted, packet.max_stripes(height)).bit_length() - 1)

    def _new_stripes(self, count: int, runs: int) -> list[StripeEncoder]:
        layouts = packet.stripe_layouts(self._layout, count)
        return [StripeEncoder(layout, self._sample_model, self._invalid, runs > 1) for layout in layouts]


def _outcome(
    target: ErrorTarget, frame: np.ndarray, quantiser: Quantiser, counted: Histogram | None
) -> tuple[int, Loss]:
    """The hash and the loss of what a decoder will get. Without loss, that is the source itself."""
    if target.bound == 0 and counted is not None:
        return frame_hash(frame), Loss(samples=int(counted.counts.sum()))
    hole_mask, domain = find_holes(frame, target.metric.invalid), target.metric.domain
    if target.bound == 0:
        return frame_hash(frame), Loss(samples=valid_samples(frame, hole_mask).size)
    decoded = decoded_samples(quantiser, quantiser.quantise(frame, hole_mask), frame, hole_mask)
    error = frame_error(frame, decoded, hole_mask, domain)
    return frame_hash(decoded), frame_loss(frame, decoded, hole_mask, domain, error)
