"""Says what a file is, and which streams it holds, without reading its frames."""

from pathlib import Path
from typing import NamedTuple

from mscvideo._errors import InputError
from mscvideo._formats import detect
from mscvideo._formats.foreign import ForeignError
from mscvideo._formats.listing import recording_in
from mscvideo._formats.names import suffix_of
from mscvideo._formats.reading import ReadJob, ReadOptions
from mscvideo._formats.refusals import about
from mscvideo._formats.streams import Streams

_ZIP_READERS = {".npz": "npz", ".r3d": "record3d"}


class Kind(NamedTuple):
    reader: str | None  # None if it cannot be read; "video" stands for all that is left to FFmpeg
    foreign: str | None = None  # what it is instead, such as "a PDF document"


def kind_of(path: Path) -> Kind:
    """By the first bytes and the name. A folder has a reader only if it is one recording."""
    if not (file := recording_in(path) if path.is_dir() else path):
        return Kind(None)
    job, suffix = ReadJob(ReadOptions(), file.name, file), suffix_of(file.name)
    try:
        with file.open("rb") as stream:
            detect.begin(stream, job)
    except InputError as error:
        return Kind(None, error.what if isinstance(error, ForeignError) else None)
    if job.reader == "compressed" and suffix.startswith((".tar", ".tgz", ".tbz2", ".txz", ".tzst")):
        return Kind("tar")
    return Kind(_ZIP_READERS.get(suffix, "zip") if job.reader == "zip" else job.reader)


def streams_of(path: Path) -> Streams | None:
    """The choices for --channel, or None for a kind of file that lists none. A compressed tar takes a whole pass."""
    if not (file := recording_in(path) if path.is_dir() else path):
        return None
    with about(path), file.open("rb") as stream:
        return detect.streams(stream, ReadJob(ReadOptions(), file.name, file))
