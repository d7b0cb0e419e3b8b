"""Codes one frame in one mode at one lambda: runs each tool's search as the frame walk asks for its choice."""

import math
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.contours import cracks
from mscvideo._bitstream.contours.cracks import Segments
from mscvideo._bitstream.filters.edge_filter import EdgeFilter
from mscvideo._bitstream.frame import RESIDUAL, Choices, code_frame
from mscvideo._bitstream.frame_header import MAX_QP, MIN_QP, QP_PER_OCTAVE, FrameHeader, Mode
from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.frame_streams import Contours, StreamWriter
from mscvideo._bitstream.motion import skip, weighted_prediction
from mscvideo._bitstream.motion.compensation import USE
from mscvideo._bitstream.motion.motion_field import CHANGED
from mscvideo._bitstream.motion.prediction import InterPrediction
from mscvideo._bitstream.operators.multiscale.data import Picture
from mscvideo._bitstream.operators.multiscale.mask_data import SegmentWriter
from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.references import Reference, previous_holes
from mscvideo._container.records import FrameRecord
from mscvideo._encoder.base_layer import harden_edges
from mscvideo._encoder.filters.edge_taps import fit_edge_filter
from mscvideo._encoder.filters.weights import fit_weights
from mscvideo._encoder.hybrid.effort import SHARP, SHARP_FILTER
from mscvideo._encoder.motion import search as motion_search
from mscvideo._encoder.presets import Cycles, Preset
from mscvideo._encoder.segmentation.search import find_contours
from mscvideo._encoder.source import CodedFrame, SourceFrame
from mscvideo._encoder.tonal.bases import segment_writer
from mscvideo._encoder.tonal.optimisation import Solution, optimise
from mscvideo._encoder.tuning import FrameCoding
from mscvideo._jit.fork import delay_fork

if TYPE_CHECKING:
    from mscvideo._bitstream.geometry.parts import Cameras
    from mscvideo._bitstream.geometry.prediction import Prediction
    from mscvideo._encoder.geometry.writer import WarpWriter
    from mscvideo._encoder.hybrid.writer import HybridWriter


class Task(NamedTuple):
    """What all trials of a frame at one lambda share."""

    source: SourceFrame
    planes: np.ndarray
    parameters: Parameters
    preset: Preset
    entry: CodingOrderEntry
    references: Callable[[], list[Reference]]  # waits until they are coded
    lambda_: float  # in squared codes a bit
    boundary_factor: float = 1.0  # the segmentation's lambda over that
    rough: bool = False  # the frame only informs a decision, so its blocks get less effort
    known_contours: dict[Hashable, Contours] | None = None  # of a single picture's earlier trials


class Candidate(NamedTuple):
    mode: Mode
    skipped_tiles: np.ndarray | None = None
    cameras: "Cameras | None" = None  # for a warped frame
    independent: bool = False  # it does without its references
    base_offset: int = 0  # of a SHARP frame
    ridge: float | None = None  # for the thorough search of a single picture: how stiff its plane fits are


def encode_frame(task: Task, candidate: Candidate) -> CodedFrame:
    if candidate.independent:
        task = task._replace(entry=task.entry.without_references(), references=list)
    search, source = _FrameSearch(task, candidate), task.source
    references, streams = task.references(), search.streams
    frame = Frame(search.header, len(task.planes), source.hole_mask, task.parameters.scale, task.entry, references)
    reference, _ = code_frame(frame, streams, search)
    return source.finish(search.header.pack(), streams.data, reference, previous_holes(references))


def _frame_header(candidate: Candidate, lambda_: float, channels: int) -> FrameHeader:
    mode = candidate.mode
    qstep = (FrameCoding.HYBRID_QSTEP if mode.has_blocks else FrameCoding.SEGMENT_QSTEP) * lambda_**0.5
    qp = min(max(round(QP_PER_OCTAVE * math.log2(qstep)), MIN_QP), MAX_QP)
    offset = FrameCoding.BASE_LAYER_OFFSETS[channels - 1] if mode == Mode.LAYERED else candidate.base_offset
    skips, warped = candidate.skipped_tiles is not None, candidate.cameras is not None
    return FrameHeader(mode, qp, skips, offset, warped, candidate.independent)


