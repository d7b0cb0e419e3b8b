"""One frame of `multiscale`: docs/spec/README.md, "A frame". Codes are int64, indexed by channel, y and x."""

from importlib import resources
from typing import NamedTuple

import numpy as np
from plain_contours import Contours
from plain_cracks import Cracks
from plain_filters import align_edges, antialias, deblock, filter_edges
from plain_mask import MaskData
from plain_motion import Field, read_skipped, weight_prediction
from plain_notation import fill
from plain_symbols import HAS_MOTION, open_stream
from plain_transform import add_residual

from mscvideo._container.records import Stream

INTRA, SOFT_INTRA, INTER, GUIDED_INTER = range(4)
with (resources.files("mscvideo._bitstream.priors") / "version1.npz").open("rb") as file:
    PRIORS = dict(np.load(file))


class Frame(NamedTuple):
    codes: np.ndarray
    hole_mask: np.ndarray
    field: Field | None
    context_state: dict
    temporal_layer: int


def qstep(p):
    return max((1024, 1149, 1290, 1448, 1625, 1825)[p % 6] << p // 6 >> 10, 16)


def refine_prediction(reader, planes, q, max_code):
    for plane in planes:
        weight_prediction(reader, plane, q, max_code)
        filter_edges(reader, plane, q, max_code)


def decode_frame(record, parameters, channels, hole_mask, references, distance, temporal_layer):
    mode, qp, skip, base_offset = record.tag & 3, record.tag >> 2 & 255, record.tag >> 10 & 1, record.tag >> 11
    q, max_code, shape = qstep(qp), parameters.max_code, (channels, *hole_mask.shape)
    closest = max(reversed(references), key=lambda frame: frame.temporal_layer, default=None)
    context_state = {name: each.copy() for name, each in (closest.context_state if closest else PRIORS).items()}
    context_state.setdefault("taps", np.zeros(16, np.int64))

    def opened(stream, model):
        data = record.streams.get(stream, b"")
        return open_stream(data, parameters.backend, context_state[model]), bool(data)

    motion, has_motion = opened(Stream.MOTION, "motion")
    contours, has_contours = opened(Stream.CONTOURS, "brief contours" if parameters.fast_contours else "contours")
    mask, has_mask = opened(Stream.MASK, "mask")

    skipped = (
        read_skipped(motion, *hole_mask.shape, len(references) - 1)
        if skip and has_motion
        else np.zeros(hole_mask.shape)
    )
    uncoded = hole_mask | (skipped > 0)

    prediction = field = None
    if mode in (INTER, GUIDED_INTER):
        field = Field([frame.codes for frame in references], distance)
        if has_motion and motion.one(HAS_MOTION):
            field.read(motion, closest.field, q)
        prediction, field = field.predict(), field if field.cells else None
        if has_motion:
            refine_prediction(motion, prediction, q, max_code)

    cracks = Cracks(uncoded)
    if has_contours and mode != INTER:
        Contours(contours, cracks, prediction, q, parameters.fast_contours).read()
    segments = cracks.segments()

    if prediction is not None and not has_mask:
        codes = prediction
    else:
        if mode == SOFT_INTRA:
            prediction = MaskData(mask, shape, None, qstep(min(qp + 3 * base_offset, 138)), max_code).read(segments)
            fill(prediction, uncoded)
            antialias(prediction, cracks)
            if has_motion:
                refine_prediction(motion, prediction, q, max_code)
            segments = Cracks(uncoded).segments()
        elif mode == GUIDED_INTER:
            align_edges(prediction, segments, q)
        codes = MaskData(mask, shape, prediction, q, max_code).read(segments)
        if mode in (SOFT_INTRA, INTER):
            add_residual(mask, codes, q, max_code)
            deblock(mask, codes, uncoded, context_state["taps"], q, max_code)

    for number, frame in enumerate(references, 1):
        codes = np.where(skipped == number, frame.codes, codes)
    fill(codes, hole_mask)
    return Frame(codes, hole_mask, field, context_state, temporal_layer)
