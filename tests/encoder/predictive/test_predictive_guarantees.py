"""What the predictive method promises: exactness, error bounds, and sizes that do not blow up."""

import numpy as np
import pytest
from predictive_clips import DTYPES, VARIANTS, decode, encode, layout_of, random_bits, round_trip, scene

from mscvideo._encoder.predictive.encoder import PredictiveEncoder
from mscvideo._invalid import find_holes, hole_value

SHAPES = [(1, 1), (1, 30), (30, 1), (2, 2, 2), (37, 53), (21, 18, 2)]
BOTH_LATENCIES = pytest.mark.parametrize("low_latency", [False, True])


def errors(clip, decoded, inverse=False, invalid="auto"):
    """Each frame's errors over valid samples, after checking that the holes are bit-exact."""
    hole = hole_value(clip.dtype, invalid)
    found = []
    for before, after in zip(clip, decoded, strict=True):
        hole_mask = find_holes(before, hole)
        assert np.array_equal(find_holes(after, hole), hole_mask)
        assert before[hole_mask].tobytes() == after[hole_mask].tobytes()
        a, b = before[~hole_mask].astype(float).ravel(), after[~hole_mask].astype(float).ravel()
        with np.errstate(all="ignore"):
            found.append(np.where(a == b, 0, np.abs(1 / a - 1 / b if inverse else a - b)))
    return found


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@BOTH_LATENCIES
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_lossless_is_bit_exact(dtype, variant, low_latency):
    for shape in SHAPES:
        clip = scene(dtype, shape)
        odd = np.random.default_rng(0).random(clip.shape) < 0.03
        clip[odd] = random_bits(dtype, clip.shape)[odd]
        if dtype[0] == "f":
            clip.reshape(-1)[:3] = -0.0, 0.0, np.finfo(dtype).smallest_subnormal
        assert round_trip(clip, low_latency=low_latency, **variant)[0].tobytes() == clip.tobytes()


@BOTH_LATENCIES
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("bound", "inverse"),
    [(1e-12, False), (1e-5, False), (0.4, False), (3, False), (1e6, False), (1e-4, True), (5, True)],
)
def test_the_bound_holds(dtype, bound, inverse, low_latency):
    rng = np.random.default_rng(1)
    for shape in SHAPES:
        invalid = ["auto", None, 0, 150][rng.integers(4)]
        clip = scene(dtype, shape)
        clip[np.abs(clip) < 255] -= 0 if dtype[0] == "u" else 150
        odd = rng.random(clip.shape) < rng.choice([0, 0.02, 1])
        clip[odd] = random_bits(dtype, clip.shape)[odd]
        options = {"max_error": bound, "inverse": inverse, "invalid": invalid, "low_latency": low_latency}
        decoded, _ = round_trip(clip, **options, **VARIANTS[rng.integers(2)])
        assert np.concatenate(errors(clip, decoded, inverse, invalid)).max(initial=0) <= bound


@BOTH_LATENCIES
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("rmse", "inverse"), [(0.3, False), (1, False), (4, False), (2e-4, True)])
def test_an_rmse_is_met_closely(dtype, rmse, inverse, low_latency):
    clip = scene(dtype, (60, 80), frames=4, noise=4)
    decoded, _ = round_trip(clip, rmse=rmse, inverse=inverse, low_latency=low_latency)
    frames = errors(clip, decoded, inverse)
    assert rmse / 10 ** (0.3 / 20) <= rms(np.concatenate(frames)) <= rmse
    assert max(map(rms, frames)) <= rmse * 10 ** (3 / 20)


@pytest.mark.parametrize("dtype", DTYPES)
def test_an_rmse_goes_with_a_bound_and_any_data(dtype):
    for shape in SHAPES:
        for clip in scene(dtype, shape), random_bits(dtype, (2, *shape)):
            for rmse, bound in (2, 2.5), (1e-9, None), (1e200, None):
                found = np.concatenate([[0], *errors(clip, round_trip(clip, rmse=rmse, max_error=bound)[0])])
                assert rms(found) <= rmse
                assert found.max() <= (bound or np.inf)


def test_flat_frames_do_not_excuse_a_bad_one():
    clip = np.full((8, 40, 56), 9000, np.uint16)
    clip[5] = scene("u2", noise=5)[0]
    assert max(map(rms, errors(clip, round_trip(clip, rmse=1)[0]))) <= 10 ** (3 / 20)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"rmse": 1e-4, "inverse": True}], ids=str)
def test_the_loss_is_the_real_one(dtype, options):
    clip = scene(dtype, (21, 18, 2))[[0, 1, 1, 2]]
    chunks, loss = encode(clip, **options)
    found = np.concatenate(errors(clip, decode(chunks, layout_of(clip))))
    assert (loss.samples, loss.worst, loss.rmse) == (found.size, found.max(), pytest.approx(rms(found)))


