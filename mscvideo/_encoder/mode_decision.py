"""Mode decision: codes a frame in each mode that stands a chance, and keeps the one with the least real RD cost."""

import math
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

    def __init__(self, preset: Preset) -> None:
        self._preset = preset
        self.soft = False  # whether the first frame's edges are ramps
        self._soft_intra_mode: Mode | None = None  # the mode that won on a soft first frame
        self._first = _FirstFrame(1.0, 1.0, 1.0)
        self._intra_share = 1.0  # the first frame's size in its cheapest mode, over that in the favoured one
        self._intra_only = False
        self._hard_inter_modes = [Mode.INTER, Mode.GUIDED_INTER] if preset.guided_inter else [Mode.INTER]
        self._max_distances = dict.fromkeys(self._hard_inter_modes, math.inf)  # to a reference, for a trial

    def start_packet(self, source: SourceFrames) -> None:
        self._source, self._analysis = source, Analysis(source)

    def code_first(self, entry: CodingOrderEntry, lambda_: float) -> CodedFrame:
        """Code the group's first frame, and learn from it what kind of clip this is."""
        task, has_followers = self._task(entry, lambda_, list), len(self._source.frames) > 1
        edges = self._analysis.edges(entry.frame, task.planes, lambda_)
        self.soft = edges.soft
        modes = _intra_modes(edges) if self._soft_intra_mode is None else [self._soft_intra_mode]
        factor = Modes.SOFT_REFERENCE_FACTOR if has_followers else 1
        trials = [self._try(task, mode) for mode in modes]
        best = min(trials, key=lambda trial: trial.cost * (factor if trial.mode == Mode.SOFT_INTRA else 1))
        self._soft_intra_mode = best.mode if has_followers and edges.soft else None
        self._first = _FirstFrame(best.size, float(edges.detail.sum()), lambda_)
        self._intra_share = 1 - _relative_gain(_cheapest(trials), best) if len(trials) > 1 else self._intra_share
        return best.coded

    def probe(self, entry: CodingOrderEntry, lambda_: float, reference: Reference) -> float:
        """Try inter coding on one frame, and note up to which distance in time it is likely to pay.

        Returns the frame's size over its intra size.
        """
        task = self._task(entry, lambda_, lambda: [reference])
        if self.soft:
            return self._try(task, Mode.INTER).size / self._first.size
        static = self._area_to_skip(task, self._analysis.edges(entry.frame, task.planes, lambda_), self._first.size)
        intra = self._try(task, Mode.INTRA)
        trials = [self._try(task, mode) for mode in self._hard_inter_modes]
        if not self._preset.exhaustive_modes:
            best, distance = _cheapest(trials), entry.frame - entry.references[0]
            self._max_distances = {best.mode: _max_reference_distance(distance, _relative_gain(best, intra))}
        if static:
            trials.append(self._try(task, Mode.INTRA, static))
        return max(1 - _relative_gain(_cheapest([*trials, intra]), intra), Modes.MIN_COST_SHARE)

    def intra_estimate(self, entry: CodingOrderEntry, lambda_: float) -> float:
        """About the size of a frame in its best intra mode."""
        edges = self._analysis.known_edges(entry.frame, self._first.lambda_)
        return self._intra_share * (self._first.size if edges is None else self._first.intra_size(edges, lambda_))

    def use_intra_only(self) -> None:
        self._intra_only, self._soft_intra_mode = True, None

    def stop_favouring_references(self, probe_size: float) -> bool:
        """Let each frame pick its intra mode, if one beats the favoured mode and the probe. Returns if that is new."""
        if self._intra_share >= min(probe_size, 1):
            return False
        changed, self._soft_intra_mode = self._soft_intra_mode is not None, None
        return changed

    def code(
        self, entry: CodingOrderEntry, lambda_: float, references: Callable[[], list[Reference]], boundary_factor: float
    ) -> CodedFrame:
        task = self._task(entry, lambda_, references)._replace(boundary_factor=boundary_factor)
        edges = self._analysis.edges(entry.frame, task.planes, self._first.lambda_)
        intra_size = self._intra_share * self._first.intra_size(edges, lambda_)
        soft, static = edges.soft and self.soft and not self._intra_only, self._area_to_skip(task, edges, intra_size)
        modes = self._inter_modes(entry, soft) + ([Mode.INTRA] if static and not soft else [])
        trials = [self._try(task, mode, static) for mode in modes]

        size = _cheapest(trials).size if trials else math.inf
        if size > Modes.CLEAR_GAIN * intra_size * (Modes.EXHAUSTIVE_FACTOR if self._preset.exhaustive_modes else 1):
            same_scene = not entry.references or (edges.soft and size < Modes.SCENE_CUT * intra_size)
            modes = [self._soft_intra_mode] if self._soft_intra_mode is not None and same_scene else _intra_modes(edges)
            trials += [self._try(task, mode) for mode in modes]
        return _cheapest(trials).coded

    def _inter_modes(self, entry: CodingOrderEntry, soft: bool) -> list[Mode]:
        if not entry.references or self._intra_only:
            return []
        distance = min(map(abs, entry.distances))
        return [Mode.INTER] if soft else [mode for mode, limit in self._max_distances.items() if distance <= limit]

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

    def _try(self, task: Task, mode: Mode, static: StaticArea | None = None) -> _Trial:
        # The edge filter restores ramps, so hard edges have no use for it. Every intra frame counts as layer 0.
        on_soft_edges = mode == Mode.SOFT_INTRA or (mode == Mode.INTER and self.soft)
        edge_filter = on_soft_edges and (task.entry.layer if mode.is_inter else 0) < self._preset.edge_filter_layers
        coded = encode_frame(task, Candidate(mode, static.tiles if static else None, edge_filter))
        error = coded.error / task.source.copies / self._source.scale.unit**2
        bonus = Modes.SKIP_BONUS_BITS if static else 0
        return _Trial(mode, coded, 8 * coded.record.size + error / task.lambda_ - bonus)


def _intra_modes(edges: Edges) -> list[Mode]:
    return [Mode.INTRA, Mode.SOFT_INTRA] if edges.soft else [Mode.INTRA]


def _cheapest(trials: Iterable[_Trial]) -> _Trial:
    return min(trials, key=lambda trial: trial.cost)


def _relative_gain(trial: _Trial, intra: _Trial) -> float:
    """The RD cost that a trial saves over intra coding, as a share of the intra frame's bits."""
    return (intra.cost - trial.cost) / 8 / intra.size


def _max_reference_distance(probe_distance: int, relative_gain: float) -> float:
    divisor = max(Modes.BREAK_EVEN - Modes.GAIN_WEIGHT * relative_gain, Modes.MIN_DIVISOR)
    return probe_distance / divisor**Modes.DISTANCE_EXPONENT
