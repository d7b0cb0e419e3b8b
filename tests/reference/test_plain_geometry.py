"""The package and the pages agree on cameras that no encoder would choose. MSCVIDEO_FUZZ_CASES sets how many cases."""

import os
import random
from types import SimpleNamespace

import numpy as np
import plain_cameras
import plain_decoder
import plain_frame
import pytest
from plain_cameras import FLAGS, KNOWN_PART, LENS, NEW_PART, PART_FLAGS
from plain_symbols import open_stream
from recorder import Recorder

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.frame import Choices, code_frame
from mscvideo._bitstream.frame_header import FrameHeader
from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.frame_streams import StreamReader
from mscvideo._bitstream.geometry import prediction
from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.references import Reference
from mscvideo._container.records import Chunk, FrameRecord, Layout, Method, Stream
from mscvideo._decoder.segments import SegmentsDecoder
from mscvideo._workers import Workers

CASES = int(os.environ.get("MSCVIDEO_FUZZ_CASES", 1000))
SHAPES = [(2, 2), (2, 41), (35, 2), (3, 8), (5, 9), (9, 15), (17, 16), (16, 17), (18, 24), (10, 25), (12, 32), (34, 33)]
RANGES = [(0.5, 4.4), (1, 1.999999), (300, 9000), (1e-30, 9e29), (1e6, 1e6 + 1e-3), (7, 7)]
WARPED, SKIP, LIMIT, DOUBLE = 3 | 1 << 11, 1 << 10, 2**24, np.dtype("f8")


def any_size(rng, limit):
    """Each bit length is as likely as the next, and the limit itself is common."""
    return rng.choice([limit, *[min(int(2 ** rng.uniform(0, limit.bit_length())), limit)] * 5])


def any_number(rng):
    return rng.choice([-1, 1]) * any_size(rng, LIMIT)


def invented_lens(rng, wildness, log):
    def either(ordinary, extreme):
        return extreme if rng.random() < wildness else ordinary

    focal = either(rng.randint(10, 60), any_size(rng, 2**16))
    stretch = either(rng.randint(0, 3), any_size(rng, 2**16) - focal) if focal < 2**15 else 1 - any_size(rng, focal)
    centre_and_offset = [either(rng.randint(-9, 9), any_number(rng)) for _ in range(3)]
    octave = either(rng.randint(0, 3) + 20 * (not log), rng.randint(0, 31))
    return [rng.randint(0, 1), rng.randint(0, 2), focal, stretch, *centre_and_offset, octave, rng.randint(0, 7)]


def invented_pose(rng, wildness, lens):
    """An ordinary one moves pixels by `pace` or so."""
    pace = rng.choice([0, 0.4, 2, 2, 6, 20]) * 2**lens.precision
    return [any_number(rng) if rng.random() < wildness / 2 else round(rng.gauss(0, pace)) for _ in range(6)]


