"""The dense, deep and interleaved models: when the encoder takes them, and that they keep the method's promises."""

import golden_files
import numpy as np
import pytest
import version2_files
from predictive_clips import DTYPES, decode, encode, forced, layout_of, random_bits, round_trip, scene

import mscvideo
from mscvideo._bitstream.predictive import neural
from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._bitstream.predictive.stripe_state import StripeState
from mscvideo._container.records import Method
from mscvideo._decoder.predictive import PredictiveDecoder
from mscvideo._encoder.predictive.encoder import PredictiveEncoder
from mscvideo._invalid import find_holes, hole_value
from mscvideo._workers import Workers

EACH_MODEL = pytest.mark.parametrize("model", [*neural.DESIGNS, SampleModel.INTERLEAVED], ids=lambda model: model.name)
SHAPES = [(1, 1), (1, 30), (30, 1), (2, 2, 2), (17, 59), (33, 61), (21, 18, 2)]
CLEAN, NOISY = (scene("u2", frames=3, noise=noise) for noise in (0, 4))
SENSOR = np.kron(CLEAN[:2], np.ones((8, 8), np.uint16)) * (np.arange(8 * 56) >= 40)
LARGE = scene("u2", (240, 320), frames=2, noise=4)


def models_in(file):
    chunks = [piece.chunk for piece in golden_files.packets(file)[1]]
    return [SampleModel(chunk.parameters[0]).name if chunk.method == Method.PREDICTIVE else None for chunk in chunks]


@EACH_MODEL
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("odd_share", [0, 0.03, 0.3])
def test_lossless_is_bit_exact(model, dtype, odd_share):
    for number, shape in enumerate(SHAPES):
        clip = scene(dtype, shape)
        odd = np.random.default_rng(0).random(clip.shape) < odd_share
        clip[odd] = random_bits(dtype, clip.shape)[odd]
        with forced(model):
            chunks, _ = encode(clip, low_latency=bool(number % 2))
        assert {chunk.parameters[0] for chunk in chunks} == {model}
        assert decode(chunks, layout_of(clip)).tobytes() == clip.tobytes()


@EACH_MODEL
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("bound", [1e-3, 2])
def test_the_bound_and_the_holes_hold(model, dtype, bound):
    clip = scene(dtype, noise=5)
    with forced(model):
        decoded, _ = round_trip(clip, max_error=bound)
    holes = np.stack([find_holes(frame, hole_value(clip.dtype, "auto")) for frame in clip])
    assert decoded[holes].tobytes() == clip[holes].tobytes()
    assert np.abs(decoded[~holes].astype(float) - clip[~holes]).max() <= bound


@EACH_MODEL
def test_threads_change_nothing(model, monkeypatch):
    monkeypatch.setattr(PredictiveEncoder, "_stripe_count", lambda *_: 4)
    clip = scene("u2", (70, 90), frames=2)
    with forced(model):
        chunks, _ = encode(clip)
        assert encode(clip, threads=3)[0] == chunks
    assert np.array_equal(decode(chunks, layout_of(clip), threads=3), clip)


@pytest.mark.parametrize(
    ("clip", "options", "expected"),
    [
        (CLEAN[:1], {}, ["DEEP"]),
        (NOISY[:1], {"preset": "best"}, ["DEEP"]),
        (CLEAN[:1], {"preset": "fast"}, ["FAST"]),
        (LARGE, {"preset": "fast"}, ["INTERLEAVED"]),
        (LARGE[[0, 0]], {"preset": "fast"}, ["FAST"]),
        (LARGE[:1], {"preset": "fast", "low_latency": True}, ["FAST"]),
        (CLEAN[:1], {"entropy": "zstd"}, ["ZSTD"]),
        (CLEAN[:1], {"low_latency": True}, ["FULL"]),
        (CLEAN, {}, ["FULL"]),
        (CLEAN, {"keyint": 2}, ["FULL", "FULL"]),  # a last group of one frame is no still
        (CLEAN, {"preset": "best"}, ["EXTENDED"]),
        (SENSOR, {}, ["COMPACT"]),
        (SENSOR, {"keyint": 1}, 2 * ["COMPACT_FAST"]),
        (SENSOR * (np.arange(8 * 56) % 4 == 0), {"keyint": 1}, 2 * ["COMPACT"]),  # mostly holes, as a lidar scan
        (SENSOR | 1, {}, ["FULL"]),  # no holes
        (SENSOR[:1], {"low_latency": True}, ["FULL"]),
        (NOISY, {}, ["DENSE"]),
        (NOISY, {"preset": "best"}, ["DENSE"]),
        (NOISY, {"preset": "fast"}, ["FAST"]),
        (NOISY, {"low_latency": True}, 3 * ["FULL"]),
        (np.where(np.arange(56) < 8, NOISY, NOISY[0]), {}, ["FULL"]),  # detail that mostly stands still
        (scene("f4", holes=False), {}, ["FULL"]),  # noise in most bits of the mantissa
        (0 * NOISY, {}, ["FULL"]),
        (NOISY[:, :1], {}, ["FULL"]),
        (NOISY[:, :, :1], {}, ["FULL"]),
    ],
)
def test_the_choice_of_model(clip, options, expected):
    file = mscvideo.encode(clip, lossless=True, **options)
    assert models_in(file) == expected
    assert np.array_equal(mscvideo.decode(file), clip)


