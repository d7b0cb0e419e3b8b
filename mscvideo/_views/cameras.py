"""Reads other tools' camera files into metadata.

Metadata uses OpenCV's convention: x right, y down, z forward, and pixel centres at whole coordinates.
"""

import json
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from mscvideo._errors import InputError, OptionError
from mscvideo._formats.frames import Frame, Source
from mscvideo._formats.listing import PICTURES
from mscvideo._formats.text import read_text
from mscvideo._views import nerfstudio, open3d, tmiv


def apply_cameras(source: Source, path: str, name: str | None) -> None:
    """Add what a TMIV, nerfstudio or Open3D JSON file says to the source's metadata."""
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    try:
        if "cameras" in document:
            facts = tmiv.read(document, source, name)
        elif name is not None:
            raise InputError("--camera picks from an MPEG camera file, and this is not one")
        elif "frames" in document:
            facts = nerfstudio.read(document, source)
        elif any(key in document for key in ("intrinsic_matrix", "extrinsic", "parameters")):
            facts = open3d.read(document, source)
        else:
            raise InputError("it is not a camera file of TMIV or RVS, nerfstudio, or Open3D")
        source.invalid = facts.pop("invalid", source.invalid)
        count = facts.pop("count", None)
        source.metadata = replace(source.metadata, **facts)
    except (InputError, OptionError) as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path}: the key {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
        raise InputError(f"{path}: a value has the wrong type or length ({error})") from None
    if count is not None:
        _expect_frames(source, count, path)


def _expect_frames(source: Source, cameras: int, path: str) -> None:
    """Refuse an input with another number of frames.

    A video's frames are counted as they are read: its header may give no number, or one that an edit list changes.
    """
    if source.count not in (None, cameras) and source.paths and source.paths[0].suffix.lower() in PICTURES:
        raise InputError(f"{path}: it has {cameras} cameras for {source.count} frames")
    source.rest = _counted(source.first, source.rest, cameras, path)
    next(source.rest)  # once it has started, closing it closes the input


def _counted(first: Frame, rest: Generator[Frame, None, None], cameras: int, path: str) -> Generator[Frame, None, None]:
    count = 1
    with closing(rest):
        yield first
        for count, frame in enumerate(rest, 2):
            if count > cameras:
                raise InputError(f"{path}: it has {cameras} cameras, but there are more frames")
            yield frame
    if count < cameras:
        raise InputError(f"{path}: it has {cameras} cameras for {count} frames")
