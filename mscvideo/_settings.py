"""The encoder's options, checked once."""

import difflib
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from mscvideo._errors import OptionError

# A name's position is its number in the file, so new names go at the end.
OPERATORS = ("multiscale", "shepard", "diffusion", "p0", "p1", "p2")
BACKENDS = ("context", "lpaq2", "zstd")
PRESETS = ("fast", "medium", "best")
MAX_KEYINT = 65535


class Meaning(NamedTuple):
    """The facts of the metadata that the default quality goes by."""

    kind: str | None = None
    unit: float | None = None
    source_dtype: str | None = None  # the signed or wide integers that the samples were


@dataclass(frozen=True)
class Settings:
    rmse: float | None = None
    psnr: float | None = None
    bpp: float | None = None
    max_error: float | None = None
    lossless: bool = False
    peak: float | None = None
    inverse: bool | None = None
    relative: bool | None = None
    invalid: float | str | None = "auto"
    operator: str = "multiscale"
    entropy: str = "context"
    preset: str = "medium"
    keyint: int | None = None
    low_latency: bool = False
    lambda_: float | None = None
    density: float | None = None
    levels: int | None = None
    verify: bool = False

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is not None or entry.default is not None:
                object.__setattr__(self, entry.name, _CHECKS[entry.name](entry.name, value))
        targets = [name for name in ("rmse", "psnr", "bpp") if getattr(self, name) is not None]
        if len(targets) > 1:
            raise OptionError(f"{' and '.join(targets)} each set the quality; give only one")
        lossy = [*targets, *(name for name in ("max_error", *_KNOBS) if getattr(self, name) is not None)]
        if self.lossless and (lossy := lossy + [name for name in ("inverse", "relative") if getattr(self, name)]):
            raise OptionError(f"lossless cannot be combined with {lossy[0]}")
        for name in ("density", "levels"):
            if getattr(self, name) is not None and self.operator in _GRIDLESS:
                raise OptionError(f"{name} does nothing for the operator {self.operator}; choose shepard or diffusion")
        if self.peak is not None and self.psnr is None:
            raise OptionError("peak has a meaning only together with psnr")
        if self.relative:
            self._check_relative()

    def _check_relative(self) -> None:
        if self.inverse:
            raise OptionError("relative and inverse each say how errors are measured; give only one")
        if self.psnr is not None:
            raise OptionError("relative errors have no peak, so give rmse in place of psnr")
        for name in ("rmse", "max_error"):
            if (value := getattr(self, name) or 0) >= 1:
                raise OptionError(f"with relative, {name} is a fraction below 1, such as 0.005 for 0.5%, not {value:g}")

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Settings":
        for name in options:
            if name not in _CHECKS:
                near = difflib.get_close_matches(name, [*_CHECKS, "threads", "metadata", "executor"], 1)
                raise OptionError(f"there is no option {name!r}" + (f"; did you mean {near[0]!r}?" if near else ""))
        return cls(**options)


def _real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):  # the last is slow to ask
        raise OptionError(f"{name} must be a number, not {_shown(value)}")
    try:
        return float(value)
    except OverflowError:
        raise OptionError(f"{name} is too large") from None


def _shown(value: Any) -> str:
    return repr(value) if value is None or isinstance(value, str | numbers.Real) else f"a {type(value).__name__}"


def number(name: str, value: Any, *, zero: bool = False, most: float = math.inf) -> float:
    """A finite number above zero, or from zero."""
    real = _real(name, value)
    if not (math.isfinite(real) and (real >= 0 if zero else real > 0) and real <= most):
        bounds = ("0 or more" if zero else "above 0") + (f" and at most {most:g}" if most < math.inf else "")
        raise OptionError(f"{name} must be a finite number, {bounds}, not {real:g}")
    return real


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    real = _real(name, value)
    if not (least <= real <= most and real.is_integer()):
        raise OptionError(f"{name} must be a whole number from {least} to {most}, not {real:g}")
    return int(real)


def thread_count(value: Any) -> int | None:
    return None if value is None else whole_number("threads", value, 1, 1024)


def choice(name: str, value: Any, names: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in names:
        raise OptionError(f"{name} must be one of {', '.join(names)}, not {_shown(value)}")
    return str(value)


def hole_marker(name: str, value: Any) -> float | None:
    """NaN and infinities are always holes, so naming one adds nothing."""
    real = _real(name, value)
    return real if math.isfinite(real) else None


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise OptionError(f"{name} must be True or False, not {_shown(value)}")
    return bool(value)


def _invalid(name: str, value: Any) -> float | str | None:
    return value if value is None or (isinstance(value, str) and value == "auto") else hole_marker(name, value)


_GRIDLESS = ("multiscale", "p0", "p1", "p2")
_KNOBS = ("lambda_", "density", "levels")
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "rmse": lambda name, value: number(name, value, zero=True),
    "psnr": lambda name, value: number(name, value, most=400),
    "bpp": number,
    "max_error": lambda name, value: number(name, value, zero=True),
    "lossless": switch,
    "peak": number,
    "inverse": switch,
    "relative": switch,
    "verify": switch,
    "invalid": _invalid,
    "operator": lambda name, value: choice(name, value, OPERATORS),
    "entropy": lambda name, value: choice(name, value, BACKENDS),
    "preset": lambda name, value: choice(name, value, PRESETS),
    "keyint": lambda name, value: whole_number(name, value, 1, MAX_KEYINT),
    "low_latency": switch,
    "lambda_": lambda name, value: number(name, value, zero=True),
    "density": lambda name, value: number(name, value, most=1),
    "levels": lambda name, value: whole_number(name, value, 2, 65536),
}
