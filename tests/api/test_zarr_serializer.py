"""Zarr's format 3, and what it shares with format 2: padding does not count towards a target."""

import json
import pickle
import subprocess
import sys
import zlib

import numpy as np
import pytest

import mscvideo

numcodecs = pytest.importorskip("numcodecs")
zarr = pytest.importorskip("zarr")


def create(like, chunks, configuration=None, store=None, **more):
    serializer = {"name": "mscvideo"} | ({} if configuration is None else {"configuration": configuration})
    store = {} if store is None else store
    return zarr.create_array(store, shape=like.shape, dtype=like.dtype, chunks=chunks, serializer=serializer, **more)


def rmse(decoded, frames):
    return np.sqrt(np.mean((decoded.astype(float) - frames) ** 2))


@pytest.fixture
def noisy(make_clip):
    return make_clip(5, 20, 24, noise=30) + np.uint16(1)


@pytest.mark.parametrize(
    ("dtype", "more"),
    [
        ("uint16", {}),
        (">u2", {"compressors": None}),
        ("float32", {"config": {"order": "F"}}),
        ("int32", {"shards": (4, 32, 32)}),
    ],
)
def test_it_is_lossless_by_default(noisy, dtype, more):
    array = create(noisy.astype(dtype), (2, 16, 16), **more)
    array[:] = noisy
    array[3, 2:5] = noisy[3, 2:5] = 7
    assert np.array_equal(array[:], noisy) and array[:].dtype.name == np.dtype(dtype).name
    assert np.array_equal(pickle.loads(pickle.dumps(array))[4], noisy[4])


def test_another_process_finds_the_codec_by_its_name(noisy, tmp_path):
    array = create(noisy, (2, 20, 24), {"max_error": np.float32(2)}, tmp_path, shards=(4, 20, 24))
    array[:] = noisy
    inner = json.loads((tmp_path / "zarr.json").read_text())["codecs"][0]["configuration"]["codecs"]
    assert inner[0] == {"name": "mscvideo", "configuration": {"max_error": 2}}
    script = "import sys, zarr; sys.stdout.buffer.write(zarr.open_array(sys.argv[1])[:].tobytes())"
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, check=True)
    assert done.stdout == array[:].tobytes()
    assert 0 < np.abs(array[:].astype(int) - noisy).max() <= 2


@pytest.mark.parametrize("components", [1, 2])
def test_a_last_axis_of_components_is_recognised(noisy, components, tmp_path):
    frames = np.stack([noisy + 9 * each for each in range(components)], -1)
    array = create(frames, frames.shape, store=tmp_path, compressors=None)
    array[:] = frames
    assert np.array_equal(array[:], frames)
    assert np.array_equal(mscvideo.decode(tmp_path / "c/0/0/0/0"), frames.squeeze())


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("dtype", "fill"), [("float32", 0), ("float32", np.nan), ("uint16", 7)])
def test_padding_changes_nothing(noisy, version, dtype, fill):
    frames, chunks = noisy.astype(dtype), (8, 32, 48)
    if version == 3:
        array = create(frames, chunks, {"rmse": 3}, fill_value=fill)
    else:
        codec = numcodecs.get_codec({"id": "mscvideo", "rmse": 3})
        array = zarr.create_array(
            {}, shape=frames.shape, dtype=dtype, chunks=chunks, compressors=codec, fill_value=fill, zarr_format=2
        )
    array[:] = frames
    assert 2 < rmse(array[:], frames) <= 3
    assert np.array_equal(array[:], mscvideo.decode(mscvideo.encode(frames, rmse=3)))
    array.resize(chunks)
    assert np.array_equal(array[5:], np.full((3, 32, 48), fill, dtype), equal_nan=True)


def test_a_sliver_is_not_starved_by_bpp(noisy):
    array = create(noisy, (5, 20, 22), {"bpp": 1})
    array[:] = noisy
    assert rmse(array[..., 22:], noisy[..., 22:]) <= rmse(array[..., :22], noisy[..., :22])


@pytest.mark.parametrize("more", [{}, {"shards": (8, 20, 48)}])
def test_writing_a_frame_leaves_the_others_as_they_are(noisy, more):
    frames = noisy.astype(np.float32)
    array, expected = create(frames, (4, 20, 24), {"rmse": 3}, **more), np.zeros_like(frames)
    for number in (3, 0, 1, 4, 2, 0):
        array[number] = frames[number]
        expected[number] = array[number]
        assert np.array_equal(array[:], expected)
    assert 2 < rmse(array[:], frames) <= 3


@pytest.mark.parametrize("dtype", ["uint16", "int16"])
def test_a_bound_holds_after_writes_of_any_shape(noisy, dtype):
    random, wanted = np.random.default_rng(0), noisy.astype(dtype)
    array = create(wanted, (4, 20, 32), {"max_error": 2.5})
    array[:] = wanted
    for _ in range(3):
        box = tuple(slice(*sorted(random.choice(length + 1, 2, replace=False))) for length in wanted.shape)
        array[box] = wanted[box] = wanted[box] + random.integers(-4, 5, wanted[box].shape)
        scattered = random.random(wanted.shape) < 0.1
        array.vindex[scattered] = wanted[scattered] = wanted[scattered] + 50
        assert 0 < np.abs(array[:].astype(int) - wanted).max() <= 2


def test_layers_that_are_covered_are_dropped(noisy):
    array, sizes = create(noisy, (5, 20, 24), {"max_error": 2}, compressors=None), []
    for offset in range(0, 400, 100):
        array[1] = noisy[1] + offset
        sizes.append(array.nbytes_stored())
    assert max(sizes) - min(sizes) < 50


def test_a_chunk_of_very_many_layers_becomes_one_lossless_clip(noisy, tmp_path, monkeypatch):
    monkeypatch.setattr("mscvideo._api.zarr_chunks._SPARE_LAYERS", 1)
    array = create(noisy[0], (20, 24), {"max_error": 2}, tmp_path, compressors=None)
    for row in range(3):
        array[row] = noisy[0, row]
    assert np.array_equal(mscvideo.decode(tmp_path / "c/0/0")[0], array[:])
    assert np.abs(array[:3].astype(int) - noisy[0, :3]).max() <= 2


@pytest.mark.parametrize(
    ("shape", "dtype", "configuration", "message"),
    [
        ((4, 4), "uint16", {"rsme": 1}, "did you mean 'rmse'"),
        ((4, 4), "uint16", {"flow": True}, r"is not \(..., H, W, 2\)"),
        ((4,), "uint16", {}, r"is not \(..., H, W\)"),
        ((4, 4), "bool", {}, "not bool"),
        ((4, 4), "int16", {"rmse": 1}, "lossless or have a plain max_error"),
    ],
)
def test_an_array_that_cannot_be_coded_is_not_made(shape, dtype, configuration, message):
    with pytest.raises(mscvideo.Error, match=message):
        create(np.zeros(shape, dtype), shape, configuration)


def test_damaged_layers_are_an_error(noisy):
    codec = numcodecs.get_codec({"id": "mscvideo", "max_error": 1})
    data = codec.encode(np.pad(noisy[:1, :4, :4], ((0, 0), (0, 2), (0, 0))))
    for position in range(len(data)):
        with pytest.raises(mscvideo.FormatError):
            codec.decode(data[:position] + bytes([data[position] ^ 4]) + data[position + 1 :])
        with pytest.raises(mscvideo.FormatError):  # with a right checksum
            codec.decode(data[: min(position, len(data) - 5)] + zlib.crc32(data[:position]).to_bytes(4, "little"))
