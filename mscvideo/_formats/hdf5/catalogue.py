"""Finds the sequences among an HDF5 file's data sets."""

import fnmatch
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mscvideo._formats import npy, ordering
from mscvideo._formats.names import role_of
from mscvideo._formats.reading import ReadJob
from mscvideo._formats.refusals import NoFramesError
from mscvideo._formats.streams import Streams, pick, ranked

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")


class Array(NamedTuple):
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def is_one_frame(self) -> bool:
        sides = [side for side in self.shape if side != 1]
        planar_flow = sides[:1] == [2] and role_of(self.key) == "flow"
        return len(sides) <= 2 or (len(sides) == 3 and (sides[-1] <= 4 or planar_flow))

    @property
    def role(self) -> str | None:
        if not npy.could_be_frames(self.shape, self.dtype):
            return "other"
        colour = self.dtype == np.uint8 and len(self.shape) > 2 and self.shape[-1] in (3, 4)
        return role_of(self.key) or ("other" if colour else None)


def arrays_of(file: Any, h5py: Any) -> list[Array]:
    """The data sets of numbers that have two axes or more, in natural order. Links to other files are not followed."""
    names: list[str | bytes] = []
    file.visit_links(names.append)  # `visit` would pass over a frame that is a link to an equal one
    arrays = {}
    for name in names:
        if isinstance(name, bytes) or name.startswith("#refs#"):  # not UTF-8, or the contents of MATLAB's cells
            continue
        link = file.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            continue
        item = file.get(name) if isinstance(link, h5py.SoftLink) else file[name]  # only a soft link may lead nowhere
        if isinstance(item, h5py.Dataset) and item.ndim >= 2 and item.dtype.kind in "uif":
            arrays[Path(name)] = Array(name, item.shape, item.dtype)
    return [arrays[path] for path in ordering.in_order(list(arrays))] if arrays else []


def sequences(arrays: list[Array]) -> dict[str, list[Array]]:
    """Data sets of one frame each are a sequence if their names differ in one number. A `*` stands for that."""
    families = defaultdict(list)
    for array in arrays:
        families[tuple(_NUMBER.split(array.key)[::2]) if array.is_one_frame else (array.key,)].append(array)
    found = defaultdict(list)
    for family in families.values():
        parts = [_NUMBER.split(array.key) for array in family]
        # The frame's number is the one with the most values. Others count cameras or episodes.
        place = max(range(1, len(parts[0]), 2), key=lambda at: (len({one[at] for one in parts}), at), default=0)
        for array, one in zip(family, parts, strict=True):
            found["".join([*one[:place], "*", *one[place + 1 :]]) if len(family) > 1 else array.key].append(array)
    return {name if len(chosen) > 1 else chosen[0].key: chosen for name, chosen in found.items()}


def streams(found: dict[str, list[Array]], flow: bool | None) -> Streams:
    result = ranked({name: arrays[0].role for name, arrays in found.items()}, flow)
    if not result.named and any(role_of(name) == "other" for name in result.others):
        return Streams([], list(found), False)  # beside colour, an array with no telling name may be any table
    return result


def choose(arrays: list[Array], job: ReadJob) -> list[Array]:
    if not arrays:
        raise NoFramesError("it holds no array of numbers with two axes or more")
    found, wanted = sequences(arrays), job.take_channel()
    if wanted is not None and wanted.strip("/") not in found:
        pattern = wanted.strip("/")
        if matched := [array for array in arrays if array.key == pattern or fnmatch.fnmatchcase(array.key, pattern)]:
            return matched
    return found[pick("data set", streams(found, job.options.flow), wanted, job)]