def invented_box(rng, shape):
    limits = -(-shape[1] // 8), -(-shape[0] // 8), 256
    ends = [sorted(rng.sample(range(limit + 1), 2)) if rng.random() < 0.7 else (0, limit) for limit in limits]
    return [start for start, _ in ends] + [stop - start for start, stop in ends]


def bits_of_wide(number):
    if not number:
        return [0]
    digits = [int(digit) for digit in f"{abs(number):b}"[1:]]
    return [1, number < 0, *[1] * len(digits), *[0] * (len(digits) < 30), *digits]


class Inventor(Recorder):
    """Makes up cameras that a reader accepts, skipped tiles and a selection."""

    def __init__(self, model, rng, log, lens, shape):
        super().__init__(model)
        self.rng, self.log, self.planned, self.lens, self.shape = rng, log, [], lens, shape
        self.wildness, self.chance = rng.choice([0, 0, 0.1, 0.3, 0.9]), rng.choice([0.3, 0.6, 0.95])

    def invent(self):
        return self.planned.pop(0) if self.planned else self.rng.random() < self.chance

    def one(self, topic):
        assert topic == FLAGS
        return self.numbers(topic, [0], [self.rng.choice([0, 0, 0, 1, 2])])[0]

    def number_from(self, low, high):
        return self.numbers(PART_FLAGS, [0], [min(self.rng.randint(low, high) for _ in range(2))])[0]

    def numbers(self, topic, expected, wanted=None):
        if topic == LENS:
            wanted = self.lens[:] = invented_lens(self.rng, self.wildness, self.log)
        wanted = wanted or invented_pose(self.rng, self.wildness, plain_cameras.Lens(*self.lens))
        if topic in (NEW_PART, KNOWN_PART):
            wanted = invented_box(self.rng, self.shape) + wanted
        self.planned = [b for new, old in zip(wanted, expected, strict=True) for b in bits_of_wide(new - old)]
        assert plain_cameras.added(expected, self.list(topic, len(wanted))) == wanted
        return wanted


def invent_motion_streams(rng, log, shape, monkeypatch):
    """The plain decoder then makes up each stream that is not bytes, and leaves its Inventor there."""
    last_lens = []

    def opened(data, backend, model):
        if isinstance(data, bytes):
            return open_stream(data, backend, model)
        data.inventor = Inventor(model, rng, log, last_lens, shape)
        return data.inventor

    monkeypatch.setattr(plain_frame, "open_stream", opened)
    monkeypatch.setattr(plain_cameras, "numbers", Inventor.numbers)
    monkeypatch.setattr(plain_cameras, "number_from", Inventor.number_from)


def write_motion_streams(records):
    for _, streams in records:
        if not isinstance(streams[Stream.MOTION], bytes):
            streams[Stream.MOTION] = streams[Stream.MOTION].inventor.stream()


def invented_parameters(rng, domain, choices=b""):
    """The domain is 0 for linear, 1 for inverse and 2 for logarithmic. Doubles keep every bit of the codes."""
    low, high = rng.choice(RANGES[:3] * 3 + RANGES + [(0, 1), (-3, 0.9)] * 2 * (domain == 0))
    flags, more = rng.choice([0, 3]) << 3 | (domain == 1) << 5, (domain == 2) | bool(choices) << 1
    return bytes([flags]) + np.array([low, high], "<f8").tobytes() + bytes([more] * bool(more)) + choices


def invented_record(rng, tag, chance):
    """`chance` is that of having contours, and of having mask data."""
    streams = {each: rng.randbytes(12) for each in (Stream.CONTOURS, Stream.MASK) if rng.random() < chance}
    streams[Stream.MOTION] = SimpleNamespace() if tag & WARPED == WARPED else rng.randbytes(9)
    streams[Stream.SAMPLES] = rng.randbytes(20)
    return FrameRecord(tag | rng.choice([0, 138, *rng.choices(range(60, 126), k=8)]) << 2, streams)


def invented_holes(rng, shape):
    y, x = np.indices(shape)
    specks = np.random.default_rng(rng.getrandbits(32)).random(shape) < rng.choice([0] * 6 + [0.01, 0.01, 0.4, 1])
    return specks | (np.hypot(y - rng.randrange(shape[0]), x - rng.randrange(shape[1])) < rng.choice([0, 0, 3, 12]))


def invented_codes(rng, shape, max_code):
    """Overlapping slopes, of which some are bent, rough, or at an end of the range."""
    (y, x), codes, noise = np.indices(shape), np.zeros(shape), np.random.default_rng(rng.getrandbits(32))
    for radius in 10**6, *rng.choices([0, 1, 3, 8, 15], k=4):
        dy, dx = y - rng.randrange(shape[0]), x - rng.randrange(shape[1])
        tilt = rng.choice([0, 1e-4, 0.003, 0.03]) * (rng.gauss(0, 1) * dy + rng.gauss(0, 1) * dx)
        rough = rng.choice([0, 0, 0, 1e-5]) * dx * dy + rng.choice([0] * 5 + [1e-4, 0.02, 1]) * noise.normal(size=shape)
        codes = np.where(np.hypot(dy, dx) < radius, rng.uniform(-0.1, 1.1) + tilt + rough, codes)
    return np.rint(codes.clip(0, 1) * max_code).astype(np.int32)[None]


@pytest.fixture(autouse=True)
def dirty_memory(monkeypatch):
    """Fills with noise the planes that the decoder does not clear."""
    rng = np.random.default_rng(0)
    monkeypatch.setattr(prediction, "recycled_plane", lambda count: rng.integers(-(2**31), 2**31, count, np.int32))


def compare_frame(seed, shape, monkeypatch):
    rng = random.Random(seed)
    data = invented_parameters(rng, seed // len(SHAPES) % 3)
    plain, parameters = plain_decoder.Parameters(data, DOUBLE, 1), Parameters.unpack(data, DOUBLE, 1, 2)
    entry = rng.choice([CodingOrderEntry(1, (0,), 1), CodingOrderEntry(1, (0, 2), 2)])
    pictures = [(invented_codes(rng, shape, plain.max_code), invented_holes(rng, shape)) for _ in entry.references]
    if rng.random() < 0.5:
        pictures[-1] = pictures[0]
    hole_mask, record = invented_holes(rng, shape), invented_record(rng, WARPED | SKIP * (rng.random() < 0.1), 0.3)

    invent_motion_streams(rng, plain.log, shape, monkeypatch)
    references = [plain_frame.Frame(*each, None, plain_frame.PRIORS, 0, (-1, -1), [], {}) for each in pictures]
    expected = plain_frame.decode_frame(2, record, plain, 1, hole_mask, references, entry.distances, entry.layer, False)
    write_motion_streams([record])

    references = [Reference(*each, {}, None, (-1, -1), 0) for each in pictures]
    frame = Frame(FrameHeader.unpack(record.tag, 2), 1, hole_mask, parameters.scale, entry, references)
    decoded, _ = code_frame(frame, StreamReader(record.streams, parameters, hole_mask.size, frame.header), Choices())
    assert np.array_equal(decoded.codes, expected.codes), f"seed {seed}"
    assert np.array_equal(decoded.contexts["geometry"], expected.context_state["geometry"].ravel()), f"seed {seed}"


@pytest.mark.parametrize("first", range(len(SHAPES)), ids=[f"{height}x{width}" for height, width in SHAPES])
def test_invented_cameras_and_selections_give_the_same_codes(first, monkeypatch):
    for seed in range(first, CASES // 4, len(SHAPES)):
        compare_frame(seed, SHAPES[first], monkeypatch)


def invented_packet(rng, domain, count, continued):
    """A group begins with blocks, since random bytes give those the most varied picture."""
    order, choices, records = [number for number, *_ in plain_decoder.coding_order(count, continued)], [], []
    for place, number in enumerate(order):
        candidates = sum(0 <= other - (number - 1) // 16 * 16 <= 16 for other in order[:place])
        first, second = rng.sample(range(candidates), 2) if candidates > 1 and rng.random() < 0.3 else (0, 0)
        choices.append(first << 4 | second)
        tag = rng.choice([0, 1, 1, 2, 3, 3, *[WARPED] * 12, WARPED | SKIP]) if place or continued else 1
        records.append(invented_record(rng, tag, 0.7))
    return Chunk(Method.SEGMENTS, invented_parameters(rng, domain, bytes(choices * any(choices))), records)


@pytest.mark.parametrize("seed", range(CASES // 80))
def test_invented_clips_inherit_the_same_state_from_the_same_references(seed, monkeypatch):
    rng, counts = random.Random(seed), ([19], [7, 3], [1, 1, 1, 6], [2, 12])[seed % 4]
    layout = Layout(rng.randint(2, 10), rng.randint(2, 18), 1, DOUBLE)
    chunks = [invented_packet(rng, seed % 3, count, place > 0) for place, count in enumerate(counts)]
    invent_motion_streams(rng, seed % 3 == 2, layout.shape, monkeypatch)
    expected = plain_decoder.decode(2, layout, [SimpleNamespace(chunk=each, starts=False) for each in chunks])
    decoder, decoded = SegmentsDecoder(2, layout, Workers(1)), []
    for chunk in chunks:
        write_motion_streams(chunk.records)
        decoded.append(np.empty((len(chunk.records), *layout.shape), layout.dtype))
        decoder.decode(chunk, decoded[-1])
    assert np.array_equal(np.concatenate(decoded), expected)
