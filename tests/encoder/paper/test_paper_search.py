import math
import os
from typing import NamedTuple

import numpy as np
import pytest
import render

import mscvideo
from mscvideo._bitstream.contours import chain_codes
from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.operators import registry
from mscvideo._bitstream.operators.mask_values import RUNS
from mscvideo._container.fields import Fields
from mscvideo._container.records import Method, Stream
from mscvideo._encoder.paper.search import Goal, encode_frame
from mscvideo._errors import FormatError
from mscvideo._settings import BACKENDS, OPERATORS, Settings

MAX_CODE = 2**22
CASES = int(os.environ.get("MSCVIDEO_FUZZ_CASES", 600))
PAPER_OPERATORS = [name for name in OPERATORS if name != "multiscale"]
every_operator = pytest.mark.parametrize("operator", PAPER_OPERATORS)


class Coded(NamedTuple):
    streams: dict
    labels: np.ndarray
    psnr: float
    size: int


def decode_frame(streams, hole_mask, channels, operator, backend):
    """The codes and the labels. A frame that is all holes has no streams."""
    if hole_mask.all():
        assert not streams
        return np.zeros((channels, *hole_mask.shape), np.int32), np.full(hole_mask.shape, -1)
    labels = chain_codes.read_labels(streams[Stream.CONTOURS], hole_mask, backend)
    return registry.operator(operator).decode(streams[Stream.MASK], labels, channels, MAX_CODE, backend), labels


def code(planes, hole_mask=None, psnr=None, size=None, **options):
    """Encodes, and checks that the decoder agrees with the encoder."""
    hole_mask = np.zeros(planes.shape[1:], bool) if hole_mask is None else hole_mask
    settings = Settings(**{"operator": "shepard", "entropy": "lpaq2", **options})

    def measure(codes):
        return float(np.square(codes - planes.astype(float))[:, ~hole_mask].sum() / max(planes[:, ~hole_mask].size, 1))

    goal = Goal(1 / MAX_CODE, psnr and MAX_CODE**2 / 10 ** (psnr / 10), size)
    streams, codes = encode_frame(planes, hole_mask, MAX_CODE, settings, goal, measure)
    decoded, labels = decode_frame(streams, hole_mask, len(planes), settings.operator, settings.entropy)
    assert np.array_equal(decoded, codes)
    assert np.array_equal(labels < 0, hole_mask)
    assert not codes[:, hole_mask].any()
    return Coded(
        streams, labels, 10 * math.log10(MAX_CODE**2 / (measure(codes) + 1e-9)), sum(map(len, streams.values()))
    )


def stretched(planes):
    return np.ascontiguousarray((planes - planes.min()) / np.ptp(planes) * MAX_CODE, np.float32)


@pytest.fixture(scope="module")
def view():
    return render.random_scene(2).render(0, 128, 96)


@pytest.fixture(scope="module")
def depth(view):
    return stretched(1 / view.depth[None])


@every_operator
@pytest.mark.parametrize("preset", ["medium", "best"])
def test_lands_on_an_error_target(depth, operator, preset):
    depth = depth[:, 24:56, :48].copy() if operator == "diffusion" else depth
    assert 40 <= code(depth, psnr=40, operator=operator, preset=preset).psnr <= 40.3


@every_operator
def test_lands_on_a_size_target(depth, operator):
    assert 0.97 * 900 <= code(depth, size=900, operator=operator).size <= 900


@every_operator
@pytest.mark.parametrize("backend", BACKENDS)
def test_flow_with_every_backend(view, operator, backend):
    flow = stretched(np.moveaxis(view.flow[::2, ::2], 2, 0))
    assert code(flow, psnr=38, operator=operator, entropy=backend, preset="fast").psnr >= 38


@every_operator
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 1), (2, 2), (5, 6)])
def test_tiny_noise_with_holes(operator, shape):
    random = np.random.default_rng(sum(shape))
    for share, preset in ((0, "medium"), (0.4, "best"), (1, "fast")):
        planes, hole_mask = random.uniform(0, MAX_CODE, (2, *shape)).astype(np.float32), random.random(shape) < share
        assert code(planes, hole_mask, psnr=30, operator=operator, preset=preset).psnr >= 30


