"""Converts samples to the values that an output format can hold. No value changes unless the user allows it."""

from typing import Any, NamedTuple

import numpy as np

from mscvideo._errors import OutputError
from mscvideo._integers import INTEGER_DTYPES, fits
from mscvideo._invalid import find_holes
from mscvideo._metadata import Metadata, metres

_ADVICE = "write .npy, or pass --allow-loss to round and clip"
_MAX_OVERSHOOT = 1 / 8  # of the source's range: a value further out is not put down to lossy coding


class ValueSet(NamedTuple):
    """The values that an output can hold: all those of `dtype`, or those from `low` to `high` in steps of `step`.

    The three are numbers, or arrays of two where flow's components differ.
    """

    dtype: np.dtype
    step: Any = None
    low: Any = 0
    high: Any = 0

    @staticmethod
    def of(dtype: np.dtype | str, bits: int | None = None) -> "ValueSet":
        dtype = np.dtype(np.dtype(dtype).name)
        if dtype.kind == "f":
            return ValueSet(dtype)
        return ValueSet(dtype, 1, np.iinfo(dtype).min, 2**bits - 1 if bits else np.iinfo(dtype).max)

    def __str__(self) -> str:
        if self.step is None:
            return self.dtype.name
        step, low, high = (" and ".join(f"{one:.8g}" for one in np.ravel(numbers)) for numbers in self[1:])
        return f"{'whole numbers' if step == '1' else f'steps of {step}'} from {low} to {high}"


def valid_pixels(samples: np.ndarray, metadata: Metadata) -> np.ndarray:
    """Which pixels hold a measurement, and not a hole or a far marker."""
    if metadata.kind == "normalised-disparity" and samples.dtype.kind == "u":  # 65535 is the near plane
        return np.ones(samples.shape, bool) if metadata.invalid is None else samples != metadata.invalid
    return ~find_holes(samples, metadata.invalid)


def distances(samples: np.ndarray, metadata: Metadata, index: int) -> np.ndarray:
    """Metres as float64, and NaN wherever there is no point in front of the camera."""
    with np.errstate(invalid="ignore"):
        depth = metres(samples, metadata, index).astype(np.float64)
        if metadata.kind in (None, "depth"):  # in full precision: metres() rounds to float32
            depth = samples.astype(np.float64) * (metadata.unit or 1)
    return np.where(valid_pixels(samples, metadata) & (depth > 0) & (depth < np.inf), depth, np.nan)


class Limiter:
    """Undoes lossy coding's overshoot of the source's range, and refuses other values beyond it.

    `wider` names an output that would hold them.
    """

    def __init__(self, limits: ValueSet, lossy: bool, allow_loss: bool, wider: str) -> None:
        overshoot = _MAX_OVERSHOOT * np.min(limits.high - limits.low) if lossy else 0
        self._limits, self._wider, self._allowed = limits, wider, np.inf if allow_loss else overshoot
        self._clipped = 0.0

    def __call__(self, samples: np.ndarray, index: int) -> np.ndarray:
        low, high = self._limits.low, self._limits.high
        if not (outside := (samples < low) | (samples > high)).any():
            return samples
        result = np.where(outside, np.clip(samples, low, high), samples).astype(samples.dtype)
        excess = np.abs(samples[outside].astype(np.float64) - result[outside])
        if excess.max() > self._allowed:
            raise OutputError(
                f"frame {index} holds {samples[outside][excess.argmax()]:g}, and by the clip's metadata the output "
                f"holds {self._limits}; write {self._wider}, or pass --allow-loss to clip"
            )
        self._clipped = max(self._clipped, float(excess.max()))
        return result

    def notes(self) -> list[str]:
        return [f"values were clipped by up to {self._clipped:.3g} to the source's range"] * (self._clipped > 0)


