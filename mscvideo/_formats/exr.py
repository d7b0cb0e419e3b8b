"""OpenEXR through its own package. FFmpeg would drop the Z channel, or fail on it."""

import os
import shlex
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from typing import Any, BinaryIO

import numpy as np

from mscvideo._errors import InputError, OutputError
from mscvideo._formats import colour
from mscvideo._formats.extras import require
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, check_size, choose, quote_names, seekable
from mscvideo._formats.writing import Writer
from mscvideo._metadata import EXR_WINDOWS

_DEPTH_LAYERS = ("depth", "z", "disparity")
_VECTORS = (("u", "v"), ("x", "y"), ("r", "g"))  # the names of flow's components
_WINDOW_LIMIT = 2**30 - 1  # OpenEXR refuses corners that are further out


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    exr = require("OpenEXR", "exr", "reading EXR", InputError)
    with seekable(file) as stored:
        with _catch_errors():
            for part in exr.File(stored, header_only=True).parts:
                left, top, right, bottom = _box(part.header["dataWindow"])
                check_size(right - left + 1, bottom - top + 1)
        stored.seek(0)
        with _catch_errors():
            parts = exr.File(stored, separate_channels=True).parts
            channels = {
                _full_name(name, part, parts): channel.pixels
                for part in parts
                for name, channel in part.channels.items()
            }
    if not channels:
        raise InputError("the file is damaged or ends early: it has no channel that can be read")
    asked = job.options.channel is not None
    names = _choose(list(channels), job)
    components = [channels[name] for name in names]
    if any(component.dtype.hasobject for component in components):
        raise InputError("deep EXR, with several samples a pixel, is not supported")
    samples = colour.pair(components) if len(names) == 2 else _grey(components, list(channels))
    if others := {name: pixels for name, pixels in channels.items() if name not in names}:
        _leave_out(others, names, asked, job)
    job.count = 1
    job.name_kind(names[0])
    if job.first_frame:
        job.extra |= window_entries([_windows(parts, names)])
        if names != ["Z"]:
            job.extra["exr_channels"] = "\n".join(names)
    yield Frame(samples)


def _leave_out(others: dict[str, np.ndarray], names: list[str], asked: bool, job: ReadJob) -> None:
    """Reports the channels that are not read. They count as lost unless the user or the file says which to read."""
    only_depth = all(map(_is_depth, names)) and not any(map(_is_depth, others))
    if asked or only_depth or all(_is_unused(name, pixels) for name, pixels in others.items()):
        job.note(f"reading {quote_names(names)}; not {quote_names(list(others), 4)}")
    else:
        choice = shlex.quote(",".join(names) if len(names) == 2 else names[0])
        job.lose(
            f"reading {quote_names(names)} drops {quote_names(list(others), 4)}", f"--channel {choice} reads it anyway"
        )


def _is_unused(name: str, pixels: np.ndarray) -> bool:
    """Whether a channel says no more than its absence would: an opaque alpha, or any other that is all zeros."""
    return not pixels.dtype.hasobject and bool((pixels == int(name.rpartition(".")[2] == "A")).all())


def read_windows(file: BinaryIO, job: ReadJob) -> tuple[list[int], list[int]]:
    """A file's data window and display window, from its header alone."""
    exr = require("OpenEXR", "exr", "reading EXR", InputError)
    with _catch_errors():
        parts = exr.File(file, header_only=True).parts
        return _windows(parts, _choose(list(_owners(parts)), job) if len(parts) > 1 else None)


def _windows(parts: list[Any], names: list[str] | None) -> tuple[list[int], list[int]]:
    """The data window and the display window of the part that has these channels."""
    owners = [_owners(parts)[name] for name in names] if names else parts
    if len({tuple(_box(part.header["dataWindow"])) for part in owners}) > 1:
        raise InputError("the chosen channels have different data windows")
    return _box(owners[0].header["dataWindow"]), _box(owners[0].header["displayWindow"])


def window_entries(windows: list[tuple[list[int], list[int]]]) -> dict[str, Any]:
    """For `extra`: one box for the clip, or else one for each frame. Windows that are the whole picture need none."""
    if all(data == shown and data[:2] == [0, 0] for data, shown in windows):
        return {}
    return {
        key: boxes[0] if boxes.count(boxes[0]) == len(boxes) else list(boxes)
        for key, boxes in zip(EXR_WINDOWS, zip(*windows, strict=True), strict=True)
    }


def _box(window: Any) -> list[int]:
    """Left, top, right and bottom, all inclusive."""
    return [int(number) for corner in window for number in corner]


def _owners(parts: list[Any]) -> dict[str, Any]:
    """The part that holds each channel."""
    return {_full_name(channel.name, part, parts): part for part in parts for channel in part.header["channels"]}


def _full_name(name: str, part: Any, parts: list[Any]) -> str:
    return name if len(parts) == 1 or name.startswith(part.name()) else f"{part.name()}.{name}"


