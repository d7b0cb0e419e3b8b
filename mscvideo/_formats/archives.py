"""zip and tar archives, whose files are read as those of a folder are."""

import fnmatch
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from mscvideo._formats import foreign, listing, members, npz, record3d
from mscvideo._formats.frames import Frame
from mscvideo._formats.members import Members
from mscvideo._formats.names import role_of, suffix_of, without_compression
from mscvideo._formats.reading import ReadJob, quote_names
from mscvideo._formats.refusals import NoFramesError
from mscvideo._formats.sequence import open_files
from mscvideo._formats.streams import Streams, pick, ranked

_FOREIGN_MEMBERS = {"data.pkl": foreign.TORCH, "[Content_Types].xml": foreign.OFFICE, "mimetype": foreign.OFFICE}
_FOREIGN_MEMBERS |= dict.fromkeys((".zarray", "zarr.json"), foreign.ZARR)
_WITH_CHANNELS = {".npz", ".exr", ".mkv", *listing.FRAME_FILES, *listing.RECORDINGS} - {".npy.gz"}
_JPEG = (".jpg", ".jpeg")


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    if job.reader == "tar":
        with members.open_tar(file, job, _is_readable) as found:
            yield from _frames(found, job)
        return
    with members.open_zip(file, job) as archive:
        found = members.of_zip(archive)
        if npz.is_npz(archive, job):
            job.reader = "npz"
            yield from npz.frames(archive, job)
        elif record3d.holds_recording(found.files):
            yield from record3d.frames(found, job)
        else:
            yield from _frames(found, job)


def streams(file: BinaryIO, job: ReadJob) -> Streams | None:
    if job.reader == "tar":
        with members.open_tar(file, job, lambda _: False) as found:
            return _ranked(_sequences(found.files, job), job)
    with members.open_zip(file, job) as archive:
        if npz.is_npz(archive, job):
            return npz.streams(archive)
        files = members.of_zip(archive).files
        return None if record3d.holds_recording(files) else _ranked(_sequences(files, job), job)


def _frames(found: Members, job: ReadJob) -> Iterator[Frame]:
    files = _choose(found.files, job)
    wanted = job.options.wanted if job.first_file else None
    options = replace(job.options, timestamps=None, wanted=wanted)
    with open_files(files, options, len(files) > 1 or _is_picture(files[0]), found.open, job) as source:
        job.adopt(source)
        yield from source


def _is_readable(path: Path) -> bool:
    hidden = any(part.startswith(".") and part != ".." or part == "__MACOSX" for part in path.parts)
    known = listing.PICTURES | listing.VIDEOS | listing.FRAME_FILES | listing.RECORDINGS
    return not hidden and bool({suffix_of(path.name), suffix_of(without_compression(path.name))} & known)


def _is_picture(path: Path) -> bool:
    return suffix_of(path.name) in listing.PICTURES | listing.FRAME_FILES


def _sequences(files: list[Path], job: ReadJob) -> dict[str, list[Path]]:
    """Each goes by its folder, or by a glob where that holds several."""
    if kind := next((_FOREIGN_MEMBERS[file.name] for file in files if file.name in _FOREIGN_MEMBERS), None):
        raise kind.error()
    folders = defaultdict(list)
    for file in filter(_is_readable, files):
        folders[file.parent].append(file)
    sequences = {}
    for folder in sorted(folders):
        kinds = listing.sequences(folders[folder], job.options.flow)
        for pattern, chosen in kinds.items():
            sequences[(folder if len(kinds) == 1 and folder.parts else folder / pattern).as_posix()] = chosen
    return sequences


def _ranked(sequences: dict[str, list[Path]], job: ReadJob) -> Streams:
    roles = {name: role_of(files[0].as_posix()) for name, files in sequences.items()}
    photos = {name: "other" for name, files in sequences.items() if files[0].suffix.lower() in _JPEG}
    return ranked({name: role or photos.get(name) for name, role in roles.items()}, job.options.flow)


def _choose(files: list[Path], job: ReadJob) -> list[Path]:
    """--channel picks the files, or else is left for their reader."""
    if not (sequences := _sequences(files, job)):
        names = [file.as_posix() for file in files]
        raise NoFramesError("the archive holds no frames" + (f"; its files: {quote_names(names, 6)}" if names else ""))
    wanted = job.options.channel
    if wanted is not None and wanted not in sequences:
        if matched := [file for file in files if _is_readable(file) and _matches(file, wanted)]:
            job.take_channel()
            return matched
        chosen, *others = sequences.values()
        if not others and (suffix_of(chosen[0].name) in _WITH_CHANNELS or len(wanted.split(",")[0]) == 1):
            return chosen
    return sequences[pick("sequence", _ranked(sequences, job), job.take_channel(), job)]


def _matches(file: Path, pattern: str) -> bool:
    path, pattern = file.as_posix().lower(), pattern.lower().removeprefix("./")
    return fnmatch.fnmatchcase(path, pattern) or fnmatch.fnmatchcase(path, f"*/{pattern}")