class Converter:
    """Converts frames to a ValueSet, and keeps track of what is rounded or lost.

    With `unit`, the values become depth in multiples of that many metres, with 0 or NaN where there is no depth.
    """

    def __init__(
        self, value_set: ValueSet, metadata: Metadata, unit: float | None, allow_rounding: bool, allow_loss: bool
    ) -> None:
        self._value_set, self._metadata, self._unit = value_set, metadata, unit
        self._allow_rounding, self._allow_loss = allow_rounding or allow_loss, allow_loss
        self._rounded, self._lost = 0.0, 0

    def __call__(self, samples: np.ndarray, index: int) -> np.ndarray:
        value_set = self._value_set
        if self._unit is not None:
            values = distances(samples, self._metadata, index) / self._unit
            valid = ~np.isnan(values)
        elif self._holds(samples):
            with np.errstate(invalid="ignore"):
                return samples.astype(value_set.dtype, copy=False)
        else:
            with np.errstate(invalid="ignore"):
                values = samples.astype(np.float64)
            valid = valid_pixels(samples, self._metadata)
            valid = valid if samples.ndim == 2 else np.stack([valid, valid], axis=-1)
        with np.errstate(all="ignore"):
            result, lost = (self._to_floats if value_set.step is None else self._to_steps)(values, valid)
            self._check_loss(values, result, valid & ~lost, lost, index)
        if self._unit is None and samples.dtype == result.dtype:  # the bits of a NaN can hold a packing's code
            np.copyto(result, samples, where=np.isnan(samples))
        return result

    def notes(self) -> list[str]:
        rounded = [f"values were rounded by up to {self._rounded:.3g}"] * (self._rounded > 0)
        return rounded + [f"{self._lost} samples did not fit {self._value_set}"] * (self._lost > 0)

    def _holds(self, samples: np.ndarray) -> bool:
        dtype, step, _, high = self._value_set
        if dtype.name in INTEGER_DTYPES:
            return fits(samples, dtype)
        return np.can_cast(samples.dtype, dtype) and (step is None or (dtype.kind == "u" and samples.max() <= high))

    def _to_floats(self, values: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result = values.astype(self._value_set.dtype)
        lost = np.isinf(result) & np.isfinite(values)
        return np.where(lost, np.copysign(np.finfo(result.dtype).max, result), result), lost

    def _to_steps(self, values: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dtype, step, low, high = self._value_set
        steps, last = np.rint((values - low) / step), np.rint((high - low) / step)
        inside = (steps >= 0) & (steps <= last)
        result = np.clip(steps, 0, last) * step + low
        if dtype.kind == "f":  # the format has its own mark for unknown samples
            return np.where(valid, result, np.nan).astype(dtype), valid & ~inside
        if self._unit is not None or self._metadata.invalid == 0 or dtype == np.uint16:
            result[valid & (result == 0) & (values != 0)] = 1  # 0 would read as a hole
        if self._unit is not None:  # a clipped depth would show as a false surface, so it becomes a hole
            return np.where(inside, result, 0).astype(dtype), valid & ~inside
        return np.where(valid | inside, result, 0).astype(dtype), ~inside

    def _check_loss(
        self, values: np.ndarray, result: np.ndarray, kept: np.ndarray, lost: np.ndarray, index: int
    ) -> None:
        if lost.any() and not self._allow_loss:
            advice = "pick a coarser --to-unit, or --allow-loss to leave such values out" if self._unit else _ADVICE
            raise OutputError(
                f"frame {index} holds {values[lost][0]:g}, and the output holds {self._value_set}; {advice}"
            )
        self._lost += int(lost.sum())
        change = np.where(kept, np.abs(result - values), 0)
        if self._unit is not None:  # scaling is never exact
            precision = np.finfo(np.float32).eps if self._value_set.step is None else 1e-9
            change[change <= np.abs(values) * precision] = 0
        if change.any() and not self._allow_rounding:
            example = float(values.flat[change.argmax()])
            raise OutputError(f"frame {index} holds {example!r}, and the output holds {self._value_set}; {_ADVICE}")
        self._rounded = max(self._rounded, float(change.max()))
