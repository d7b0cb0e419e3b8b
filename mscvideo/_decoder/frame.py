"""Rebuilds one frame of the multiscale operator."""

from collections.abc import Mapping, Sequence

import numpy as np

from mscvideo._container.records import Stream
from mscvideo._entropy import streams
from mscvideo._errors import FormatError
from mscvideo._motion import edges, prediction
from mscvideo._operators.multiscale import mask
from mscvideo._operators.multiscale.mask import NO_MASK
from mscvideo._operators.multiscale.nodes import FIELD_MODEL, MODEL
from mscvideo._segmentation import contours, cracks
from mscvideo._segmentation.cracks import Segments
from mscvideo._syntax import layers, order
from mscvideo._syntax.order import Reference, Turn
from mscvideo._syntax.parameters import Mode, Parameters, Tag


def decode(
    data: Mapping[Stream, bytes],
    tag: Tag,
    parameters: Parameters,
    special: np.ndarray,
    channels: int,
    turn: Turn,
    references: Sequence[Reference],
) -> tuple[Reference, Segments]:
    backend, top, memory = parameters.backend, parameters.scale.top, order.inherited(references)
    shape, limit = (channels, *special.shape), 64 * channels * special.size + 4096

    def predict(sources: Sequence[prediction.Source]) -> prediction.Prediction:
        if not data.get(Stream.MOTION):
            return prediction.expected(sources, tag.quantum)
        return prediction.code(
            streams.reader(data[Stream.MOTION], FIELD_MODEL, backend, memory, limit), sources, top, tag.quantum
        )

    predicted, motions = None, []
    if tag.mode in (Mode.RESIDUAL, Mode.GUIDED):
        if not references:
            raise FormatError("a frame is predicted, but has no reference")
        predicted, motions = predict(order.sources(turn, references))
    boundaries = contours.read(data.get(Stream.CONTOURS, b""), special, backend, memory, layers.guide(tag, predicted))
    parts = shown = cracks.segments(boundaries, special)
    if predicted is not None and not data.get(Stream.MASK):
        return order.leave(turn, predicted, special, memory, motions), shown

    coder = streams.reader(data.get(Stream.MASK, b""), MODEL, backend, memory, limit)
    if tag.mode == Mode.SOFT:
        sketch = layers.picture(shape, None, top, tag.sketch_quantum)
        mask.code(coder, NO_MASK, parts, sketch)
        predicted = predict(layers.softened(sketch.codes, boundaries, special)).codes
        parts = layers.undivided(special)
    elif predicted is not None and tag.mode == Mode.GUIDED:
        edges.clean(predicted, cracks.to_labels(parts, special.shape), tag.quantum)
    picture = layers.picture(shape, predicted, top, tag.quantum)
    mask.code(coder, NO_MASK, parts, picture)
    layers.code_texture(coder, picture, None)
    return order.leave(turn, picture.codes, special, memory, motions), shown
