"""Fitting values into the numbers that a format has. No value changes unless the user allows it."""

from typing import NamedTuple

import numpy as np

from mscvideo._errors import OutputError
from mscvideo._invalid import find_holes
from mscvideo._metadata import Metadata, metres

_WAY_OUT = "write .npy, or pass --allow-loss to round and clip"


class Numbers(NamedTuple):
    """The values that an output holds: a dtype's, or with a `step`, its multiples from `low` to `high`."""

    dtype: np.dtype
    step: float | None = None
    low: float = 0
    high: float = 0

    @staticmethod
    def of(dtype: np.dtype | str, bits: int | None = None) -> "Numbers":
        dtype = np.dtype(np.dtype(dtype).name)
        return Numbers(dtype) if dtype.kind == "f" else Numbers(dtype, 1, 0, 2 ** (bits or 8 * dtype.itemsize) - 1)

    def __str__(self) -> str:
        if self.step is None:
            return self.dtype.name
        return f"{'whole numbers' if self.step == 1 else f'steps of {self.step:g}'} from {self.low:g} to {self.high:g}"


def measured(samples: np.ndarray, metadata: Metadata) -> np.ndarray:
    """Which pixels hold a measurement, and not a hole or a far marker."""
    if metadata.kind == "normalised-disparity" and samples.dtype.kind == "u":  # 65535 is the near plane
        return np.ones(samples.shape, bool) if metadata.invalid is None else samples != metadata.invalid
    return ~find_holes(samples, metadata.invalid)


def distances(samples: np.ndarray, metadata: Metadata, index: int) -> np.ndarray:
    """Metres as float64, and NaN wherever there is no point in front of the camera."""
    with np.errstate(invalid="ignore"):
        depth = metres(samples, metadata, index).astype(np.float64)
        if metadata.kind in (None, "depth"):  # exactly, where metres() gives float32
            depth = samples.astype(np.float64) * (metadata.unit or 1)
    return np.where(measured(samples, metadata) & (depth > 0) & (depth < np.inf), depth, np.nan)


class Converter:
    """`unit` turns the values into depth in that many metres, with 0 or NaN where there is none."""

    def __init__(
        self, numbers: Numbers, metadata: Metadata, unit: float | None, allow_rounding: bool, allow_loss: bool
    ) -> None:
        self._numbers, self._metadata, self._unit = numbers, metadata, unit
        self._allow_rounding, self._allow_loss = allow_rounding or allow_loss, allow_loss
        self._rounded, self._lost = 0.0, 0

    def __call__(self, samples: np.ndarray, index: int) -> np.ndarray:
        numbers = self._numbers
        if self._unit is not None:
            values = distances(samples, self._metadata, index) / self._unit
            valid = ~np.isnan(values)
        elif np.can_cast(samples.dtype, numbers.dtype) and (numbers.step is None or self._in_range(samples)):
            with np.errstate(invalid="ignore"):
                return samples.astype(numbers.dtype, copy=False)
        else:
            with np.errstate(invalid="ignore"):
                values = samples.astype(np.float64)
            valid = measured(samples, self._metadata)
            valid = valid if samples.ndim == 2 else np.stack([valid, valid], axis=-1)
        with np.errstate(all="ignore"):
            result, lost = (self._to_floats if numbers.step is None else self._to_steps)(values, valid)
            self._account(values, result, valid & ~lost, lost, index)
        return result

    def notes(self) -> list[str]:
        rounded = [f"values were rounded by up to {self._rounded:.3g}"] * (self._rounded > 0)
        return rounded + [f"{self._lost} samples did not fit {self._numbers}"] * (self._lost > 0)

    def _in_range(self, samples: np.ndarray) -> bool:
        return self._numbers.dtype.kind == "u" and samples.max() <= self._numbers.high

    def _to_floats(self, values: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result = values.astype(self._numbers.dtype)
        lost = np.isinf(result) & np.isfinite(values)
        return np.where(lost, np.copysign(np.finfo(result.dtype).max, result), result), lost

    def _to_steps(self, values: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dtype, step, low, high = self._numbers
        assert step is not None
        rounded = np.rint(values / step) * step
        fits = (rounded >= low) & (rounded <= high)
        result = np.clip(rounded, low, high)
        if dtype.kind == "f":  # the format has its own mark for unknown samples
            return np.where(valid, result, np.nan).astype(dtype), valid & ~fits
        if self._unit is not None or self._metadata.invalid == 0 or dtype == np.uint16:
            result[valid & (result == 0) & (values != 0)] = 1  # 0 would read as a hole
        if self._unit is not None:  # a distance that is cut short would be a wall that is not there
            return np.where(fits, result, 0).astype(dtype), valid & ~fits
        return np.where(valid | fits, result, 0).astype(dtype), ~fits

    def _account(self, values: np.ndarray, result: np.ndarray, kept: np.ndarray, lost: np.ndarray, index: int) -> None:
        if lost.any() and not self._allow_loss:
            way = "pick a coarser --to-unit, or --allow-loss to leave such values out" if self._unit else _WAY_OUT
            raise OutputError(f"frame {index} holds {values[lost][0]:g}, and the output holds {self._numbers}; {way}")
        self._lost += int(lost.sum())
        change = np.where(kept, np.abs(result - values), 0)
        if self._unit is not None:  # scaling is never exact
            change[change <= np.abs(values) * (1e-9 if self._numbers.step else np.finfo(np.float32).eps)] = 0
        if change.any() and not self._allow_rounding:
            example = float(values.flat[change.argmax()])
            raise OutputError(f"frame {index} holds {example!r}, and the output holds {self._numbers}; {_WAY_OUT}")
        self._rounded = max(self._rounded, float(change.max()))
