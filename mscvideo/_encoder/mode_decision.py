"""Mode decision: codes a frame in each mode that stands a chance, and keeps the one with the least real RD cost."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import MINI_GOP, CodingOrderEntry
from mscvideo._bitstream.frame_header import Mode
from mscvideo._bitstream.frame_streams import Contours
from mscvideo._bitstream.motion import skip
from mscvideo._bitstream.references import Reference
from mscvideo._bitstream.values.hole_free import has_holes
from mscvideo._encoder.analysis import Analysis, Edges, StaticArea
from mscvideo._encoder.frame_search import Candidate, Task, encode_frame
from mscvideo._encoder.hybrid.hole_filling import filled_codes
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.source import CodedFrame, SourceFrame, SourceFrames
from mscvideo._encoder.still_search import best_candidate
from mscvideo._encoder.trials import Trial, beats_clearly, cheapest, cheapest_with_bonus, relative_gain
from mscvideo._encoder.tuning import Modes, Stills
from mscvideo._jit.fork import delay_fork
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._bitstream.geometry.parts import Cameras
    from mscvideo._encoder.geometry.tracking import Tracker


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

    def __init__(self, preset: Preset, workers: Workers, reference_bonus: float) -> None:
        self._preset, self._workers, self._reference_bonus = preset, workers, reference_bonus
        self._had_ramps = False  # whether the first frame's edges called for a trial of blocks
        self._first_mode: Mode | None = None  # once it is settled
        self._first = _FirstFrame(1.0, 1.0, 1.0)
        self._segment_mode = Mode.INTRA  # that or LAYERED, whichever did better on the first frame
        self._segment_share = 1.0  # the first frame's size in that mode, at the same cost, over its size
        self._inter_modes = [Mode.GUIDED_INTER, Mode.HYBRID] if preset.guided_inter else [Mode.HYBRID]
        self._max_distances = dict.fromkeys(self._inter_modes, math.inf)  # to a reference, for a trial
        self._still: Candidate | None = None  # the best way to code a single picture
        self._still_contours: dict[Hashable, Contours] = {}
        self._blocks_share = 0.0  # the probe's size in blocks, over the first frame's
        self._early_probe: float | None = None  # what `probe` returns, if one beside the first frame has settled it
        self._anchor_reach = math.inf  # the end of a mini-GOP that is further from its reference is not predicted
        self._tracker: Tracker | None = None
        self._max_miss = Modes.CLEAR_MISS  # of the warped references, for a trial
        self._warp_won = False  # the probe
        self._flattened: set[CodingOrderEntry] = set()
        self.blocks_came_close = False  # whether they lost the first frame, but would have won with a larger bonus
        self.warps_well = False  # whether the probe gained so much by warping that little else needs a trial

    @property
    def uses_blocks(self) -> bool:
        return self._first_mode is not None and self._first_mode.has_blocks

    @property
    def _is_short(self) -> bool:
        """A packet of one mini-GOP leaves a worker idle at first, which may as well try a rival."""
        return len(self._source.frames) <= MINI_GOP

    @property
    def probe_entry(self) -> CodingOrderEntry:
        return CodingOrderEntry(min(Modes.PROBE_FRAME, len(self._source.frames) - 1), (0,), 1)

    def start_packet(self, source: SourceFrames) -> None:
        self._source, self._analysis = source, Analysis(source)

    def track(self, lambda_: float) -> None:
        """Find the camera, once the first frame has shown that the clip has hard edges."""
        wanted = self._preset.guided_inter and self._source.samples(0).ndim == 2 and not self.uses_blocks
        if not wanted or not self._max_distances:
            self._tracker = None
            return
        with delay_fork():
            from mscvideo._encoder.geometry.tracking import track

        self._tracker = track(self._source, lambda_, self._workers, self._tracker)

    def choose_references(self, order: list[CodingOrderEntry]) -> list[CodingOrderEntry]:
        if not self._tracker:
            return order
        order = self._tracker.choose_references(order)
        if self._workers.threads > 1:  # the probe leaves a worker idle, and this is the first thing needed after it
            self._workers.submit(self._tracker.miss, order[1])
        return order

    def flatten(self, order: list[CodingOrderEntry]) -> list[CodingOrderEntry]:
        """Give distant references to frames that will not be predicted, so that each decodes with few others.

        Such a frame takes only context models from them. Call this after the probe, and not in a worker.
        """
        guided = any(distance >= 1 for distance in self._max_distances.values())
        if (
            guided
            or self._warp_won
            or self.uses_blocks
            or self._preset.exhaustive_modes
            or self._first.size < Modes.FLAT_FROM_BYTES
        ):
            return order
        upper = [entry.frame for entry in order if entry.layer <= Modes.FLAT_LAYER]
        flat = {entry: _between(entry, upper) for entry in order if entry.layer > Modes.FLAT_LAYER + 1}
        stays = dict(zip(flat, self._workers.map(self._needs_near_references, flat, flat.values()), strict=True))
        self._flattened = {flat[entry] for entry in flat if not stays[entry]}
        return [entry if stays.get(entry, True) else flat[entry] for entry in order]

    def _needs_near_references(self, entry: CodingOrderEntry, flat: CodingOrderEntry) -> bool:
        frames = self._source.frames
        if entry.chosen or self._miss(entry) <= self._max_miss:
            return True
        task, holes = self._task(entry, self._first.lambda_, list), frames[entry.frame].hole_mask
        edges = self._analysis.edges(entry.frame, task.planes, task.lambda_)
        other_holes = has_holes(holes) and (holes != frames[flat.references[0]].hole_mask).any()
        turned_soft = edges.ramp_share > Modes.FLAT_UP_TO_RAMPS and not self._had_ramps
        return bool(turned_soft or other_holes or self._area_to_skip(task, edges, self._first.size))

    def track_ahead(self, entries: list[CodingOrderEntry]) -> None:
        """Have a worker find these frames' cameras, while the frames before them leave it idle."""
        if self._tracker and self._warp_won and self._workers.threads > 1:
            self._workers.submit(self._tracker.prepare, entries)

    def has_ramps(self, entry: CodingOrderEntry, lambda_: float) -> bool:
        return self._analysis.edges(entry.frame, self._source.frames[entry.frame].planes(), lambda_).soft

    def code_first(self, entry: CodingOrderEntry, lambda_: float) -> CodedFrame:
        """Code the group's first frame, and learn from it what kind of clip this is.

        If the packet has more frames, blocks are searched roughly, since this one will be coded again.
        """
        has_followers = len(self._source.frames) > 1
        task = self._task(entry, lambda_, list)._replace(rough=has_followers)
        edges = self._analysis.edges(entry.frame, task.planes, lambda_)
        if self._first_mode is not None and has_followers:
            best = self._try(task, self._first_mode)
        elif has_followers and (mode := self._unrivalled_mode(task, edges)) is not None:
            best = self._code_beside_probe(task, mode)
        else:
            soft = not edges.hard if has_followers else edges.soft
            trials = self._try_each(task, [Mode.LAYERED, Mode.HYBRID, Mode.INTRA] if soft else [Mode.INTRA])
            # Within a bound alone, a small frame's patches outweigh what blocks would give its followers.
            by_size = self._source.target.is_bound_alone and task.planes.size <= Modes.FEW_SAMPLES
            favoured = has_followers and not by_size
            best = cheapest_with_bonus(trials, self._reference_bonus if favoured else 0)
            rival = cheapest_with_bonus(trials, Modes.SECOND_REFERENCE_BONUS if favoured else 0)
            self.blocks_came_close = rival.mode.has_blocks and not best.mode.has_blocks
            segments = cheapest(trial for trial in trials if trial.mode != Mode.HYBRID)
            self._segment_mode, self._segment_share = segments.mode, 1 - relative_gain(segments, best)
            self._had_ramps, self._first_mode = soft, best.mode
        self._first = _FirstFrame(best.size, float(edges.detail.sum()), lambda_)
        return best.coded

    def _unrivalled_mode(self, task: Task, edges: Edges) -> Mode | None:
        """For a first frame with followers. Soft flow has none, since segments may code it in far fewer bytes."""
        if not self._preset.early_probe or task.planes.size <= Modes.FEW_SAMPLES:
            return None
        if edges.hard:
            return Mode.INTRA
        return Mode.HYBRID if len(task.planes) == 1 and edges.ramp_share > Modes.SURE_RAMPS else None

    def _code_beside_probe(self, task: Task, mode: Mode) -> Trial:
        """Code the first frame, and at the same time a probe that is predicted from its source."""
        holes = task.source.hole_mask
        source = Reference.of(task.entry, np.stack([filled_codes(plane, holes) for plane in task.planes]), holes, {})
        probe = self._task(self.probe_entry, task.lambda_, lambda: [source])._replace(rough=True)
        first, inter = self._workers.map(self._try, [task, probe], [mode, Mode.HYBRID])
        self._had_ramps, self._first_mode = mode.has_blocks, mode
        if mode.has_blocks:
            self._segment_mode, self._early_probe = Mode.LAYERED, inter.size / first.size
            self._anchor_reach = probe.entry.frame if self._early_probe > Modes.INDEPENDENT_ANCHORS else math.inf
        elif (gain := relative_gain(inter, first)) < self._preset.least_probe_gain:  # or else a real probe decides
            self._early_probe = 1 - max(gain, 0)
        return first

    def search_still(self, entry: CodingOrderEntry, lambda_: float, quick: CodedFrame) -> CodedFrame | None:
        """Code a single picture thoroughly. If that beats the quick search, it is coded that way from now on."""
        if not (self._source.target.is_still and self._preset.still_contour_rounds) or self._first_mode is None:
            return None
        task = self._task(entry, lambda_, list)
        code, cost = functools.partial(encode_frame, task), functools.partial(self._cost, task)
        may_be_sharp = task.parameters.backend == "context" and quick.record.size >= Stills.MIN_SHARP_BYTES
        candidate, coded = best_candidate(self._first_mode, may_be_sharp, code, cost, self._workers)
        if cost(coded) >= cost(quick):
            return None
        self._still = candidate
        return coded

    def probe(self, entry: CodingOrderEntry, lambda_: float, reference: Reference) -> float:
        """Try inter coding on one frame, and note up to which distance in time it is likely to pay.

        Returns the frame's size over its intra size.
        """
        if self._early_probe is not None and self.uses_blocks:
            return self._early_probe
        task, distance = self._task(entry, lambda_, lambda: [reference]), entry.frame - entry.references[0]
        if self.uses_blocks:
            return self._probe_blocks(task._replace(rough=True))
        static = self._area_to_skip(task, self._analysis.edges(entry.frame, task.planes, lambda_), self._first.size)
        if self._early_probe is not None and not static:
            self._max_distances = {Mode.HYBRID: 0}
            return self._early_probe
        guided, candidates, miss = Candidate(self._inter_modes[0]), [Candidate(Mode.INTRA)], self._miss(entry)
        few, moves = task.planes.size <= Modes.FEW_SAMPLES, False
        if miss < Modes.HOPELESS_MISS and (cameras := self._cameras(entry)):
            rigid = [cameras._replace(parts=[()])] if any(cameras.parts) else []
            candidates[:0] = [Candidate(Mode.GUIDED_INTER, None, each) for each in (cameras, *rigid)]
            moves = any(cameras.poses[0] or ()) and not (rigid or few or static or self._preset.exhaustive_modes)
        # Behind a moving camera, block motion is no match for a warp that clearly pays.
        coded = self._workers.map(functools.partial(self._code, task), candidates if moves else [*candidates, guided])
        (*warped, intra), trials = coded[: len(candidates)], coded[len(candidates) :]
        if moves and relative_gain(warped[0], intra) < Modes.SURE_WARP_GAIN:
            trials = [self._code(task, guided)]
        if self._tracker and len(warped) > 1 and warped[1].cost <= warped[0].cost:
            self._tracker.has_parts = False  # their gains were only estimated
            del warped[0]
        trials = trials or [intra._replace(mode=guided.mode)]
        inter = trials[0]
        # Blocks are slow to search, and seldom win where a guide is no help, or where warping is far more.
        if few or ((static or inter.cost < intra.cost) and not beats_clearly(warped, [intra, inter])):
            trials += self._try_each(task, self._inter_modes[1:])
        self.warps_well = beats_clearly(warped, [intra, *trials])
        if warped:
            self._warp_won = warped[0] is cheapest([*warped, intra, *trials])
            self._max_miss = miss * math.exp(Modes.MISS_BY_GAIN * relative_gain(warped[0], intra)) + Modes.SPARE_MISS
        if self._preset.exhaustive_modes:
            self._max_distances = {trial.mode: math.inf for trial in trials}
        else:
            gains = {trial.mode: relative_gain(trial, intra) for trial in (inter, cheapest(trials))}
            least = -math.inf if few else self._preset.least_probe_gain
            self._max_distances = {
                mode: _max_reference_distance(distance, gain) if gain >= least else 0 for mode, gain in gains.items()
            }
        if static:
            trials.append(self._try(task, Mode.INTRA, static))
        return max(1 - relative_gain(cheapest([*warped, *trials, intra]), intra), Modes.MIN_COST_SHARE)

    def _probe_blocks(self, task: Task) -> float:
        """Blocks can do without their references one by one, so they lose only where segments pay as well."""
        rivals = [self._segment_mode] if self._segment_share <= 1 else []
        inter, *others = self._try_each(task, [Mode.HYBRID, *(rivals if self._is_short else [])])
        if not self._is_short and inter.size > Modes.CLEAR_GAIN * self._first.size:
            others = self._try_each(task, rivals)
        loses = any(relative_gain(inter, other) < Modes.CLEAR_LOSS for other in others)
        self._max_distances = {} if loses and not self._preset.exhaustive_modes else {Mode.HYBRID: math.inf}
        self._blocks_share = inter.size / self._first.size
        if self._first_mode == cheapest([inter, *others]).mode == Mode.LAYERED and not self._preset.exhaustive_modes:
            self._anchor_reach = abs(task.entry.distances[0])
        return math.inf if loses else self._blocks_share

    def intra_estimate(self, entry: CodingOrderEntry, lambda_: float) -> float:
        """About the size of a frame as segments, with no prediction."""
        edges = self._analysis.known_edges(entry.frame, self._first.lambda_)
        return self._segment_share * (self._first.size if edges is None else self._first.intra_size(edges, lambda_))

    def details(self) -> list[float]:
        """Each frame's, for each of its samples. A worker must not call this."""

        def detail(number: int, frame: SourceFrame) -> float:
            lambda_ = self._first.lambda_
            edges = self._analysis.known_edges(number, lambda_) or self._analysis.edges(number, frame.planes(), lambda_)
            return (float(edges.detail.sum()) + 1) / (frame.valid + 1) + Modes.LEAST_DETAIL

        return self._workers.map(detail, range(len(self._source.frames)), self._source.frames)

    def use_intra_only(self) -> None:
        self._first_mode, self._max_distances = self._segment_mode, {}

    def stop_favouring_references(self, probe_size: float) -> bool:
        """Give the first frame its cheapest mode, if that beats the probe too. Returns whether that is a change."""
        if changed := self._first_mode != self._segment_mode and self._segment_share < min(probe_size, 1):
            self._first_mode = self._segment_mode
        return changed

    def code(
        self, entry: CodingOrderEntry, lambda_: float, references: Callable[[], list[Reference]], boundary_factor: float
    ) -> CodedFrame:
        task = self._task(entry, lambda_, references)._replace(boundary_factor=boundary_factor)
        if not entry.references:
            return encode_frame(task, self._still or Candidate(self._first_mode or Mode.INTRA))
        in_doubt = not self.warps_well or self._holds_up_others(entry)
        likely = self._warp_won and in_doubt and self._miss(entry) >= Modes.CLEAR_MISS
        with self._workers.ahead(functools.partial(self._try, task, self._segment_mode), likely) as unpredicted:
            return self._code_predicted(task, unpredicted)

    def is_unpredicted(self, entry: CodingOrderEntry) -> bool:
        """Whether a frame is too far from its references for any inter mode. Its search then need not wait for them."""
        return self._is_far_anchor(entry) or not (self._modes_in_reach(entry) or self._may_warp(entry))

    def _is_far_anchor(self, entry: CodingOrderEntry) -> bool:
        return entry.layer == 1 and abs(entry.distances[0]) > self._anchor_reach

    def _holds_up_others(self, entry: CodingOrderEntry) -> bool:
        """Whether so many frames wait for this one that its time to decode counts against warping it."""
        upper = entry.layer <= Modes.UPPER_LAYER and abs(entry.distances[0]) >= Modes.UPPER_DISTANCE
        return upper and not self._preset.exhaustive_modes

    def _modes_in_reach(self, entry: CodingOrderEntry) -> list[Mode]:
        distance = min(map(abs, entry.distances))
        return [mode for mode, limit in self._max_distances.items() if distance <= limit]

    def _may_warp(self, entry: CodingOrderEntry) -> bool:
        return self._miss(entry) <= (Modes.HOPELESS_MISS if self._preset.exhaustive_modes else self._max_miss)

    def _code_predicted(self, task: Task, unpredicted: Callable[[], Trial]) -> CodedFrame:
        entry, lambda_ = task.entry, task.lambda_
        edges = self._analysis.edges(entry.frame, task.planes, self._first.lambda_)
        intra_size = self._segment_share * self._first.intra_size(edges, lambda_)
        static, modes = self._area_to_skip(task, edges, intra_size), self._modes_in_reach(entry)
        trials, miss = [], self._miss(entry)
        if self._may_warp(entry):
            warped = self._try_warped(task, static)
            charge = Modes.UPPER_WARP_CHARGE if self._holds_up_others(entry) and not static else 0
            trials.append(warped._replace(cost=warped.cost + charge * 8 * warped.size))
            clear_gain = Modes.WARPED_CLEAR_GAIN if miss < Modes.CLEAR_MISS else Modes.FAR_WARPED_CLEAR_GAIN
            if self.warps_well and warped.size < clear_gain * intra_size and not self._preset.exhaustive_modes:
                close = charge and warped.size > Modes.CLEAR_GAIN * intra_size
                return cheapest([*trials, unpredicted()] if close else trials).coded
        if edges.soft and not self._had_ramps and self._max_distances:
            modes = [Mode.HYBRID]
        elif static and not (self.uses_blocks and modes):
            modes.append(Mode.INTRA)
        may_stand_alone = self._first_mode == Mode.LAYERED or self._is_far_anchor(entry)
        if may_stand_alone and entry.layer == 1 and modes and not static and not edges.hard:
            return self._code_anchor(task, intra_size).coded
        trials += [self._try(task, mode, static) for mode in modes]

        hard_gain = Modes.WARPED_CLEAR_GAIN if miss < Modes.SURE_MISS else Modes.CLEAR_GAIN
        clear_gain = Modes.SOFT_CLEAR_GAIN if self.uses_blocks else hard_gain
        clear_gain *= Modes.EXHAUSTIVE_FACTOR if self._preset.exhaustive_modes else 1
        if self._had_ramps and edges.hard:
            trials.append(self._try(task, Mode.INTRA))
        # Among hard edges, blocks may be small only because they leave far more error than segments would.
        doubtful = not trials or (not self.uses_blocks and cheapest(trials).mode == Mode.HYBRID)
        if doubtful or cheapest(trials).size > clear_gain * intra_size:
            trials.append(unpredicted())
        return cheapest(trials).coded

    def _code_anchor(self, task: Task, intra_size: float) -> Trial:
        """The end of a mini-GOP. If it is independent, a decoder can start it beside the group's first frame."""
        code = functools.partial(self._code, task, Candidate(self._first_mode or Mode.LAYERED, independent=True))
        if self._is_far_anchor(task.entry):
            return code()
        with self._workers.ahead(code, self._is_short or self._blocks_share > Modes.LIKELY_INDEPENDENT) as layered:
            inter = self._try(task, Mode.HYBRID)
            if inter.size <= Modes.ANCHOR_CLEAR_GAIN * intra_size:
                return inter
            alone = layered()
        return alone if alone.cost - Modes.INDEPENDENT_BONUS * 8 * alone.size < inter.cost else inter

    def _miss(self, entry: CodingOrderEntry) -> float:
        """The share of a frame that its warped references would miss."""
        tried = self._max_distances and entry not in self._flattened
        return self._tracker.miss(entry) if self._tracker and tried else math.inf

    def _cameras(self, entry: CodingOrderEntry) -> "Cameras | None":
        return self._tracker.cameras(entry) if self._tracker else None

    def _try_warped(self, task: Task, static: StaticArea | None) -> Trial:
        """A warped frame that leaves the static area as it is needs no skip map."""
        candidate = Candidate(Mode.GUIDED_INTER, None, self._cameras(task.entry))
        if static is None:
            return self._code(task, candidate)
        references, skipped = task.references(), skip.by_pixel(static.tiles, *task.planes.shape[1:])
        wanted = task.planes.copy()
        skip.copy_skipped(wanted, skipped, [reference.codes for reference in references])
        trial = self._code(task._replace(planes=wanted), candidate)
        at_rest = (skipped > 0) & (references[0].codes == references[-1].codes) & ~task.source.hole_mask
        if not (at_rest & (trial.coded.reference.codes != wanted)).any():
            return trial._replace(cost=trial.cost - Modes.SKIP_BONUS_BITS)
        with_map = self._code(task, candidate._replace(skipped_tiles=static.tiles))
        return cheapest([trial, with_map]) if _is_flat(static, task) else with_map

    def _area_to_skip(self, task: Task, edges: Edges, intra_size: float) -> StaticArea | None:
        """The frame's static area, if skipping it is worth a trial."""
        static = self._analysis.static_area(task.entry, task.planes)
        if static is None:
            return None
        if self.uses_blocks and Modes.OUTLINE_BITS * static.outline > Modes.SKIP_BONUS_BITS:
            return None
        if intra_size < Modes.SMALL_FRAME_BYTES:
            return static
        detailed = edges.detail[static.tiles > 0].sum() > Modes.MIN_DETAIL_SHARE * edges.detail.sum()
        return static if detailed or not _is_flat(static, task) else None

    def _task(self, entry: CodingOrderEntry, lambda_: float, references: Callable[[], list[Reference]]) -> Task:
        source, preset, frame = self._source, self._preset, self._source.frames[entry.frame]
        known = self._still_contours if source.target.is_still else None
        return Task(frame, frame.planes(), source.parameters, preset, entry, references, lambda_, known_contours=known)

    def _try_each(self, task: Task, modes: list[Mode]) -> list[Trial]:
        """In parallel, so a worker must not call this."""
        return self._workers.map(lambda mode: self._try(task, mode), modes)

    def _try(self, task: Task, mode: Mode, static: StaticArea | None = None) -> Trial:
        return self._code(task, Candidate(mode, static.tiles if static else None))

    def _code(self, task: Task, candidate: Candidate) -> Trial:
        coded = encode_frame(task, candidate)
        bonus = 0 if candidate.skipped_tiles is None else Modes.SKIP_BONUS_BITS
        return Trial(candidate.mode, coded, self._cost(task, coded) - bonus)

    def _cost(self, task: Task, coded: CodedFrame) -> float:
        if self._source.target.is_bound_alone:  # less error is then worth nothing
            return 8 * coded.record.size
        return 8 * coded.record.size + coded.error / task.source.copies / self._source.scale.unit**2 / task.lambda_


def _between(entry: CodingOrderEntry, frames: list[int]) -> CodingOrderEntry:
    """The frame, with the nearest of these on each side as its references."""
    nearest = (
        max(frame for frame in frames if frame < entry.frame),
        min(frame for frame in frames if frame > entry.frame),
    )
    return entry._replace(references=nearest, chosen=True)


def _is_flat(static: StaticArea, task: Task) -> bool:
    return static.spread < Modes.FLAT_SPREAD * task.lambda_**0.5


def _max_reference_distance(probe_distance: int, gain: float) -> float:
    divisor = max(Modes.BREAK_EVEN - Modes.GAIN_WEIGHT * gain, Modes.MIN_DIVISOR)
    return probe_distance / divisor**Modes.DISTANCE_EXPONENT
