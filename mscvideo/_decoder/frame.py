"""Rebuilds one frame of the multiscale operator."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._container.records import Stream
from mscvideo._entropy import streams
from mscvideo._entropy.streams import Memory
from mscvideo._errors import FormatError
from mscvideo._motion import edges, held, prediction, tree
from mscvideo._operators.multiscale import mask
from mscvideo._operators.multiscale.data import NO_MASK
from mscvideo._segmentation import contours, cracks, turns
from mscvideo._segmentation.cracks import Segments
from mscvideo._segmentation.turns import Guide
from mscvideo._syntax import layers, order
from mscvideo._syntax.order import Reference, Turn
from mscvideo._syntax.parameters import Mode, Parameters, Tag
from mscvideo._texture import blocks


class Outlines(NamedTuple):
    boundaries: np.ndarray
    parts: Segments
    learned: Memory


def stands_alone(tag: Tag) -> bool:
    """Whether a frame's contours need no more of its references than their own contours."""
    return tag.mode in (Mode.ALONE, Mode.SOFT) and not tag.holding


def outlines(
    data: Mapping[Stream, bytes],
    parameters: Parameters,
    absent: np.ndarray,
    memory: Memory,
    guide: Guide = contours.NO_GUIDE,
) -> Outlines:
    learned = {model.name: memory[model.name] for model in (turns.MODEL, turns.BRIEF_MODEL) if model.name in memory}
    boundaries = contours.read(
        data.get(Stream.CONTOURS, b""), absent, parameters.backend, learned, guide, parameters.brief
    )
    return Outlines(boundaries, cracks.segments(boundaries, absent), learned)


def decode(
    data: Mapping[Stream, bytes],
    tag: Tag,
    parameters: Parameters,
    special: np.ndarray,
    channels: int,
    turn: Turn,
    references: Sequence[Reference],
    early: Outlines | None,
) -> tuple[Reference, Segments]:
    backend, top, memory = parameters.backend, parameters.scale.top, order.inherited(references)
    shape, limit = (channels, *special.shape), 64 * channels * special.size + 4096
    side = streams.reader(data[Stream.MOTION], tree.MODEL, backend, memory, limit) if data.get(Stream.MOTION) else None
    if not references and (tag.holding or tag.mode in (Mode.RESIDUAL, Mode.GUIDED)):
        raise FormatError("a frame is predicted, but has no reference")
    absent, kept = special, None
    if tag.holding and side:
        tiles = np.zeros(held.shape(*special.shape), np.uint8)
        held.code(side, tiles, len(references))
        kept = held.pixels(tiles, *special.shape)
        absent = special | (kept > 0)

    predicted, motion = None, None
    if tag.mode in (Mode.RESIDUAL, Mode.GUIDED):
        neighbours = order.neighbours(turn, references)
        motion = prediction.code_motion(side, neighbours, tag.quantum) if side else None
        predicted = prediction.moved(neighbours, motion)
        if side:
            prediction.code_retouching(side, predicted, top, tag.quantum)
    if tag.mode == Mode.RESIDUAL:
        parts = shown = layers.undivided(absent)
    else:
        boundaries, parts, learned = early or outlines(data, parameters, absent, memory, layers.guide(tag, predicted))
        memory |= learned
        shown = parts

    if predicted is not None and not data.get(Stream.MASK):
        codes = predicted
    else:
        coder = streams.reader(data.get(Stream.MASK, b""), blocks.MODEL, backend, memory, limit)
        if tag.mode == Mode.SOFT:
            sketch = layers.picture(shape, None, top, tag.sketch_quantum)
            mask.code(coder, NO_MASK, parts, sketch)
            predicted, parts = layers.softened(sketch.codes, boundaries, absent), layers.undivided(absent)
            if side:
                prediction.code_retouching(side, predicted, top, tag.quantum)
        elif predicted is not None and tag.mode == Mode.GUIDED:
            edges.clean(predicted, cracks.to_labels(parts, absent.shape), tag.quantum)
        picture = layers.picture(shape, predicted, top, tag.quantum)
        mask.code(coder, NO_MASK, parts, picture)
        codes = picture.codes
        if tag.mode in (Mode.SOFT, Mode.RESIDUAL):
            layers.code_texture(coder, picture, None)
            codes = layers.code_smoothing(coder, picture, absent, memory, None)
    if kept is not None:
        held.restore(codes, kept, [reference.codes for reference in references])
    return order.leave(turn, codes, special, memory, motion), shown
