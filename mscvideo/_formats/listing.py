"""Expands a path, folder, glob or pattern into a list of files."""

import fnmatch
import glob
import re
from collections import defaultdict
from pathlib import Path

from mscvideo._errors import InputError
from mscvideo._formats.names import DATA_ROLES, role_of, stem_of, suffix_of
from mscvideo._formats.pairs import find_pairs
from mscvideo._formats.reading import quote_names
from mscvideo._formats.refusals import AmbiguousError, NoFramesError

VIDEOS = {".mkv", ".mp4", ".mov", ".avi", ".nut", ".webm", ".y4m", ".yuv"}
PICTURES = {".png", ".tif", ".tiff", ".pgm", ".ppm", ".pfm", ".exr", ".npy", ".npz", ".flo", ".dpt", ".bin", ".raw"}
PICTURES |= {".jpg", ".jpeg", ".pam", ".pnm", ".phm"}
FRAME_FILES = {".npy.gz", ".flo5", ".dsp5", ".h5", ".hdf5", ".hdf", ".mat"}  # each holds one frame or a clip
RECORDINGS = {".bag", ".mcap", ".db3", ".sens", ".r3d"}
ARCHIVES = {".zip", ".tar", ".tgz", ".tbz2", ".txz", ".tzst", ".tar.gz", ".tar.bz2", ".tar.xz", ".tar.zst"}
NUMBER_FIELD = re.compile(r"%(0\d{1,2})?d")


def find_files(word: str, channel: str | None, flow: bool | None = None) -> tuple[list[Path], bool]:
    """The files that a path, folder, glob or `%04d` pattern names, and whether `channel` chose among them."""
    path = Path(word)
    if word and path.is_dir():
        return ([index], False) if (index := recording_in(path)) else _folder(path, channel, flow)
    if word and path.exists():
        return [path], False
    if NUMBER_FIELD.search(path.name) and path.parent.is_dir():
        pattern = "[0-9]+".join(map(re.escape, NUMBER_FIELD.split(path.name)[::2]))
        files = [file for file in path.parent.iterdir() if re.fullmatch(pattern, file.name)]
    else:
        files = [Path(name) for name in glob.glob(word, recursive=True)]
    if not (files := [file for file in files if not file.is_dir()]):
        raise InputError(f"{word}: no such file or folder")
    return files, False


def recording_in(folder: Path) -> Path | None:
    """The file that describes the recording, if the folder is a ROS 2 bag or an unpacked .r3d."""
    if (bag := folder / "metadata.yaml").is_file():
        with bag.open("rb") as file:
            if b"rosbag2_bagfile_information" in file.read(1024):
                return bag
    return folder / "metadata" if is_record3d(folder / "metadata") else None


def is_record3d(file: Path) -> bool:
    return file.name == "metadata" and file.is_file() and (file.parent / "rgbd").is_dir()


def _folder(folder: Path, channel: str | None, flow: bool | None) -> tuple[list[Path], bool]:
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    files = _frame_files([entry for entry in entries if not entry.is_dir()], channel)
    if not files:
        inner = sorted(entry.name for entry in entries if entry.is_dir())
        raise NoFramesError(
            f"{folder}: the folder holds no frames" + (f"; its folders: {quote_names(inner)}" if inner else "")
        )
    if channel and (chosen := [file for file in files if fnmatch.fnmatchcase(file.name.lower(), channel.lower())]):
        return chosen, True
    if len(kinds := _kinds(files)) == 1 or (channel is None and find_pairs(files, flow)):
        return files, False
    if channel is not None:
        chosen = [file for file in files if channel.lower() in file.name.lower()]
        if chosen and len(_kinds(chosen)) == 1:
            return chosen, True
    cause = f"{folder}: the folder holds several kinds of file; pick one with --channel: {quote_names(list(kinds))}"
    raise AmbiguousError(cause, list(kinds))


def sequences(files: list[Path], flow: bool | None) -> dict[str, list[Path]]:
    """The files of one folder by kind, with flow's pairs of files as one."""
    kinds = _kinds(files)
    return {"*": files} if len(kinds) > 1 and find_pairs(files, flow) else kinds


def _frame_files(files: list[Path], channel: str | None) -> list[Path]:
    """Beside pictures or videos, an HDF5 file or a recording is more likely their calibration or their source."""
    usual = [file for file in files if file.suffix.lower() in PICTURES | VIDEOS]
    further = [file for file in files if suffix_of(file.name) in FRAME_FILES | RECORDINGS]
    if not usual:
        return further
    named = [file for file in further if role_of(file.name) in DATA_ROLES]
    asked = [file for file in further if channel and fnmatch.fnmatchcase(file.name.lower(), channel.lower())]
    return usual + (asked or (named if len(named) > 1 else []))


def _kinds(files: list[Path]) -> dict[str, list[Path]]:
    """Each sequence by a glob. Names that share no pattern (kitchen.png, hall.png) count as one sequence,
    unless they name different contents (color.png, depth.png).
    """
    patterns = defaultdict(list)
    for file in files:
        stem, suffix = stem_of(file.name).lower(), suffix_of(file.name)
        whole_clip = suffix in VIDEOS | RECORDINGS
        patterns[file.name if whole_clip else re.sub(r"[0-9]+(\.[0-9]+)*", "*", stem) + suffix].append(file)
    suffixes = {suffix_of(file.name) for file in files}
    in_sequences = sum(len(group) for group in patterns.values() if len(group) > 1)
    roles = {role_of(group[0].name) for group in patterns.values()} - {None}
    if suffixes & (VIDEOS | RECORDINGS) or 2 * in_sequences >= len(files) or max(len(suffixes), len(roles)) > 1:
        return dict(sorted(patterns.items()))
    return {f"*{suffixes.pop()}": files}
