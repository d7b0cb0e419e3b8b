import numpy as np
import pytest

import mscvideo

numcodecs = pytest.importorskip("numcodecs")
zarr = pytest.importorskip("zarr")


def store(path, frames, chunks, order="C", **config):
    codec = numcodecs.get_codec({"id": "mscvideo", **config})
    array = zarr.create_array(
        path, shape=frames.shape, chunks=chunks, dtype=frames.dtype, compressors=codec, zarr_format=2, order=order
    )
    array[:] = frames
    return zarr.open_array(path)


def test_zarr_keeps_depth_exactly_by_default(tmp_path, make_clip):
    frames = make_clip(5, 12, 16)
    assert np.array_equal(store(tmp_path, frames, (2, 12, 10))[:], frames)
    assert np.array_equal(mscvideo.decode(tmp_path / "0.0.0"), frames[:2, :, :10])


def test_zarr_takes_flow_and_a_bound(tmp_path):
    flow = np.random.default_rng(0).normal(size=(2, 3, 8, 8, 2)).astype(np.float32)
    error = np.abs(store(tmp_path, flow, (1, 3, 8, 8, 2), flow=True, max_error=np.float32(0.25))[:] - flow)
    assert 0 < error.max() <= 0.25


def test_chunks_that_would_come_back_scrambled_are_refused(tmp_path, make_clip):
    with pytest.raises(mscvideo.InputError, match="C order"):
        store(tmp_path / "a", make_clip(2), (2, 6, 8), order="F")
    with pytest.raises(mscvideo.InputError, match="byte order"):
        store(tmp_path / "b", make_clip(2).astype(">u2"), (2, 6, 8))


def test_decode_fills_a_given_buffer(make_clip):
    codec, frame = numcodecs.get_codec({"id": "mscvideo"}), make_clip(1)[0]
    out = np.empty_like(frame)
    codec.decode(codec.encode(frame), out)
    assert np.array_equal(out, frame)
    assert numcodecs.get_codec(codec.get_config()) == codec
