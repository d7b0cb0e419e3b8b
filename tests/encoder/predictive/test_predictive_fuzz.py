"""Damaged payloads give frames or a FormatError. Set MSCVIDEO_FUZZ_CASES, and NUMBA_BOUNDSCHECK=1, for a long run."""

import os
import random

import numpy as np
import pytest
from predictive_clips import DTYPES, VARIANTS, decode, encode, forced, layout_of, random_bits, scene

from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._bitstream.values import holes, patches
from mscvideo._container.records import FrameRecord, Stream
from mscvideo._encoder.hole_layers import encode_holes
from mscvideo._encoder.patching import encode_patches
from mscvideo._errors import FormatError
from mscvideo._invalid import find_holes

CASES = int(os.environ.get("MSCVIDEO_FUZZ_CASES", 600))
pytestmark = pytest.mark.filterwarnings("error")


def mutated(data, rng):
    data = bytearray(data)
    at = min(rng.randrange(len(data) + 1), rng.choice([3, 12, len(data)]))
    filler = rng.choice([rng.randbytes(40), bytes(40), b"\xff" * 40])[: rng.choice([1, 1, 2, 9, 40])]
    match rng.randrange(5):
        case 0 if at < len(data):
            data[at] ^= 1 << rng.randrange(8)
        case 1:
            del data[at : at + rng.choice([1, len(data)])]
        case 2:
            data[at:at] = filler
        case _:
            data[at : at + len(filler)] = filler
    return bytes(data)


def damaged(chunk, rng):
    records = list(chunk.records)
    for _ in range(rng.choice([1, 1, 2, 4])):
        tag, streams = records[i := rng.randrange(len(records))]
        stream = rng.choice([Stream.SAMPLES, Stream.SAMPLES, Stream.HOLES, Stream.PATCHES])
        match rng.randrange(12):
            case 0:
                records[i] = FrameRecord(rng.randrange(7), streams)
            case 1:
                records[i] = rng.choice(records)
            case 2:
                chunk = chunk._replace(parameters=bytes([rng.randrange(8), rng.choice([0, 1, 1, 2])]))
            case _:
                records[i] = FrameRecord(tag, streams | {stream: mutated(streams[stream], rng)})
    return chunk._replace(records=records)


def clips():
    for dtype in DTYPES:
        for shape in (5, 9), (18, 3, 2):
            clip = scene(dtype, shape)
            clip[1, 2] = random_bits(dtype, clip[1, 2].shape)
            yield clip


def survives(work):
    try:
        work()
    except FormatError:
        return False
    return True


def test_predictive_packets():
    rng, intact = random.Random(0), []
    for i, clip in enumerate(clips()):
        for j, target in enumerate([{}, {"max_error": 0.01}, {"max_error": 1e-3, "inverse": True}]):
            options = VARIANTS[(i + j) % len(VARIANTS)] | target
            intact.append((encode(clip, **options)[0][0], layout_of(clip)))
        for model in (
            SampleModel.FULL,
            SampleModel.EXTENDED,
            SampleModel.DENSE,
            SampleModel.DEEP,
            SampleModel.INTERLEAVED,
            SampleModel.COMPACT,
            SampleModel.COMPACT_FAST,
        ):
            with forced(model):
                intact.append((encode(clip)[0][0], layout_of(clip)))
    outcomes = set()
    for _ in range(CASES):
        chunk, layout = rng.choice(intact)
        layout = rng.choice(intact)[1] if rng.random() < 0.05 else layout
        outcomes.add(survives(lambda chunk=chunk, layout=layout: decode([damaged(chunk, rng)], layout)))
    assert outcomes == {False, True}


def test_holes_and_patches():
    rng, intact = random.Random(1), []
    for clip in clips():
        frame, lossy, layout = clip[1], clip[0], layout_of(clip)
        mask = np.random.default_rng(0).random(frame.shape[:2]) < 0.6
        for before in None, mask, ~mask:
            data = encode_holes(frame, mask, before)
            intact.append((data, lambda data, layout=layout, before=before: holes.read(data, layout, before)))
        for bound, inverse in (0.3, False), (1e-5, True):
            data = encode_patches(frame, lossy.copy(), find_holes(frame, None), bound, inverse)
            intact.append((data, lambda data, lossy=lossy: patches.apply(data, lossy.copy())))
    outcomes = set()
    for _ in range(CASES):
        data, read = rng.choice(intact)
        outcomes.add(survives(lambda data=data, read=read: read(mutated(data, rng))))
    assert outcomes == {False, True}
