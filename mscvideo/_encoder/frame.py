"""Codes one frame with the multiscale operator, at a given lambda."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mscvideo._container.records import Stream
from mscvideo._encoder.effort import Effort
from mscvideo._entropy import streams
from mscvideo._entropy.streams import Memory
from mscvideo._motion import edges, prediction, search, warp
from mscvideo._motion.advice import Advice
from mscvideo._motion.prediction import Prediction, Source
from mscvideo._operators.multiscale import mask, tonal
from mscvideo._operators.multiscale.nodes import FIELD_MODEL, MODEL
from mscvideo._segmentation import contours, cracks, merging, refine
from mscvideo._syntax import layers, order
from mscvideo._syntax.order import Reference, Turn
from mscvideo._syntax.parameters import LARGEST_QUANTUM, Mode, Tag
from mscvideo._texture import choice


class Way(NamedTuple):
    """One way to code a frame."""

    mode: Mode
    divided: bool = True  # RESIDUAL: whether the prediction's errors are cut into segments


ALONE, SOFT, GUIDED = Way(Mode.ALONE), Way(Mode.SOFT), Way(Mode.GUIDED)
RESIDUAL, SMOOTH = Way(Mode.RESIDUAL), Way(Mode.RESIDUAL, False)


class Coded(NamedTuple):
    tag: Tag
    streams: dict[Stream, bytes]
    reference: Reference


class FrameEncoder:
    """Keeps what the ways of coding a frame have in common: its motion, and its own segments."""

    def __init__(
        self,
        planes: np.ndarray,
        special: np.ndarray,
        top: int,
        backend: str,
        effort: Effort,
        weight: float,
        turn: Turn,
        references: Sequence[Reference],
    ) -> None:
        """`weight` is lambda, in squared codes a bit."""
        self.planes, self.special, self.top, self.backend, self.effort = planes, special, top, backend, effort
        self.weight, self.turn, self.references = weight, turn, references
        self.index = min(max(round(6 * math.log2(effort.q * weight**0.5)), 24), LARGEST_QUANTUM)
        self.quantum = Tag(Mode.ALONE, self.index).quantum

    def code(self, way: Way) -> Coded:
        effort, special = self.effort, self.special
        tag = Tag(way.mode, self.index, effort.sketch if way == SOFT else 0)
        memory, data = order.inherited(self.references), {}
        predicted, motions = None, []
        if way.mode in (Mode.RESIDUAL, Mode.GUIDED):
            data[Stream.MOTION], learned, (predicted, motions) = self._from_references
            memory |= learned

        boundaries = None
        if way == SOFT:
            hard, coarse = edges.hardened(self.planes, self.weight**0.5 / 2), self.weight * 2**tag.sketch
            boundaries = self._boundaries(hard, coarse)
        elif way == RESIDUAL:
            boundaries = self._boundaries(
                np.subtract(self.planes, predicted, dtype=np.float32), self.weight * effort.rseg
            )
        elif way != SMOOTH:
            boundaries = self._own_boundaries
        parts = layers.undivided(special) if boundaries is None else cracks.segments(boundaries, special)
        if boundaries is not None:
            data[Stream.CONTOURS] = contours.write(
                boundaries, special, self.backend, memory, layers.guide(tag, predicted)
            )

        coder = streams.writer(MODEL, self.backend, memory, self.planes.size)
        if way == SOFT:
            sketch = layers.picture(self.planes.shape, None, self.top, tag.sketch_quantum)
            mask.code(coder, tonal.optimise(hard, parts, sketch, coarse, effort.textured_cycles), parts, sketch)
            data[Stream.MOTION], learned, (predicted, _) = self._predict(
                layers.softened(sketch.codes, boundaries, special), []
            )
            memory |= learned
            parts = layers.undivided(special)
        elif way == GUIDED:
            predicted = predicted.copy()
            edges.clean(predicted, cracks.to_labels(parts, special.shape), self.quantum)

        smooth = way in (SOFT, SMOOTH)
        picture = layers.picture(self.planes.shape, predicted, self.top, self.quantum)
        found = tonal.optimise(
            self.planes, parts, picture, self.weight, effort.textured_cycles if smooth else effort.cycles, not smooth
        )
        mask.code(coder, found, parts, picture)
        texture = (
            choice.choose(self.planes, picture.codes, special, self.weight, self.quantum)
            if smooth or effort.tex_hard
            else None
        )
        layers.code_texture(coder, picture, texture)
        codes = picture.codes
        if way.mode == Mode.RESIDUAL and not data.get(Stream.CONTOURS) and texture is None and mask.is_idle(found):
            codes = predicted.copy()
        else:
            data[Stream.MASK] = streams.finish(coder, MODEL, self.backend, memory)
        return Coded(tag, data, order.leave(self.turn, codes, special, memory, motions))

    def _boundaries(self, planes: np.ndarray, weight: float) -> np.ndarray:
        labels = merging.merge(planes, self.special, weight, self.effort.prices)
        if self.effort.refinement:
            refine.refine(labels, planes, planes, weight, self.effort.refinement)
        return cracks.from_labels(labels)

    @cached_property
    def _own_boundaries(self) -> np.ndarray:
        return self._boundaries(self.planes, self.weight)

    @cached_property
    def _from_references(self) -> tuple[bytes, Memory, Prediction]:
        sources, planes = order.sources(self.turn, self.references), self.planes
        if self.special.any():
            planes = np.where(self.special, sources[0].codes.astype(np.float32), planes)
        own = search.pyramid(planes)
        estimates = [
            search.estimate(
                own,
                search.pyramid(source.codes.astype(np.float32)),
                source.motion * np.float32(1 / warp.PIXEL),
                self.weight,
            )
            for source in sources
        ]
        return self._predict(sources, estimates)

    def _predict(
        self, sources: Sequence[Source], estimates: Sequence[search.Estimate]
    ) -> tuple[bytes, Memory, Prediction]:
        advice, learned = Advice(self.planes, self.special, sources, estimates, self.weight), {}
        coder = streams.writer(FIELD_MODEL, self.backend, order.inherited(self.references), self.planes.size)
        result = prediction.code(coder, sources, self.top, self.quantum, advice)
        return streams.finish(coder, FIELD_MODEL, self.backend, learned) if advice.used else b"", learned, result
