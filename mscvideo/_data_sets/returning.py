"""The names and formats under which clips come back."""

import os
from pathlib import Path
from typing import NamedTuple

from mscvideo._container.records import Layout
from mscvideo._data_sets.origin import Origin
from mscvideo._formats import listing
from mscvideo._formats.names import suffix_of
from mscvideo._formats.origin import Origin as SourceFormat
from mscvideo._formats.outputs import by_suffix
from mscvideo._formats.sinks import default_output
from mscvideo._metadata import Metadata


class Place(NamedTuple):
    """Relative to the folder that mirrors that of the .mscv file."""

    name: str  # empty for that folder itself
    is_folder: bool


def place_of(clip: str, origin: Origin | None, layout: Layout, named: bool, format_name: str | None) -> Place:
    """Where the source's own name will not do, that of the .mscv file is taken, which no neighbour has."""
    path = default_output(Path(clip), layout, named, format_name)
    usual = Place(path.rstrip(os.sep), path.endswith(os.sep))
    if origin is None or (format_name and (origin.stream or origin.file or not usual.is_folder)):
        return usual
    if not origin.file:
        return Place(origin.folder, True)
    if named:
        return usual
    suffix = _clip_suffix(origin, layout)
    return Place(origin.file if _keeps_name(origin) else Path(clip).stem + suffix, False)


def format_note(source: str, layout: Layout, origin: Origin) -> tuple[str, ...]:
    """Says so if a source's format cannot be written."""
    suffix = suffix_of(source)
    if origin.file and suffix in listing.ARCHIVES:
        return (f"{suffix} cannot be written, so its frames come back in a folder, or else as .h5",)
    if origin.file:
        back = _clip_suffix(origin, layout)
    else:
        paired = layout._replace(channels=1) if suffix in (".jpg", ".jpeg") else layout
        back = (
            suffix if by_suffix(suffix) else SourceFormat(paired, Metadata(), False).folder_format(source).suffixes[0]
        )
    if back == suffix:
        return ()
    return (f"{suffix or 'a recording'} cannot be written, so its frames come back, without further loss, as {back}",)


def _keeps_name(origin: Origin) -> bool:
    chosen = by_suffix(suffix_of(origin.file))
    return bool(chosen and chosen.clip and (origin.shared or not origin.stream))


def _clip_suffix(origin: Origin, layout: Layout) -> str:
    suffix = suffix_of(origin.file)
    if (chosen := by_suffix(suffix)) and chosen.clip:
        return suffix
    if suffix not in listing.VIDEOS | listing.PICTURES:
        return ".h5"  # it keeps a recording's times, unit and cameras
    return ".mkv" if layout.dtype.kind == "u" else ".npy"
