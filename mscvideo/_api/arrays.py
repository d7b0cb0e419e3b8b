"""Turns what a caller passes as a frame into a NumPy array of shape (H, W) or (H, W, 2), if it can be one."""

from typing import Any

import numpy as np

from mscvideo._errors import InputError
from mscvideo._jit.fork import delay_fork

_NARROW_FLOATS = ("bfloat16", "float8")  # NumPy lacks these, and float32 holds all their values


def as_frame(frame: Any, number: int, is_flow: bool) -> np.ndarray:
    with delay_fork():  # numpy imports `ma` at its first use
        masked = np.ma.is_masked(frame)
    if masked:
        raise InputError(f"frame {number} has masked samples; mark them with .filled(), as NaN or the hole value")
    if device := _other_device(frame):
        raise InputError(f"frame {number} is on the device {device}; copy it to the CPU first, as with .cpu()")
    try:
        array = np.asarray(_detached(frame) if hasattr(frame, "detach") else from_dlpack(frame))
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"frame {number} is not an array: {str(error).partition(chr(10))[0]}") from None
    if array.dtype.name.startswith(_NARROW_FLOATS):
        array = array.astype(np.float32)
    return _arranged(array, is_flow) if array.ndim == 3 and array.dtype.kind in "uif" else array


def from_dlpack(value: Any) -> Any:
    """An array, if DLPack is the only way to the value's samples. Anything else is returned as it is."""
    if not hasattr(value, "__dlpack__") or hasattr(value, "__array__"):
        return value
    try:
        return np.from_dlpack(value)
    except (BufferError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"the tensor cannot be read on the CPU: {str(error).partition(chr(10))[0]}") from None


def _other_device(frame: Any) -> str | None:
    """Where a tensor of PyTorch or an array of CuPy is, if not on the CPU. Other libraries copy theirs when asked."""
    device = getattr(frame, "device", None)
    if isinstance(kind := getattr(device, "type", None), str):
        return None if kind == "cpu" else str(device)
    return str(device or "cuda") if hasattr(frame, "__cuda_array_interface__") else None


def _detached(tensor: Any) -> Any:
    """A tensor of PyTorch, in a form that NumPy takes."""
    tensor = tensor.detach()
    return tensor.float() if str(tensor.dtype).rpartition(".")[2].startswith(_NARROW_FLOATS) else tensor


def _arranged(array: np.ndarray, is_flow: bool) -> np.ndarray:
    """Takes components that come last or first, by the rules for .npy files. Other shapes are left as they are."""
    if 1 <= array.shape[2] <= 4:
        pixels = array
    elif 1 <= array.shape[0] <= 3:
        pixels = np.moveaxis(array, 0, -1)
    else:
        return array
    if pixels.shape[2] <= 2:
        return pixels if pixels.shape[2] == 2 else pixels[..., 0]
    if is_flow:
        return array if pixels[..., 2:].any() else pixels[..., :2]
    is_grey = all(np.array_equal(pixels[..., 0], pixels[..., other], equal_nan=True) for other in (1, 2))
    return pixels[..., 0] if is_grey and (pixels[..., 3:] == pixels[:1, :1, 3:]).all() else array
