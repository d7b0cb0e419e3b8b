"""Rebuilds one frame of the multiscale operator."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream import coding_order, layers
from mscvideo._bitstream.coding_order import Reference, Turn
from mscvideo._bitstream.contours import chain_codes, contexts, cracks
from mscvideo._bitstream.contours.contexts import Guide
from mscvideo._bitstream.contours.cracks import Segments
from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.streams import Memory
from mscvideo._bitstream.filters import antialias
from mscvideo._bitstream.motion import motion_field, prediction, skip
from mscvideo._bitstream.operators.multiscale import mask_data
from mscvideo._bitstream.operators.multiscale.data import NO_MASK
from mscvideo._bitstream.parameters import Mode, Parameters, Tag
from mscvideo._bitstream.transform import blocks
from mscvideo._container.records import Stream
from mscvideo._errors import FormatError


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
    guide: Guide = chain_codes.NO_GUIDE,
) -> Outlines:
    learned = {
        model.name: memory[model.name] for model in (contexts.MODEL, contexts.BRIEF_MODEL) if model.name in memory
    }
    boundaries = chain_codes.read(
        data.get(Stream.CONTOURS, b""), absent, parameters.backend, learned, guide, parameters.brief
    )
    return Outlines(boundaries, cracks.segments(boundaries, absent), learned)


def decode(
    data: Mapping[Stream, bytes],
    tag: Tag,
    parameters: Parameters,
    hole_mask: np.ndarray,
    channels: int,
    turn: Turn,
    references: Sequence[Reference],
    early: Outlines | None,
) -> tuple[Reference, Segments]:
    backend, top, memory = parameters.backend, parameters.scale.max_code, coding_order.inherited(references)
    shape, limit = (channels, *hole_mask.shape), 64 * channels * hole_mask.size + 4096
    side = (
        streams.reader(data[Stream.MOTION], motion_field.MODEL, backend, memory, limit)
        if data.get(Stream.MOTION)
        else None
    )
    if not references and (tag.holding or tag.mode in (Mode.RESIDUAL, Mode.GUIDED)):
        raise FormatError("a frame is predicted, but has no reference")
    absent, kept = hole_mask, None
    if tag.holding and side:
        tiles = np.zeros(skip.shape(*hole_mask.shape), np.uint8)
        skip.code(side, tiles, len(references))
        kept = skip.pixels(tiles, *hole_mask.shape)
        absent = hole_mask | (kept > 0)

    predicted, motion = None, None
    if tag.mode in (Mode.RESIDUAL, Mode.GUIDED):
        neighbours = coding_order.neighbours(turn, references)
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
            mask_data.code(coder, NO_MASK, parts, sketch)
            predicted, parts = layers.softened(sketch.codes, boundaries, absent), layers.undivided(absent)
            if side:
                prediction.code_retouching(side, predicted, top, tag.quantum)
        elif predicted is not None and tag.mode == Mode.GUIDED:
            antialias.clean(predicted, cracks.to_labels(parts, absent.shape), tag.quantum)
        picture = layers.picture(shape, predicted, top, tag.quantum)
        mask_data.code(coder, NO_MASK, parts, picture)
        codes = picture.codes
        if tag.mode in (Mode.SOFT, Mode.RESIDUAL):
            layers.code_texture(coder, picture, None)
            codes = layers.code_smoothing(coder, picture, absent, memory, None)
    if kept is not None:
        skip.restore(codes, kept, [reference.codes for reference in references])
    return coding_order.leave(turn, codes, hole_mask, memory, motion), shown
