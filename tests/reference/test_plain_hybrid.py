"""The package and the pages agree on blocks that no encoder would choose. MSCVIDEO_FUZZ_CASES sets how many clips."""

import collections
import hashlib
import os
import random
from types import ModuleType, SimpleNamespace

import numpy as np
import plain_decoder
import plain_frame
import plain_hybrid_model
import plain_hybrid_prediction
import plain_hybrid_residual
import pytest
from plain_symbols import open_stream
from recorder import Recorder

from mscvideo._bitstream.hybrid import channels, intra, network, picture, transform
from mscvideo._bitstream.hybrid.state import WORK
from mscvideo._container.records import Chunk, FrameRecord, Layout, Method, Stream
from mscvideo._decoder.segments import SegmentsDecoder
from mscvideo._jit import aligned
from mscvideo._workers import Workers

CLIPS = int(os.environ.get("MSCVIDEO_FUZZ_CASES", 1000)) // 30
QPS = [*range(24, 139), *range(84, 126)]
SHAPES = [(1, 1), (1, 37), (21, 1), (3, 5), (4, 4), (21, 30), (34, 27), (40, 48), (14, 140), (133, 11), (129, 131)]


class Inventor(Recorder):
    """Makes blocks up."""

    def __init__(self, model, rng, splits):
        super().__init__(model)
        self.rng, self.chance = rng, 0.5
        self.chances = collections.defaultdict(lambda: rng.choice([0.1, 0.5, 0.5, 0.8]))
        self.chances |= {plain_hybrid_model.SPLIT_HEADS: splits, plain_hybrid_model.LAST_HEAD: rng.choice([0.2, 0.7])}
        self.chances |= {plain_hybrid_model.FILTER_HEADS: 0.9, plain_hybrid_model.FILTER_HEADS + 1: 0.1}
        self.chances[plain_hybrid_model.LEVEL_HEADS] = rng.choice([0.05, 0.5, 0.9])
        self.chances[plain_hybrid_model.KIND_HEADS] = rng.choice([0.05, 0.3])
        self.chances[plain_hybrid_model.MATCH_HEADS] = 0.8
        self.wild, self.forced = rng.choice([0, 0, 0.02, 0.3]), 0

    def __enter__(self):
        """A wild symbol has a long run of ones, which makes a huge number."""
        super().__enter__()
        self.forced = self.rng.randrange(45) if self.rng.random() < self.wild else 0

    def flag(self, h):
        self.chance = 0.95 if self.forced and h != plain_hybrid_model.SPLIT_HEADS else self.chances[h]
        self.forced = max(self.forced - 1, 0)
        return super().flag(h)

    def invent(self):
        chance, self.chance = self.chance, 0.5
        return self.rng.random() < chance


def invented_clip(seed, monkeypatch):
    """Its layout, its packets, and the frames that the plain decoder gives. Doubles keep every bit of the codes."""
    rng = random.Random(seed)
    height, width = SHAPES[seed % len(SHAPES)]
    large = height * width > 10000
    layout = Layout(height, width, 1 if large else rng.choice([1, 1, 2]), np.dtype("f8"))

    def record():
        mode, qp = 1 if large else rng.choice([1, 1, 1, 2]), rng.choice([0, 138, *rng.choices(QPS, k=8)])
        streams = {Stream.SAMPLES: SimpleNamespace(), Stream.MASK: rng.randbytes(8), Stream.MOTION: rng.randbytes(2)}
        return FrameRecord(mode | qp << 2 | (mode == 2) * rng.randrange(16) << 11, streams)

    def chunk(frames):
        limits = np.array([0, rng.choice([0, 0.6, 1, *[1 - 1e-9] * 9])], "<f8")
        return Chunk(Method.SEGMENTS, b"\0" + limits.tobytes(), [record() for _ in range(frames)])

    def opened(data, backend, model):
        if isinstance(data, bytes):
            return open_stream(data, backend, model)
        data.inventor = Inventor(model, rng, rng.choice([0, 0.4] if large else [0.3, 0.6, 0.8, 0.9]))
        return data.inventor

    counts = [3] if large else rng.choice([[18], [33]] if height * width < 20 else [[2], [5], [4, 1], [1, 1, 3]])
    chunks = list(map(chunk, counts))
    for each in chunks:
        each.records[1:] = [r._replace(tag=r.tag | (rng.random() < 0.2) << 10) for r in each.records[1:]]
    monkeypatch.setattr(plain_frame, "open_stream", opened)
    frames = plain_decoder.decode(2, layout, [SimpleNamespace(chunk=each, starts=False) for each in chunks])
    for streams in (each.streams for packet in chunks for each in packet.records):
        streams[Stream.SAMPLES] = streams[Stream.SAMPLES].inventor.stream()
    return layout, chunks, frames


