"""The flags that say how to read an input, checked once for the command and for `mscvideo.read`."""

import difflib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from mscvideo._errors import OptionError
from mscvideo._formats.outputs import DTYPES
from mscvideo._formats.packing import PACKINGS
from mscvideo._formats.reading import ReadOptions
from mscvideo._inputs import flag_values
from mscvideo._inputs.flag_values import Crop
from mscvideo._metadata import KINDS, Metadata
from mscvideo._settings import Settings, choice, switch

METADATA_FLAGS = ("kind", "unit", "near", "far", "baseline", "intrinsics")
READING_FLAGS = {entry.name for entry in fields(ReadOptions)}


@dataclass(frozen=True)
class InputOptions:
    reading: ReadOptions = ReadOptions()
    frames: slice = field(default_factory=lambda: slice(None))
    crop: Crop | None = None
    cameras: str | None = None  # the path of a camera file
    camera: str | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)  # fields that overrule the input's own

    @property
    def takes_part(self) -> bool:
        """Whether only some of the frames, or of their pixels, are wanted."""
        return self.crop is not None or self.frames != slice(None)

    def to_encode(self, coding: Mapping[str, Any]) -> "InputOptions":
        """For these options of the encoder. Lossless coding refuses a file of which reading would drop a part."""
        lossless = bool(coding.get("lossless")) or coding.get("max_error") == 0
        return replace(self, reading=replace(self.reading, lossless=lossless))

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> "InputOptions":
        """The keys are those of `FLAGS`. None stands for a flag that is not given."""
        for name in flags.keys() - FLAGS.keys():
            raise OptionError(_unknown(name))
        given = {name: FLAGS[name](name, value) for name, value in flags.items() if value is not None}
        if "camera" in given and "cameras" not in given:
            raise OptionError("--camera picks from the file that --cameras names")
        kind = given.get("kind")
        if given.get("flow") and kind not in (None, "flow"):
            raise OptionError(f"--flow is at odds with --kind {kind}")
        given["flow"] = given.get("flow") or (None if kind is None else kind == "flow")
        metadata = {name: given.pop(name) for name in METADATA_FLAGS if name in given}
        Metadata(**metadata)
        reading = ReadOptions(**{name: given.pop(name) for name in given.keys() & READING_FLAGS})
        return cls(reading, metadata=metadata, **given)


def _unknown(name: str) -> str:
    if name in {entry.name for entry in fields(Settings)}:
        return f"{name} is an option of encode, not of read"
    near = difflib.get_close_matches(name, list(FLAGS), 1)
    return f"there is no flag {name!r}" + (f"; did you mean {near[0]!r}?" if near else "")


def _named(parse: Callable[[Any], Any]) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        try:
            return parse(value)
        except OptionError as error:
            raise OptionError(f"{name}: {error}") from None

    return check


def _text(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):  # tracks and cameras may go by number
        raise OptionError(f"{name} must be text, not {type(value).__name__}")
    return str(value)


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise OptionError(f"{name} must be the path of a file, not {type(value).__name__}")
    return os.fsdecode(value)


def _dtype(name: str, value: Any) -> str:
    return choice(name, np.dtype(value).name if isinstance(value, type | np.dtype) else value, tuple(DTYPES))


def _as_given(name: str, value: Any) -> Any:
    """`Metadata` checks it."""
    return value


FLAGS: dict[str, Callable[[str, Any], Any]] = {
    "channel": _text,
    "flow": switch,
    "packing": lambda name, value: choice(name, value, tuple(PACKINGS)),
    "size": _named(flag_values.size),
    "pix_fmt": _text,
    "dtype": _dtype,
    "expand_range": switch,
    "rate": _named(flag_values.positive_ratio),
    "timestamps": _path,
    "frames": _named(flag_values.frames),
    "crop": _named(flag_values.crop),
    "kind": lambda name, value: choice(name, value, KINDS),
    "unit": _named(flag_values.unit),
    "near": _as_given,
    "far": _as_given,
    "baseline": _as_given,
    "intrinsics": _named(flag_values.intrinsics),
    "cameras": _path,
    "camera": _text,
}
