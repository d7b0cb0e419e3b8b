"""What a .mscv file of a tree remembers of its source. It stands in the metadata's `extra`, under `origin`."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from mscvideo._errors import FormatError
from mscvideo._formats.staging import is_safe_name

KEY = "origin"


@dataclass(frozen=True)
class Origin:
    """Names are relative to the .mscv file's folder, so any part of a mirror can be moved or decoded by itself."""

    file: str = ""  # the file that held all frames; without it, each frame has its file's name
    folder: str = ""  # the folder that held those files, unless they lay beside the .mscv file
    stream: str = ""  # the topic, track or key, if the source had several
    shared: str = ""  # equal in the clips that go back into one .npz or HDF5 file
    key: str = ""  # of the array within such a file
    shape: list[int] = field(default_factory=list)  # of that array, or of a .npy file's, unless it is the plain one
    dtype: str = ""  # likewise
    digest: str = ""  # of the source's names and bytes, and of the settings

    def entries(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value}

    @classmethod
    def read(cls, extra: Mapping[str, Any]) -> Self | None:
        """None if `encode --recursive` did not make the clip. The entries come from a file, and are not trusted."""
        entries = extra.get(KEY)
        if not isinstance(entries, dict) or "digest" not in entries:
            return None
        known = {name: entries.get(name, default) for name, default in asdict(cls()).items()}
        if any(type(known[name]) is not type(default) for name, default in asdict(cls()).items()) or not all(
            type(side) is int and side > 0 for side in known["shape"]
        ):
            raise FormatError("its record of its source is malformed")
        for name in filter(None, (known["file"], known["folder"])):
            if name.startswith(".") or not is_safe_name(mask_backslashes(name)):
                raise FormatError(f"the name {name!r} could lead outside the folder, or cannot be spelled here")
        if {"", ".."} & set((known["key"] or "key").replace("\\", "/").split("/")):
            raise FormatError(f"the key {known['key']!r} could act as a path")
        return cls(**known)


# The writers refuse a backslash in a name. Where it is an ordinary letter, one for private use stands in for it.
_STAND_IN = "\uf05c" if os.sep == "/" else "\\"


def mask_backslashes(name: str) -> str:
    return name.replace("\\", _STAND_IN)


def unmask_backslashes(name: str) -> str:
    return name.replace(_STAND_IN, "\\")