@pytest.fixture
def dirty_memory(monkeypatch):
    """Fills with noise all memory that the decoder does not clear."""
    rng = np.random.default_rng(0)

    def dirtied(array):
        array.reshape(-1).view(np.uint8)[:] = np.frombuffer(rng.bytes(array.nbytes), np.uint8)
        return array

    def new_work():
        work, noise = aligned.zeros((), WORK), dirtied(np.empty(1, WORK))[0]
        for name in [name for name in WORK.names if name not in ("levels_by_place", "pending_count", "no_block")]:
            work[name] = noise[name]
        return work

    monkeypatch.setattr(channels, "_new_work", new_work)
    dirty_numpy = ModuleType("numpy")  # a kernel that is compiled meanwhile must find a real module
    vars(dirty_numpy).update(vars(np), empty=lambda *arguments: dirtied(np.empty(*arguments)))
    for module in picture, channels, network:
        monkeypatch.setattr(module, "np", dirty_numpy)


@pytest.fixture
def random_network(monkeypatch, tmp_path):
    """Makes network 1 a deep one whose sums can overflow."""
    rng = np.random.default_rng(0)
    for key, shape, limit in ("first", (72, 32), 32767), ("middle", (5, 160, 32), 900), ("last", (32, 4), 600):
        monkeypatch.setitem(plain_hybrid_model.ARCHIVE, f"filter1_{key}", rng.integers(-limit, limit, shape, np.int16))
    monkeypatch.setitem(plain_hybrid_model.ARCHIVE, "filter1_biases", rng.integers(-(10**6), 10**6, (7, 32), np.int32))
    np.savez(tmp_path / "priors.npz", **plain_hybrid_model.ARCHIVE)
    monkeypatch.setattr(network, "ARCHIVE", tmp_path / "priors.npz")
    monkeypatch.setattr(network, "network", network.network.__wrapped__)


@pytest.mark.parametrize("seed", range(CLIPS))
def test_invented_blocks_give_the_same_codes(seed, monkeypatch, dirty_memory, random_network):
    layout, chunks, expected = invented_clip(seed, monkeypatch)
    decoder, decoded = SegmentsDecoder(2, layout, Workers(1)), []
    for chunk in chunks:
        decoded.append(np.empty((len(chunk.records), *layout.shape), layout.dtype))
        decoder.decode(chunk, decoded[-1])
    assert np.array_equal(np.concatenate(decoded), expected)


def test_the_tables_of_real_functions_are_the_same_with_any_library():
    tangents = np.array([plain_hybrid_prediction.real_tangent(angle) for angle in range(33)])
    doubled = np.array([plain_hybrid_prediction.real_doubled(angle) for angle in range(64)])
    functions = np.zeros(transform.bases().shape)
    for sines, cells in np.ndindex(2, 32):
        functions[sines, cells + 1, :, : 4 * cells + 4] = plain_hybrid_residual.real_functions(4 * cells + 4, sines)
    digest = hashlib.sha256()
    for table, exact in (intra._TANGENTS, tangents), (intra._DOUBLED.T, doubled), (transform.bases(), functions):
        assert abs(table - exact).max() < 0.5 - 1e-5
        digest.update(table.astype("<i4").tobytes())
    assert digest.hexdigest() == "d989f38d6e0c507a839a734a0bdcdcb354163406c3ad6fb89f92caec2d92d4aa"
