"""Expands a path, folder, glob or pattern into a list of files."""

import fnmatch
import glob
import re
from collections import Counter
from pathlib import Path

from mscvideo._errors import InputError
from mscvideo._formats.pairs import find_pairs
from mscvideo._formats.reading import quote_names

VIDEOS = {".mkv", ".mp4", ".mov", ".avi", ".nut", ".webm", ".y4m", ".yuv"}
PICTURES = {".png", ".tif", ".tiff", ".pgm", ".ppm", ".pfm", ".exr", ".npy", ".npz", ".flo", ".dpt", ".bin", ".raw"}
PICTURES |= {".jpg", ".jpeg", ".pam", ".pnm", ".phm"}
NUMBER_FIELD = re.compile(r"%(0\d{1,2})?d")


def find_files(word: str, channel: str | None, flow: bool | None = None) -> tuple[list[Path], bool]:
    """The files that a path, folder, glob or `%04d` pattern names, and whether `channel` chose among them."""
    path = Path(word)
    if word and path.is_dir():
        return _folder(path, channel, flow)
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


def _folder(folder: Path, channel: str | None, flow: bool | None) -> tuple[list[Path], bool]:
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    files = [entry for entry in entries if entry.suffix.lower() in PICTURES | VIDEOS and not entry.is_dir()]
    if not files:
        inner = sorted(entry.name for entry in entries if entry.is_dir())
        raise InputError(
            f"{folder}: the folder holds no frames" + (f"; its folders: {quote_names(inner)}" if inner else "")
        )
    if len(kinds := _kinds(files)) == 1 or (channel is None and find_pairs(files, flow)):
        return files, False
    if channel is not None:
        chosen = [file for file in files if fnmatch.fnmatchcase(file.name.lower(), channel.lower())]
        if chosen:
            return chosen, True
        chosen = [file for file in files if channel.lower() in file.name.lower()]
        if chosen and len(_kinds(chosen)) == 1:
            return chosen, True
    raise InputError(f"{folder}: the folder holds several kinds of file; pick one with --channel: {quote_names(kinds)}")


def _kinds(files: list[Path]) -> list[str]:
    """A glob for each sequence. Names that share no pattern (kitchen.png, hall.png) count as one sequence."""
    patterns = Counter(
        file.name if file.suffix.lower() in VIDEOS else re.sub(r"[0-9]+(\.[0-9]+)*", "*", file.name.lower())
        for file in files
    )
    suffixes = {file.suffix.lower() for file in files}
    in_sequences = sum(count for count in patterns.values() if count > 1)
    if suffixes & VIDEOS or 2 * in_sequences >= len(files):
        return sorted(patterns)
    return sorted(patterns) if len(suffixes) > 1 else [f"*{suffixes.pop()}"]