class _FrameSearch(Choices):
    """Searches that need no reference run at once, while other threads may still be coding the references."""

    def __init__(self, task: Task, candidate: Candidate) -> None:
        self._task, self._candidate, self._preset = task, candidate, task.preset
        self._planes, self._lambda, self._max_code = task.planes, task.lambda_, task.parameters.scale.max_code
        self.header = header = _frame_header(candidate, task.lambda_, len(task.planes))
        self.streams = StreamWriter(task.parameters, task.planes.size, header)
        self._uncoded = task.source.hole_mask
        if candidate.skipped_tiles is not None:
            self._uncoded = self._uncoded | (skip.by_pixel(candidate.skipped_tiles, *self._uncoded.shape) > 0)

        self._contours: Contours | None = None
        self._intra: Solution | None = None
        self._channel_writer = self._new_channel_writer() if header.mode.has_blocks else None
        cycles = task.preset.still_cycles if candidate.ridge else task.preset.full_cycles
        if header.mode == Mode.LAYERED:
            hard = harden_edges(task.planes, FrameCoding.MIN_RAMP_HEIGHT * task.lambda_**0.5)
            lambda_ = task.lambda_ * 2**header.base_offset
            self._search_intra(hard, lambda_, header.base_layer_qstep, task.preset.base_layer_cycles)
        elif header.mode == Mode.SHARP:
            factor = 2**header.base_offset
            lambda_, share = task.lambda_ * factor, min(FrameCoding.MAX_SHARP_BOUNDARY / factor, 1)
            self._search_intra(task.planes, lambda_, header.base_layer_qstep, cycles, share)
        elif header.mode == Mode.INTRA:
            self._search_intra(task.planes, task.lambda_, header.qstep, cycles)
        elif header.mode == Mode.GUIDED_INTER and not header.warped:
            self._contours = self._segment(task.planes, task.lambda_)

    def _new_channel_writer(self) -> "HybridWriter":
        with delay_fork():
            from mscvideo._encoder.hybrid.writer import HybridWriter

        effort = self._preset.rough_blocks if self._task.rough else self._preset.blocks
        if self.header.mode == Mode.SHARP:
            effort = SHARP if self.header.base_offset else SHARP_FILTER
        return HybridWriter(self._planes, self._task.source.hole_mask, self._uncoded, self._lambda, effort)

    def _search_intra(
        self, planes: np.ndarray, lambda_: float, qstep: int, cycles: Cycles, boundary_share: float = 1.0
    ) -> None:
        self._contours = self._segment(planes, lambda_ * boundary_share)
        picture = Picture.blank(planes.shape, None, self._max_code, qstep)
        self._intra = optimise(planes, self._contours.segments, picture, lambda_, cycles)

    def _segment(self, planes: np.ndarray, lambda_: float) -> Contours:
        task, ridge = self._task, self._candidate.ridge
        known, lambda_ = {} if task.known_contours is None else task.known_contours, lambda_ * task.boundary_factor
        key = np.float32(lambda_), ridge, planes is task.planes
        if key not in known:
            warped = self.header.warped
            known[key] = find_contours(planes, self._uncoded, task.parameters, lambda_, self._preset, ridge, warped)
        return known[key]

    def skipped_tiles(self) -> np.ndarray | None:
        return self._candidate.skipped_tiles

    def motion(self, inter: InterPrediction) -> np.ndarray | None:
        # Weighted prediction comes after motion. Undo a first estimate of it, or the search would take it for motion.
        wanted, noise = self._planes.astype(np.int32), self._preset.motion_noise_bits
        for channel, plane in enumerate(inter.predict(None)):
            if (weights := self.weights(channel, plane)) is not None:
                weighted_prediction.apply(wanted[channel], -weights, self.header.qstep, self._max_code)
        lambda_ = self._lambda * FrameCoding.GUIDE_LAMBDA_FACTOR
        quadtree = inter.new_quadtree()
        motion_search.search(inter.reference_pair(), quadtree, wanted, self._uncoded, lambda_, noise)
        return quadtree.field if quadtree.field[..., :USE].any() or quadtree.field[..., CHANGED].any() else None

    def weights(self, channel: int, prediction: np.ndarray) -> np.ndarray | None:
        return fit_weights(self._planes[channel], prediction, self._uncoded, self._lambda, self.header.qstep)

    def edge_filter(self, channel: int, prediction: np.ndarray) -> EdgeFilter | None:
        if self.header.mode != Mode.LAYERED or not self._preset.edge_filter:
            return None
        return fit_edge_filter(self._planes[channel], prediction, self._uncoded, self._lambda, self.header.qstep)

    def geometry_writer(self) -> "WarpWriter":
        with delay_fork():
            from mscvideo._encoder.geometry.writer import WarpWriter

        assert self._candidate.cameras is not None
        self._warp_writer = WarpWriter(self._candidate.cameras, self._planes[0], self._lambda)
        return self._warp_writer

    def contours(self, warped: "Prediction | None") -> Contours | None:
        if warped is None:
            return self._contours
        contours = self._segment(self._warp_writer.residual(warped, self._max_code), self._lambda)
        missing = cracks.walls_around(warped.unseen, self._uncoded) & cracks.EDGES & ~contours.crack_map
        return Contours.of(contours.crack_map | missing, self._uncoded) if missing.any() else contours

    def mask_data(self, segments: Segments, picture: Picture) -> SegmentWriter:
        cycles = self._preset.warped_cycles if self.header.warped else self._preset.full_cycles
        return segment_writer(self._intra or optimise(self._planes, segments, picture, self._lambda, cycles))

    def drops_residual(self, codes: np.ndarray, prediction: np.ndarray) -> bool:
        size = FrameRecord(0, {stream: self.streams.data[stream] for stream in RESIDUAL}).size - 1
        if size > FrameCoding.DOUBTFUL_RESIDUAL:
            return False
        if self._warp_writer.gain(codes[0], prediction[0], self._uncoded) > FrameCoding.RESIDUAL_BYTE_BITS * size:
            return False
        for stream in RESIDUAL:
            del self.streams.data[stream]
        return True

    def channel_writer(self) -> "HybridWriter | None":
        return self._channel_writer
