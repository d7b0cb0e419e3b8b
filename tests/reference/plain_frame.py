"""docs/spec/README.md, "A frame". Codes are int64, indexed by channel, y and x."""

import itertools
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from plain_contours import Contours
from plain_cracks import Cracks
from plain_mask import MaskData
from plain_motion import Field, read_held
from plain_notation import fill
from plain_retouching import retouch
from plain_symbols import MOVED, open_stream
from plain_texture import add_blocks, smooth

from mscvideo._container.records import Stream

ALONE, SOFT, RESIDUAL, GUIDED = range(4)
with (resources.files("mscvideo._bitstream.priors") / "version1.npz").open("rb") as file:
    PRIORS = dict(np.load(file))


class Frame(NamedTuple):
    codes: np.ndarray
    holes: np.ndarray
    field: Field | None
    memory: dict
    depth: int


def quantum(p):
    return max((1024, 1149, 1290, 1448, 1625, 1825)[p % 6] << p // 6 >> 10, 16)


def decode_frame(record, parameters, channels, holes, references, now, depth):
    mode, pitch, holding, sketch = record.tag & 3, record.tag >> 2 & 255, record.tag >> 10 & 1, record.tag >> 11
    q, top, shape = quantum(pitch), parameters.top, (channels, *holes.shape)
    closest = max(reversed(references), key=lambda frame: frame.depth, default=None)
    memory = {name: each.copy() for name, each in (closest.memory if closest else PRIORS).items()}
    memory.setdefault("taps", np.zeros(16, np.int64))

    def opened(stream, model):
        data = record.streams.get(stream, b"")
        return open_stream(data, parameters.backend, memory[model]), bool(data)

    motion, has_motion = opened(Stream.MOTION, "motion")
    contours, has_contours = opened(Stream.CONTOURS, "brief contours" if parameters.brief else "contours")
    mask, has_mask = opened(Stream.MASK, "mask")

    held = read_held(motion, *holes.shape, len(references) - 1) if holding and has_motion else np.zeros(holes.shape)
    absent = holes | (held > 0)

    prediction = field = None
    if mode in (RESIDUAL, GUIDED):
        field = Field([frame.codes for frame in references], now)
        if has_motion and motion.one(MOVED):
            field.read(motion, closest.field, q)
        prediction, field = field.predict(), field if field.cells else None
        if has_motion:
            retouch(motion, prediction, q, top)

    cracks = Cracks(absent)
    if has_contours and mode != RESIDUAL:
        Contours(contours, cracks, prediction, q, parameters.brief).read()
    segments = cracks.segments()

    if prediction is not None and not has_mask:
        codes = prediction
    else:
        if mode == SOFT:
            prediction = MaskData(mask, shape, None, quantum(min(pitch + 3 * sketch, 138)), top).read(segments)
            fill(prediction, absent)
            soften(prediction, cracks)
            if has_motion:
                retouch(motion, prediction, q, top)
            segments = Cracks(absent).segments()
        elif mode == GUIDED:
            clean(prediction, segments, q)
        codes = MaskData(mask, shape, prediction, q, top).read(segments)
        if mode in (SOFT, RESIDUAL):
            add_blocks(mask, codes, q, top)
            smooth(mask, codes, absent, memory["taps"], q, top)

    for number, frame in enumerate(references, 1):
        codes = np.where(held == number, frame.codes, codes)
    fill(codes, holes)
    return Frame(codes, holes, field, memory, depth)


def soften(planes, cracks):
    if min(planes.shape[1:]) < 5:
        return
    changes = sliding_window_view(cracks.touched()[1:-1, 1:-1], (4, 4)).any((2, 3))
    around, weights = sliding_window_view(planes, (5, 5), (1, 2)), np.array([2, 8, 12, 8, 2])
    a, b, s = around.min((3, 4)), around.max((3, 4)), around @ weights @ weights
    np.copyto(planes[:, 2:-2, 2:-2], np.clip((18 * s >> 9) - 10 * (a + b) >> 4, a, b), where=changes)


def clean(planes, segments, q):
    _, height, width = planes.shape
    labels, depths, queue = np.full((height, width), -1), np.full((height, width), 3), []
    for label, runs in enumerate(segments):
        for y, begin, stop in runs:
            labels[y, begin:stop] = label

    def enlist(y, x, depth):
        if 0 < y < height - 1 and 0 < x < width - 1 and depths[y, x] == 3:
            depths[y, x] = depth
            queue.append((y, x))

    for y, x in itertools.product(range(1, height), range(1, width)):
        for other in (y, x - 1), (y - 1, x):
            if labels[y, x] != labels[other]:
                enlist(y, x, 0)
                enlist(*other, 0)
    for y, x in queue:
        if depths[y, x] == 2:
            break
        for other in (y - 1, x), (y, x - 1), (y, x + 1), (y + 1, x):
            enlist(*other, depths[y, x] + 1)
    for y, x in reversed(queue):
        around = np.s_[y - 1 : y + 2, x - 1 : x + 2]
        deeper = (labels[around] == labels[y, x]) & (depths[around] > depths[y, x])
        for plane in planes:
            n, s = deeper.sum(), plane[around][deeper].sum()
            if abs(plane[y, x] * n - s) > q // 4 * n:
                plane[y, x] = s // n
