"""`encode` takes the dtypes and layouts that the command does, and tensors."""

import io
from types import SimpleNamespace

import numpy as np
import pytest

import mscvideo

FLOW = mscvideo.Metadata(kind="flow")


class Tensor:
    """Refuses to become an array when a tensor of PyTorch does."""

    def __init__(self, values, dtype="torch.float32", requires_grad=False, device="cpu"):
        self.values, self.dtype, self.requires_grad, self.ndim = values, dtype, requires_grad, values.ndim
        self.device = SimpleNamespace(type=device)

    def __iter__(self):
        return (Tensor(each, self.dtype, self.requires_grad, self.device.type) for each in self.values)

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad or self.dtype == "torch.bfloat16" or self.device.type != "cpu":
            raise TypeError("not as it is")
        return self.values

    def detach(self):
        return Tensor(self.values, self.dtype, False, self.device.type)

    def float(self):
        return Tensor(self.values, "torch.float32", self.requires_grad, self.device.type)


class OnlyDlpack:
    def __init__(self, values):
        self.__dlpack__, self.__dlpack_device__ = values.__dlpack__, values.__dlpack_device__


def coded(frames, **options):
    return mscvideo.encode(frames, lossless=True, **options)


@pytest.mark.parametrize("dtype", ["int8", "int16", ">i2", "int32", "uint32", "int64", ">u8"])
def test_signed_and_wide_integers_come_back_in_their_type(make_clip, dtype):
    frames, limits = (make_clip(3) % 100).astype(dtype), np.iinfo(dtype)
    frames[2, 1, :2] = max(limits.min, -(2**53)), min(limits.max, 2**53)
    with mscvideo.open(coded(frames, metadata=mscvideo.Metadata(unit=2))) as clip:
        for decoded in (np.asarray(clip), clip[:], np.stack(list(clip)), np.stack([clip[n] for n in range(3)])):
            assert np.array_equal(decoded, frames) and decoded.dtype == clip.dtype == frames.dtype.name
        assert clip.metres(0)[1, 1] == 2.0 * frames[0, 1, 1]


def test_a_negative_marker_stays_exact_in_a_lossy_clip(make_clip):
    frames = make_clip(2, 12, 16, noise=9).astype(np.int16)
    frames[:, 3:5, 4:9] = -16
    clip = mscvideo.open(mscvideo.encode(frames, max_error=3))
    assert clip.metadata.invalid == -16 and np.array_equal(clip[:] == -16, frames == -16)
    assert 0 < np.abs(clip[:] - frames).max() <= 3


def test_an_integer_that_no_float_holds_is_refused_and_the_writer_goes_on():
    buffer, frame = io.BytesIO(), np.ones((4, 6), np.int64)
    with mscvideo.open(buffer, "w", lossless=True) as out:
        out.write(frame)
        with pytest.raises(mscvideo.InputError, match="frame 1 cannot be stored: its int64 values"):
            out.write(frame + 2**53)
        out.write(-frame)
    assert np.array_equal(mscvideo.decode(buffer.getvalue()), [frame, -frame])


def test_components_may_come_first_or_last(make_clip):
    depth = make_clip(3)
    grey = np.stack([depth] * 3, -1)
    opaque = np.concatenate([grey, np.full_like(depth, 9)[..., None]], -1)
    layouts = [depth[..., None], depth[:, None], grey, np.moveaxis(grey, -1, 1), opaque]
    assert {coded(each) for each in layouts} == {coded(depth)}
    flow = np.stack([depth, 2 * depth], -1).astype(np.float32)
    assert coded(np.moveaxis(flow, -1, 1)) == coded(flow)
    assert coded(np.pad(flow, [(0, 0)] * 3 + [(0, 1)]), metadata=FLOW) == coded(flow, metadata=FLOW)
    with pytest.raises(mscvideo.InputError, match=r"shape \(6, 8, 3\)"):
        coded(grey, metadata=FLOW)


def test_one_array_may_be_one_frame(make_clip):
    depth = make_clip(2)
    assert coded(depth[0]) == coded(depth[:1])
    assert coded(depth, metadata=FLOW) == coded([np.moveaxis(depth, 0, -1)], metadata=FLOW)


def test_tensors_on_the_cpu_are_arrays(make_clip):
    frames = make_clip(3).astype(np.float32)
    tensors = [Tensor(frames), Tensor(frames[:, None], "torch.bfloat16", requires_grad=True), OnlyDlpack(frames)]
    assert {coded(each) for each in [*tensors, map(OnlyDlpack, frames)]} == {coded(frames)}


def test_a_tensor_on_a_gpu_is_refused(make_clip):
    for frames in (Tensor(make_clip(1), device="cuda"), [SimpleNamespace(__cuda_array_interface__={})]):
        with pytest.raises(mscvideo.InputError, match=r"frame 0 is on the device .*cuda.*\.cpu\(\)"):
            coded(frames)