@pytest.mark.parametrize(
    ("frames", "options", "expected"),
    [(4, {"max_error": 1}, "EXTENDED"), (3, {"max_error": 1}, "COMPACT"), (4, {"max_error": 0}, "COMPACT")],
)
def test_a_long_group_within_a_bound_takes_the_extended_model(frames, options, expected):
    clip = np.kron(scene("u2", (64, 64), frames), np.ones((8, 8), np.uint16))
    file = mscvideo.encode(clip, **options)
    assert models_in(file) == [expected]
    assert np.abs(mscvideo.decode(file).astype(int) - clip).max() <= options["max_error"]


@pytest.mark.parametrize(("model", "frames", "noise"), [(SampleModel.DEEP, 1, 0.1), (SampleModel.DENSE, 3, 4)])
def test_a_model_beats_the_older_ones_where_it_is_chosen(model, frames, noise):
    clip, sizes = scene("u2", (80, 100), frames, noise), []
    for each in model, SampleModel.FULL, SampleModel.EXTENDED:
        with forced(each):
            sizes.append(sum(round_trip(clip)[1]))
    assert sizes[0] < min(sizes[1:])


def test_a_lossy_still_runs_the_deep_model_only_where_it_may_win(monkeypatch):
    designs, new_neural = [], neural.new_neural
    monkeypatch.setattr(neural, "new_neural", lambda *given: designs.append(given[1].name) or new_neural(*given))
    assert models_in(mscvideo.encode(scene("u2", (90, 120), 1, 0.3, holes=False), rmse=2)) == [None]
    assert "deep" not in designs
    assert models_in(mscvideo.encode(NOISY[:1], max_error=1)) == ["DEEP"]


@pytest.mark.parametrize("name", version2_files.MODELS)
def test_a_golden_file_runs_its_model_on_every_frame(name, monkeypatch):
    models, code = [], StripeState.code
    monkeypatch.setattr(
        StripeState, "code", lambda state, *rest: (models.append(state.sample_model), code(state, *rest))
    )
    frames = mscvideo.decode(version2_files.data(name))
    assert models == len(frames) * [version2_files.MODELS[name]]


@pytest.mark.parametrize("name", version2_files.MODELS)
def test_version_1_refuses_them(name):
    layout, (piece,) = golden_files.packets(version2_files.data(name))
    out = np.empty((len(piece.chunk.records), *layout.shape), layout.dtype)
    with pytest.raises(mscvideo.FormatError, match="version 1 has no predictive model"):
        PredictiveDecoder(1, layout, Workers(1)).decode(piece.chunk, out)


def test_a_long_table_is_packed_to_be_read_quickly_only_where_its_bytes_hardly_count():
    def map_tag(frame):
        file = mscvideo.encode([frame], lossless=True, preset="fast")
        assert np.array_equal(mscvideo.decode(file)[0], frame)
        return golden_files.packets(file)[1][0].chunk.records[0].tag

    values = np.cumsum(np.random.default_rng(0).geometric(0.4, 2000)).astype("u2")
    assert map_tag(np.random.default_rng(1).choice(values, (240, 320))) == 6
    assert map_tag(np.tile(values, (40, 1))) == 1
