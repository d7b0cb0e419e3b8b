"""Codes one frame with the multiscale operator, at a given lambda."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream import coding_order, layers
from mscvideo._bitstream.coding_order import Reference, Turn
from mscvideo._bitstream.contours import chain_codes, cracks
from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.entropy.streams import Memory
from mscvideo._bitstream.filters import antialias
from mscvideo._bitstream.motion import compensation, motion_field, prediction, skip, weighted_prediction
from mscvideo._bitstream.motion.prediction import Neighbours
from mscvideo._bitstream.operators.multiscale import mask_data
from mscvideo._bitstream.operators.multiscale.data import is_idle
from mscvideo._bitstream.parameters import LARGEST_QUANTUM, Mode, Tag
from mscvideo._bitstream.transform import blocks
from mscvideo._container.records import Stream
from mscvideo._encoder.effort import Effort
from mscvideo._encoder.filters.fitting import Retoucher
from mscvideo._encoder.motion import search
from mscvideo._encoder.segmentation import merging, refinement
from mscvideo._encoder.segmentation.label_images import to_cracks
from mscvideo._encoder.tonal import optimisation
from mscvideo._encoder.transform import block_search

_HARD_QUANTUM, _SMOOTH_QUANTUM = 4.0, 5.2  # in multiples of sqrt(lambda)
_SKETCH = 4  # a sketch's lambda is 2 to this power times its frame's
_GUIDE_WEIGHT = 50  # a guide's error matters far less than a prediction's, so its motion is searched at a higher lambda


class Way(NamedTuple):
    """One way to code a frame."""

    mode: Mode
    holding: bool = False  # whether unchanged tiles are taken from the references


class Task(NamedTuple):
    planes: np.ndarray  # float32 codes
    hole_mask: np.ndarray
    top: int
    backend: str
    effort: Effort
    weight: float  # lambda, in squared codes a bit
    turn: Turn
    references: Sequence[Reference]
    unchanged: np.ndarray | None  # the tiles that could be held
    lag: float = 1.0  # the boundaries' lambda over the rest's


class Coded(NamedTuple):
    tag: Tag
    streams: dict[Stream, bytes]
    reference: Reference


def encode(task: Task, way: Way) -> Coded:
    return _FrameEncoder(task, way).encode()


class _FrameEncoder:
    def __init__(self, task: Task, way: Way) -> None:
        self._task, self._smooth = task, way.mode in (Mode.SOFT, Mode.RESIDUAL)
        quantum = (_SMOOTH_QUANTUM if self._smooth else _HARD_QUANTUM) * task.weight**0.5
        pitch = min(max(round(6 * math.log2(quantum)), 24), LARGEST_QUANTUM)
        self._tag = Tag(way.mode, pitch, way.holding, _SKETCH if way.mode == Mode.SOFT else 0)
        self._data: dict[Stream, bytes] = {}
        self._writers: dict[str, Coder] = {}
        self._inherited: Memory | None = None
        self._absent, self._held = task.hole_mask, None
        if way.holding and task.unchanged is not None:
            skip.code(self._side, task.unchanged.copy(), len(task.references))
            self._held = skip.pixels(task.unchanged, *task.hole_mask.shape)
            self._absent = task.hole_mask | (self._held > 0)
        depth = 0 if way.mode == Mode.SOFT else task.turn.depth
        filtering = self._smooth and depth <= task.effort.edge_filter
        self._retoucher = Retoucher(task.planes, self._absent, task.weight, self._tag.quantum, filtering)

    @property
    def _memory(self) -> Memory:
        """First needed after a frame's segments and values are chosen, so its references may still be at work."""
        if self._inherited is None:  # Python 3.11's cached_property would hold a lock that those need
            self._inherited = coding_order.inherited(self._task.references)
        return self._inherited

    @property
    def _side(self) -> Coder:
        return self._writer(motion_field.MODEL)

    @property
    def _main(self) -> Coder:
        return self._writer(blocks.MODEL)

    def encode(self) -> Coded:
        task, tag, absent = self._task, self._tag, self._absent
        predicted, motion, boundaries = None, None, None
        if tag.mode == Mode.SOFT:
            predicted = self._sketch()
        elif tag.mode != Mode.ALONE:
            neighbours = coding_order.neighbours(task.turn, task.references)
            motion = self._find_motion(neighbours)
            prediction.code_motion(self._side, neighbours, tag.quantum, motion)
            predicted = prediction.moved(neighbours, motion)
        if predicted is not None:
            prediction.code_retouching(self._side, predicted, task.top, tag.quantum, self._retoucher)
        if tag.holding or motion is not None or self._retoucher.used:
            self._data[Stream.MOTION] = streams.finish(self._side, motion_field.MODEL, task.backend, self._memory)

        if self._smooth:
            parts = layers.undivided(absent)
        else:
            boundaries = self._divide(task.planes, task.weight)
            parts = cracks.segments(boundaries, absent)
            if predicted is not None:
                self._write_contours(boundaries, predicted)
                antialias.clean(predicted, cracks.to_labels(parts, absent.shape), tag.quantum)
        codes = self._finish(parts, predicted)
        if boundaries is not None and predicted is None:
            self._write_contours(boundaries, None)
        if self._held is not None:
            skip.restore(codes, self._held, [reference.codes for reference in task.references])
        return Coded(tag, self._data, coding_order.leave(task.turn, codes, task.hole_mask, self._memory, motion))

    def _finish(self, parts: cracks.Segments, predicted: np.ndarray | None) -> np.ndarray:
        """The mask stream, which is left out if the prediction needs nothing."""
        task, absent, effort = self._task, self._absent, self._task.effort
        picture = layers.picture(task.planes.shape, predicted, task.top, self._tag.quantum)
        cycles = effort.coarse_cycles if self._smooth else effort.cycles
        found = optimisation.optimise(task.planes, parts, picture, task.weight, cycles, not self._smooth)
        coder = self._main
        mask_data.code(coder, found, parts, picture)
        codes, texture, change = picture.codes, None, None
        if self._smooth:
            texture = block_search.choose(task.planes, codes, absent, task.weight, picture.quantum, effort.aspect)
            layers.code_texture(coder, picture, texture)
            if effort.smoothing:
                change = self._retoucher.smoothing(layers.filled(codes, absent), layers.last_taps(self._memory))
            codes = layers.code_smoothing(coder, picture, absent, self._memory, change)
        idle = self._tag.mode == Mode.RESIDUAL and texture is None and change is None and is_idle(found)
        if idle and predicted is not None:
            return predicted
        self._data[Stream.MASK] = streams.finish(coder, blocks.MODEL, task.backend, self._memory)
        return codes

    def _sketch(self) -> np.ndarray:
        """Code the frame coarsely, with its edges made hard. Returns that with the edges softened again."""
        task = self._task
        hard, weight = antialias.hardened(task.planes, task.weight**0.5 / 2), task.weight * 2**self._tag.sketch
        boundaries = self._divide(hard, weight)
        parts = cracks.segments(boundaries, self._absent)
        sketch = layers.picture(hard.shape, None, task.top, self._tag.sketch_quantum)
        found = optimisation.optimise(hard, parts, sketch, weight, task.effort.sketch_cycles)
        mask_data.code(self._main, found, parts, sketch)
        self._write_contours(boundaries, None)
        return layers.softened(sketch.codes, boundaries, self._absent)

    def _divide(self, planes: np.ndarray, weight: float) -> np.ndarray:
        """The crack map of the frame's boundaries."""
        task, weight = self._task, weight * self._task.lag
        labels = merging.merge(planes, self._absent, weight, task.effort.prices)
        if task.effort.refinement:
            refinement.refine(labels, planes, weight, task.effort.refinement)
        return to_cracks(labels)

    def _write_contours(self, boundaries: np.ndarray, predicted: np.ndarray | None) -> None:
        task, guide = self._task, layers.guide(self._tag, predicted)
        data = chain_codes.write(boundaries, self._absent, task.backend, self._memory, guide, task.effort.brief)
        self._data[Stream.CONTOURS] = data

    def _find_motion(self, neighbours: Neighbours) -> np.ndarray | None:
        task, quantum = self._task, self._tag.quantum
        # The tone curve comes after motion. Take a first guess at it out of the frame, lest it pass for motion.
        wanted, guesser = (
            task.planes.astype(np.int32),
            Retoucher(task.planes, self._absent, task.weight, quantum, False),
        )
        for channel, plane in enumerate(prediction.moved(neighbours, None)):
            if (numbers := guesser.curve(channel, plane)).any():
                weighted_prediction.bend(wanted[channel], -numbers, quantum, task.top)
        squares, given = neighbours.squares(), compensation.sources(neighbours.frames, neighbours.share)
        weight = task.weight * (1 if self._smooth else _GUIDE_WEIGHT)
        search.search(given, squares, wanted, self._absent, weight, task.effort.motion)
        still = not squares.field[..., : compensation.USE].any() and not squares.field[..., motion_field.CHANGED].any()
        return None if still else squares.field

    def _writer(self, model: streams.Model) -> Coder:
        if model.name not in self._writers:
            self._writers[model.name] = streams.writer(model, self._task.backend, self._memory, self._task.planes.size)
        return self._writers[model.name]
