"""Mode decision: codes a frame in each mode that stands a chance, and keeps the one with the least real RD cost."""

import math
import os
from collections.abc import Callable, Iterable
from typing import NamedTuple

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.frame_header import Mode
from mscvideo._bitstream.references import Reference
from mscvideo._encoder.analysis import Analysis, Edges, StaticArea
from mscvideo._encoder.frame_search import Candidate, Task, encode_frame
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.source import CodedFrame, SourceFrames
from mscvideo._encoder.tuning import Modes
from mscvideo._workers import Workers


class _Trial(NamedTuple):
    mode: Mode
    coded: CodedFrame
    cost: float  # bits, plus the squared error over lambda

    @property
    def size(self) -> int:
        return self.coded.record.size


class _FirstFrame(NamedTuple):
    """The yardstick for the intra size of the group's other frames."""

    size: float
    detail: float
    lambda_: float

    def intra_size(self, edges: Edges, lambda_: float) -> float:
        """Estimate another frame's size, by its detail and its lambda."""
        size = self.size * (float(edges.detail.sum()) + 1) / (self.detail + 1)
        return size * (self.lambda_ / lambda_) ** Modes.SIZE_EXPONENT


class ModeDecision:
    """Serves one group. Only its first frame and the probe change the state, so others can be coded in any order."""

    def __init__(self, preset: Preset, workers: Workers) -> None:
        self._preset, self._workers = preset, workers
        self.hybrid = False  # whether the first frame is hybrid, and so are those that resemble it
        self._decided = False  # whether the first frame keeps its mode when it is coded again
        self._soft = False  # whether the first frame's edges are ramps
        self._first = _FirstFrame(1.0, 1.0, 1.0)
        self._segments_share = 1.0  # the first frame's size as segments, at the same cost, over its size
        self._inter_modes = [Mode.HYBRID, Mode.GUIDED_INTER] if preset.guided_inter else [Mode.HYBRID]
        self._max_distances = dict.fromkeys(self._inter_modes, math.inf)  # to a reference, for a trial

    def start_packet(self, source: SourceFrames) -> None:
        self._source, self._analysis = source, Analysis(source)

    def code_first(self, entry: CodingOrderEntry, lambda_: float) -> CodedFrame:
        """Code the group's first frame, and learn from it what kind of clip this is."""
        task, has_followers = self._task(entry, lambda_, list), len(self._source.frames) > 1
        edges = self._analysis.edges(entry.frame, task.planes, lambda_)
        modes = (
            [self._first_mode]
            if self._decided
            else [Mode.HYBRID, Mode.INTRA]
            if edges.soft or os.environ.get("BOTH")
            else [Mode.INTRA]
        )
        if os.environ.get("FORCE"):
            modes = [Mode.HYBRID]
        trials = self._try_each(task, modes)
        bonus = Modes.REFERENCE_BONUS if has_followers else 0
        best = min(trials, key=lambda trial: trial.cost - bonus * 8 * trial.size * (trial.mode == Mode.HYBRID))
        if os.environ.get("SHOW"):
            print("   first", edges.soft, [(t.mode.name, t.size, round(t.cost / 8)) for t in trials])
        if not self._decided:
            self._segments_share = 1 - _relative_gain(trials[-1], best)
        if os.environ.get("FORCE"):
            self._segments_share = 1e9
        self.hybrid, self._soft, self._decided = best.mode == Mode.HYBRID, edges.soft, has_followers
        self._first = _FirstFrame(best.size, float(edges.detail.sum()), lambda_)
        return best.coded

    def probe(self, entry: CodingOrderEntry, lambda_: float, reference: Reference) -> float:
        """Try inter coding on one frame, and note up to which distance in time it is likely to pay.

        Returns the frame's size over its intra size.
        """
        task = self._task(entry, lambda_, lambda: [reference])
        if self.hybrid:
            return self._try(task, Mode.HYBRID).size / self._first.size
        static = self._area_to_skip(task, self._analysis.edges(entry.frame, task.planes, lambda_), self._first.size)
        intra, *trials = self._try_each(task, [Mode.INTRA, *self._inter_modes])
        if os.environ.get("SHOW"):
            print("   probe", [(t.mode.name, t.size, round(t.cost / 8)) for t in [intra, *trials]])
        if not self._preset.exhaustive_modes:
            best, distance = _cheapest(trials), entry.frame - entry.references[0]
            self._max_distances = {best.mode: _max_reference_distance(distance, _relative_gain(best, intra))}
        if static:
            trials.append(self._try(task, Mode.INTRA, static))
        return max(1 - _relative_gain(_cheapest([*trials, intra]), intra), Modes.MIN_COST_SHARE)

    def intra_estimate(self, entry: CodingOrderEntry, lambda_: float) -> float:
        """About the size of a frame as segments, with no prediction."""
        edges = self._analysis.known_edges(entry.frame, self._first.lambda_)
        return self._segments_share * (self._first.size if edges is None else self._first.intra_size(edges, lambda_))

    def use_intra_only(self) -> None:
        self.hybrid, self._max_distances = False, {}

    def stop_favouring_references(self, probe_size: float) -> bool:
        """Turn to segments, if they beat both the hybrid first frame and the probe. Returns whether that is so."""
        if changed := self.hybrid and self._segments_share < min(probe_size, 1):
            self.use_intra_only()
        return changed

    def code(
        self, entry: CodingOrderEntry, lambda_: float, references: Callable[[], list[Reference]], boundary_factor: float
    ) -> CodedFrame:
        task = self._task(entry, lambda_, references)._replace(boundary_factor=boundary_factor)
        edges = self._analysis.edges(entry.frame, task.planes, self._first.lambda_)
        intra_size = self._segments_share * self._first.intra_size(edges, lambda_)
        static = self._area_to_skip(task, edges, intra_size)
        if not entry.references:
            return self._try(task, self._first_mode).coded
        modes = self._predicted_modes(entry, edges) + ([Mode.INTRA] if static and not self.hybrid else [])
        trials = [self._try(task, mode, static) for mode in modes]
        size = _cheapest(trials).size if trials else math.inf
        clear_gain = Modes.CLEAR_GAIN * (Modes.EXHAUSTIVE_FACTOR if self._preset.exhaustive_modes else 1)
        if size > clear_gain * intra_size or (self.hybrid and self._soft and not edges.soft):
            trials.append(self._try(task, Mode.INTRA))
        return _cheapest(trials).coded

    @property
    def _first_mode(self) -> Mode:
        return Mode.HYBRID if self.hybrid else Mode.INTRA

    def _predicted_modes(self, entry: CodingOrderEntry, edges: Edges) -> list[Mode]:
        if self.hybrid or (edges.soft and not self._soft):
            return [Mode.HYBRID]
        distance = min(map(abs, entry.distances))
        return [mode for mode, limit in self._max_distances.items() if distance <= limit]

    def _area_to_skip(self, task: Task, edges: Edges, intra_size: float) -> StaticArea | None:
        """The frame's static area, if skipping it is worth a trial."""
        static = self._analysis.static_area(task.entry, task.planes)
        if static is None or intra_size < Modes.SMALL_FRAME_BYTES:
            return static
        flat = static.spread < Modes.FLAT_SPREAD * task.lambda_**0.5
        detailed = edges.detail[static.tiles > 0].sum() > Modes.MIN_DETAIL_SHARE * edges.detail.sum()
        return static if detailed or not flat else None

    def _task(self, entry: CodingOrderEntry, lambda_: float, references: Callable[[], list[Reference]]) -> Task:
        frame = self._source.frames[entry.frame]
        return Task(frame, frame.planes(), self._source.parameters, self._preset, entry, references, lambda_)

    def _try_each(self, task: Task, modes: list[Mode]) -> list[_Trial]:
        """In parallel, so a worker must not call this."""
        return self._workers.map(lambda mode: self._try(task, mode), modes)

    def _try(self, task: Task, mode: Mode, static: StaticArea | None = None) -> _Trial:
        coded = encode_frame(task, Candidate(mode, static.tiles if static else None))
        error = coded.error / task.source.copies / self._source.scale.unit**2
        bonus = Modes.SKIP_BONUS_BITS if static else 0
        return _Trial(mode, coded, 8 * coded.record.size + error / task.lambda_ - bonus)


def _cheapest(trials: Iterable[_Trial]) -> _Trial:
    return min(trials, key=lambda trial: trial.cost)


def _relative_gain(trial: _Trial, intra: _Trial) -> float:
    """The RD cost that a trial saves over intra coding, as a share of the intra frame's bits."""
    return (intra.cost - trial.cost) / 8 / intra.size


def _max_reference_distance(probe_distance: int, relative_gain: float) -> float:
    divisor = max(Modes.BREAK_EVEN - Modes.GAIN_WEIGHT * relative_gain, Modes.MIN_DIVISOR)
    return probe_distance / divisor**Modes.DISTANCE_EXPONENT