def _choose(names: list[str], job: ReadJob) -> list[str]:
    """The channels to read: one of depth, two of flow, or three that should be equal."""
    wanted = job.take_channel()
    if wanted is not None and wanted not in names:
        if "," in wanted:
            return [choose("channels", names, name, []) for name in wanted.split(",", 1)]
        layer = [name for name in names if f".{wanted.lower()}" in (f".{_layer(name)}", *_endings(_layer(name)))]
        names, wanted = (layer, None) if layer else (names, wanted)
    if wanted is not None:
        return [choose("channels", names, wanted, [])]
    letters = {name.rpartition(".")[2].lower(): name for name in names}
    one_layer = len({_layer(name) for name in names}) == 1
    if job.options.flow or (job.options.flow is None and len(names) == 2):
        for first, second in _VECTORS:
            if one_layer and first in letters and second in letters:
                return [letters[first], letters[second]]
        if job.options.flow:
            raise InputError(f"name flow's two channels with --channel U,V, from: {quote_names(names)}")
    depths = [name for name in names if _is_depth(name) and (name != "Z" or not {"X", "Y"} <= set(names))]
    depths = ["Z"] if "Z" in depths else depths
    if len(depths) != 1 and len({_layer(name) for name in depths or names}) == 1:
        letters = {name.rpartition(".")[2].lower(): name for name in depths or names}
        if set(letters) - {"a"} in (set("rgb"), set("xyz")):
            return [name for letter, name in letters.items() if letter != "a"]
    return [choose("channels", names, None, depths or [name for name in names if name != "A"])]


def _layer(name: str) -> str:
    return name.rpartition(".")[0].lower()


def _endings(layer: str) -> list[str]:
    return [layer[index:] for index, letter in enumerate(layer) if letter == "."]


def _is_depth(name: str) -> bool:
    """Whether a channel's name suggests depth. `Depth.V` and `View Layer.Depth.Z` do; `Normal.Z` does not."""
    return not name.endswith(".A") and (_layer(name) or name.lower()).rpartition(".")[2] in _DEPTH_LAYERS


def _grey(components: list[np.ndarray], names: list[str]) -> np.ndarray:
    if not colour.same(components):
        raise InputError(f"{colour.FALSE_COLOUR}; pick a channel, or flow's two, with --channel: {quote_names(names)}")
    return components[0]


@contextmanager
def _catch_errors() -> Iterator[None]:
    """Turns OpenEXR's errors into InputError. It prints them, from C and Python, and may skip the faulty part."""
    printed, failure = StringIO(), ""
    sys.stderr.flush()
    with tempfile.TemporaryFile() as log, redirect_stdout(printed):
        saved = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            yield
        except InputError:
            raise
        except (RuntimeError, ValueError, KeyError) as error:
            failure = str(error) or type(error).__name__
        finally:
            os.dup2(saved, 2)
            os.close(saved)
        log.seek(0)
        logged = [line for line in log.read(4096).decode(errors="replace").splitlines() if "EXR_ERR" in line]
    if failure or printed.getvalue():
        cause = logged[0] if logged else failure or printed.getvalue()
        raise InputError(f"the file is damaged or ends early (OpenEXR: {' '.join(cause.split())})")


def _stored_box(extra: Mapping[str, Any], key: str, index: int) -> list[int] | None:
    box = extra.get(key)
    if isinstance(box, list) and index < len(box) and isinstance(box[index], list):
        box = box[index]
    match box:
        case [int(left), int(top), int(right), int(bottom)] if left <= right and top <= bottom:
            return box if max(map(abs, box)) < _WINDOW_LIMIT else None
    return None


class ExrWriter(Writer):
    def write(self, frame: Frame) -> None:
        exr = require("OpenEXR", "exr", "writing EXR", OutputError)
        samples = frame.samples
        names = str(self.plan.metadata.extra.get("exr_channels", "")).split("\n")
        usable = all(name.isprintable() and 0 < len(name.encode()) < 256 for name in names)
        if samples.ndim == 2:
            channels = dict.fromkeys(names if usable and len(names) in (1, 3) else ["Z"], samples)
        else:
            u, v = names if usable and len(set(names)) == len(names) == 2 else ("R", "G")
            channels = {u: samples[..., 0], v: samples[..., 1]}
        header = {"compression": exr.ZIP_COMPRESSION, "type": exr.scanlineimage}
        data, shown = (_stored_box(self.plan.metadata.extra, key, self.index) for key in EXR_WINDOWS)
        if data and shown and (data[3] - data[1] + 1, data[2] - data[0] + 1) == samples.shape[:2]:
            for key, box in (("dataWindow", data), ("displayWindow", shown)):
                header[key] = tuple(np.array(box, np.int32).reshape(2, 2))
        exr.File(header, {name: values.copy() for name, values in channels.items()}).write(self.file)