@BOTH_LATENCIES
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(3, 3), (30, 40), (120, 160), (40, 50, 2)])
def test_noise_does_not_grow(dtype, shape, low_latency):
    clip = random_bits(dtype, (3, *shape))
    for variant in VARIANTS[:2]:
        decoded, sizes = round_trip(clip, low_latency=low_latency, **variant)
        assert decoded.tobytes() == clip.tobytes()
        assert sum(sizes) <= 1.01 * clip.nbytes + 10 * len(clip)


@BOTH_LATENCIES
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"rmse": 1}], ids=str)
def test_a_repeated_frame_costs_one_byte(dtype, options, low_latency):
    decoded, sizes = round_trip(scene(dtype)[[0, 0, 0]], low_latency=low_latency, **options)
    assert sizes[1:] == [1, 1]
    assert decoded[2].tobytes() == decoded[0].tobytes()


@BOTH_LATENCIES
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"rmse": 1}, {"preset": "fast"}], ids=str)
def test_still_areas_are_steady_and_cheap(dtype, options, low_latency):
    clip = scene(dtype, (90, 120), frames=1, noise=6).repeat(5, axis=0)
    clip[:, :, 50:56] = scene(dtype, (90, 6), frames=5, noise=9, seed=1)
    decoded, sizes = round_trip(clip, low_latency=low_latency, **options)
    assert len({np.delete(frame, np.s_[50:56], axis=1).tobytes() for frame in decoded}) == 1
    assert max(sizes[2:]) < sizes[0] / 4


def test_regular_bins_are_the_same_in_every_group():
    clip = scene("u2", (90, 120), frames=2, noise=6)
    clip[1, :, 10:] = clip[0, :, 10:]
    clip[1, :, :10] = 3
    first, second = (round_trip(frame[None], max_error=3)[0][0] for frame in clip)
    assert np.array_equal(first[:, 10:], second[:, 10:])


def cuts():
    rng, shape = np.random.default_rng(2), (80, 100)
    unlike = np.concatenate([scene("u2", shape, 1, noise, seed=i) for i, noise in enumerate([0, 9, 0.4, 30, 0, 2])])
    yield unlike
    yield np.concatenate([scene("u2", shape, 3, 8), scene("u2", shape, 3, 8, holes=False, seed=5) * 16])
    levels = scene("u1", shape, 6, holes=False)
    yield (levels * rng.uniform(50, 200, (6, 1, 1))).astype("u2")
    yield (levels * rng.uniform(1, 2, (6, 1, 1))).astype("f4")
    yield np.stack([unlike[1], random_bits("u2", shape), unlike[1]])


@BOTH_LATENCIES
@pytest.mark.parametrize("clip", list(cuts()), ids=lambda _: "")
@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"preset": "fast"}, {"entropy": "zstd"}], ids=str)
def test_a_group_is_never_much_larger_than_its_frames_alone(clip, options, low_latency):
    decoded, sizes = round_trip(clip, low_latency=low_latency, **options)
    assert np.concatenate(errors(clip, decoded)).max() <= options.get("max_error", 0)
    alone = (round_trip(frame[None], low_latency=low_latency, **options)[1][0] for frame in clip)
    assert sum(sizes) <= 1.01 * sum(alone)


def test_cuts_between_frames_of_one_size_do_not_pay_for_stripes():
    one = scene("u2", (500, 500), frames=1, noise=0.02, holes=False)[0]
    clip = np.stack([np.rot90(one, turns) for turns in range(8)])
    decoded, sizes = round_trip(clip)
    assert np.array_equal(decoded, clip)
    assert sum(sizes) <= 1.01 * 2 * sum(sum(round_trip(frame[None])[1]) for frame in clip[:4])


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_sparse_values_cost_little_more_than_their_ranks(dtype):
    ranks = scene("u1", (120, 160), holes=False)
    sparse = (3e5 / (300 - ranks.astype(float))).astype(dtype)
    assert sum(round_trip(sparse)[1]) < 1.05 * sum(round_trip(ranks)[1])


@BOTH_LATENCIES
@pytest.mark.parametrize("options", [{}, {"preset": "fast", "rmse": 1}], ids=str)
def test_threads_change_nothing(options, low_latency, monkeypatch):
    monkeypatch.setattr(PredictiveEncoder, "_stripe_count", lambda *_: 4)
    clip = scene("u2", (100, 90), frames=5)
    chunks, _ = encode(clip, low_latency=low_latency, **options)
    assert chunks[0].parameters[1] == 4
    assert encode(clip, low_latency=low_latency, threads=3, **options)[0] == chunks
    assert np.array_equal(decode(chunks, layout_of(clip), threads=3), decode(chunks, layout_of(clip)))


@BOTH_LATENCIES
@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("options", [{}, {"max_error": 1}, {"rmse": 1}], ids=str)
def test_frames_of_holes_alone(dtype, options, low_latency):
    clip = scene(dtype, frames=4)
    clip[[0, 2]] = 0 if dtype == "u2" else np.nan
    for part in clip, clip[:1]:
        assert np.concatenate(errors(part, round_trip(part, low_latency=low_latency, **options)[0])).max(initial=0) <= 4
