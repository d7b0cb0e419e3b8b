"""One frame of `multiscale`: docs/spec/README.md, "A frame". Codes are int64, indexed by channel, y and x."""

from importlib import resources
from typing import NamedTuple

import numpy as np
import plain_geometry
from plain_cameras import read_lens, read_poses
from plain_contours import Contours
from plain_cracks import Cracks
from plain_filters import align_edges, antialias, deblock, filter_edges
from plain_hybrid import Channel, Guide
from plain_hybrid_model import ARCHIVE
from plain_mask import MaskData
from plain_motion import Field, read_skipped, weight_prediction
from plain_notation import fill
from plain_symbols import HAS_MOTION, open_stream
from plain_transform import add_residual

from mscvideo._container.records import Stream

INTRA, SOFT_INTRA, INTER, GUIDED_INTER, HYBRID, LAYERED, SHARP = range(7)
MODES = {1: (INTRA, SOFT_INTRA, INTER, GUIDED_INTER), 2: (INTRA, HYBRID, LAYERED, GUIDED_INTER)}
with (resources.files("mscvideo._bitstream.priors") / "version1.npz").open("rb") as file:
    PRIORS = dict(np.load(file)) | {"hybrid": ARCHIVE["hybrid"]}
for archive in ("warped.npz", "sharp.npz", "fast.npz"):
    with (resources.files("mscvideo._bitstream.priors") / archive).open("rb") as file:
        PRIORS |= dict(np.load(file))


class Frame(NamedTuple):
    codes: np.ndarray
    hole_mask: np.ndarray
    field: Field | None
    context_state: dict
    temporal_layer: int
    distance: tuple
    blocks: list  # for each channel of a frame of blocks, the block of each cell
    poses: dict  # those that a warped frame keeps, each with its parts, by the number of their reference


def qstep(p):
    return max((1024, 1149, 1290, 1448, 1625, 1825)[p % 6] << p // 6 >> 10, 16)


def refine_prediction(reader, planes, q, max_code):
    for plane in planes:
        weight_prediction(reader, plane, q, max_code)
        filter_edges(reader, plane, q, max_code)


def guide_for(channel, references, closest):
    if not (closest and closest.blocks):
        return Guide({})
    s = int(len(references) == 2 and closest is references[0])
    return Guide(closest.blocks[channel], s, closest.distance[s])


def decode_frame(version, record, parameters, channels, hole_mask, references, distance, temporal_layer, chosen):
    mode = MODES[version][record.tag & 3]
    qp, skip, base_offset = record.tag >> 2 & 255, record.tag >> 10 & 1, record.tag >> 11 & 15
    warped = version == 2 and mode == GUIDED_INTER and base_offset
    if mode == HYBRID and base_offset:
        mode, base_offset = SHARP, base_offset - 1
    own = "warped " if warped else "sharp " if mode == SHARP else ""
    q, max_code, shape = qstep(qp), parameters.max_code, (channels, *hole_mask.shape)
    closest = max(reversed(references), key=lambda frame: frame.temporal_layer, default=None)
    context_state = {name: each.copy() for name, each in (closest.context_state if closest else PRIORS).items()}
    context_state.setdefault("taps", np.zeros(16, np.int64))

    def opened(stream, model):
        data = record.streams.get(stream, b"")
        backend = "context" if warped or model.startswith("sharp") else parameters.backend
        return open_stream(data, backend, context_state[model]), bool(data)

    fast_contours = parameters.fast_contours and not own
    fast_mask = parameters.fast_mask and not own
    contour_model = "brief contours" if fast_contours else own + "contours"
    motion, has_motion = opened(Stream.MOTION, "geometry" if warped else "motion")
    contours, has_contours = opened(Stream.CONTOURS, contour_model)
    mask, has_mask = opened(Stream.MASK, "fast mask" if fast_mask else own + "mask")

    skipped = (
        read_skipped(motion, *hole_mask.shape, len(references) - 1)
        if skip and (has_motion or warped)
        else np.zeros(hole_mask.shape)
    )
    uncoded = hole_mask | (skipped > 0)

    prediction, field, poses, cracks = None, None, {}, Cracks(uncoded)
    if warped:
        lens, poses = read_lens(motion, context_state), read_poses(motion, references, closest, distance, chosen)
        prediction, unseen = plain_geometry.predict(motion, references, lens, poses, parameters, uncoded, q)
        cracks.wall_in(unseen)
    elif mode in (INTER, GUIDED_INTER):
        field = Field([frame.codes for frame in references], distance)
        if has_motion and motion.one(HAS_MOTION):
            field.read(motion, closest.field, q)
        prediction, field = field.predict(), field if field.cells else None
        if has_motion:
            refine_prediction(motion, prediction, q, max_code)

    if has_contours and mode not in (INTER, HYBRID):
        Contours(contours, cracks, prediction, q, fast_contours).read()
    segments = cracks.segments()

    def base_layer():
        planes = MaskData(mask, shape, None, qstep(min(qp + 3 * base_offset, 138)), max_code, fast_mask).read(segments)
        fill(planes, uncoded)
        if mode == SHARP:
            return planes
        antialias(planes, cracks)
        if has_motion:
            refine_prediction(motion, planes, q, max_code)
        return planes

    blocks = []
    if mode in (HYBRID, LAYERED, SHARP):
        samples = open_stream(record.streams.get(Stream.SAMPLES, b""), "context", context_state[own + "hybrid"])
        codes, base = np.zeros(shape, np.int64), None if mode == HYBRID else base_layer()
        for c in range(channels):
            if mode != HYBRID:
                given = [base[c]], (-1, -1), 7, Guide({})
            else:
                T = temporal_layer + 1 if references else 0
                given = [frame.codes[c] for frame in references], distance, T, guide_for(c, references, closest)
            channel = Channel(samples, hole_mask.shape, q, max_code, *given)
            codes[c] = channel.read()
            blocks.append(channel.cells)
    elif prediction is not None and not has_mask:
        codes = prediction
    else:
        if mode == SOFT_INTRA:
            prediction = base_layer()
            segments = Cracks(uncoded).segments()
        elif mode == GUIDED_INTER and not warped:
            align_edges(prediction, segments, q)
        codes = MaskData(mask, shape, prediction, q, max_code, fast_mask).read(segments)
        if mode in (SOFT_INTRA, INTER):
            add_residual(mask, codes, q, max_code)
            deblock(mask, codes, uncoded, context_state["taps"], q, max_code)

    for number, frame in enumerate(references, 1):
        codes = np.where(skipped == number, frame.codes, codes)
    if not blocks:
        fill(codes, hole_mask)
    return Frame(codes, hole_mask, field, context_state, temporal_layer, distance, blocks, {} if chosen else poses)