@every_operator
def test_samples_under_holes_do_not_matter(depth, operator):
    planes, hole_mask = depth[:, ::2, ::2].copy(), np.random.default_rng(0).random((48, 64)) < 0.1
    one, other = (
        code(np.where(hole_mask, np.float32(under), planes), hole_mask, psnr=40, operator=operator).psnr
        for under in (0, MAX_CODE)
    )
    assert 40 <= min(one, other) <= max(one, other) < 40.6
    flat = np.where(hole_mask, 0, np.full_like(planes, MAX_CODE))
    assert code(flat, hole_mask, psnr=40, operator=operator).psnr > 100


def test_parameters_that_are_given_are_not_searched(depth):
    coded = code(depth, psnr=36, density=0.04, levels=100)
    fields = Fields(coded.streams[Stream.MASK])
    assert (1 + fields.varint() / 16, 2 + fields.varint()) == (5, 100)
    assert coded.psnr >= 36
    rough, fine = (code(depth, psnr=psnr, lambda_=1e-3) for psnr in (36, 40))
    assert rough.streams[Stream.CONTOURS] == fine.streams[Stream.CONTOURS]
    assert 36 <= rough.psnr < 40 <= fine.psnr


@every_operator
def test_lambda_alone_trades_boundaries_for_error(depth, operator):
    low, high = (code(depth, lambda_=lambda_, operator=operator) for lambda_ in (3e-4, 3e-2))
    assert low.labels.max() > high.labels.max()
    assert low.psnr > high.psnr
    assert low.size > high.size


def test_a_goal_out_of_reach_gives_the_closest(depth):
    assert code(depth, size=1).size < 40
    assert 15 < code(depth, psnr=80, levels=4, density=0.01).psnr < 80


@every_operator
@pytest.mark.parametrize("backend", BACKENDS)
def test_whole_clips_keep_their_holes_and_their_targets(make_clip, operator, backend):
    depth = make_clip(3, 12, 16)
    flow = np.stack([depth, depth[:, ::-1]], axis=-1) / np.float32(100)
    for frames, rmse in ((depth, 20), (flow, 0.2), (depth[:, 1:2, 1:2], 1)):
        data = mscvideo.encode(frames, rmse=rmse, max_error=4 * rmse, operator=operator, entropy=backend)
        decoded = mscvideo.decode(data)
        valid = frames > (0 if frames.ndim == 3 else -1)
        error = (decoded - frames.astype(float))[valid]
        assert np.sqrt(np.mean(error**2)) <= rmse and np.abs(error).max() <= 4 * rmse
        assert not decoded[~valid].any()
        assert {packet.chunk.method for packet in mscvideo.open(data)._packets()} == {Method.SEGMENTS}


def damaged(random, data):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at = random.integers(len(data) + 1) if random.random() < 0.6 else random.integers(4)
        data[at : at + random.choice([0, 1, 1, 1, 1, 50])] = random.bytes(random.choice([0, 1, 1, 1, 4]))
    return bytes(data)


def damaged_inside(random, data, header_fields, backend):
    """Damages what the backend unpacks, so that the parsers behind it see the damage."""
    fields = Fields(data)
    for _ in range(header_fields):
        fields.varint()
    head, plain = data[: fields.position], bytewise.unpack(fields.rest(), backend, 1 << 20)
    return head + b"\0" + damaged(random, plain)


def test_damaged_payloads_give_codes_in_range_or_our_error(view):
    random, flow = np.random.default_rng(0), stretched(np.moveaxis(view.flow[::5, ::5], 2, 0))
    hole_mask = random.random(flow.shape[1:]) < 0.05
    good = [
        (name, backend, code(flow, hole_mask, lambda_=1e-3, operator=name, entropy=backend).streams)
        for name in PAPER_OPERATORS
        for backend in BACKENDS
    ]
    refused = 0
    for case in range(CASES):
        name, backend, streams = good[case % len(good)]
        streams, kind = dict(streams), random.integers(4)
        if kind == 0:
            streams[Stream.MASK] = damaged_inside(
                random, streams[Stream.MASK], 0 if name[0] == "p" else 4 + RUNS, backend
            )
        elif kind == 1 and backend != "context":
            streams[Stream.CONTOURS] = damaged_inside(random, streams[Stream.CONTOURS], 0, backend)
        else:
            stream = Stream.MASK if kind == 2 else Stream.CONTOURS
            streams[stream] = damaged(random, streams[stream])
        try:
            codes, _ = decode_frame(streams, hole_mask, 2, name, backend)
        except FormatError:
            refused += 1
        else:
            assert 0 <= codes.min() <= codes.max() <= MAX_CODE
    assert CASES / 4 < refused < CASES
