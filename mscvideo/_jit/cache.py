"""The compile cache's folders, keys and files. Stale or damaged code could make the encoder and the decoder disagree.

Each kernel, signature and CPU has one checksummed file. Its name depends on what the sources hold, and not on their
place or their times, so a cache may be copied.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import sys
import tempfile
import time
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
from numba.misc.appdirs import AppDirs

from mscvideo._jit import cpus

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from mscvideo((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OWN_FOLDER = _PACKAGE / "_jit" / "__pycache__"
# In any other folder, code from other sources may belong to another installation, and is kept for so long.
_SHARED_SECONDS = 30 * 86400
_CONFIG: Any = numba.config

_DIGESTS: dict[str, str] = {}


class Entry(NamedTuple):
    """A kernel with one signature."""

    module: str
    name: str
    arguments: tuple[str, ...]  # their types, from `signatures.to_text`

    def __str__(self) -> str:
        return f"{self.module.removeprefix('mscvideo.')}.{self.name}"


def read(entry: Entry, cpu: cpus.Cpu | None = None) -> bytes | None:
    """The entry's code for that CPU, or else the quickest that this one can run. None if there is none."""
    for each in [cpu] if cpu else cpus.usable():
        name = file_name(entry, each)
        for folder in folders()[0]:
            if (data := read_file(folder / name)) is not None:
                return data
    return None


def write(entry: Entry, data: bytes) -> None:
    """Store this process's build of the entry, and remove those from sources that have since changed."""
    if (folder := writable_folder()) is None:
        return
    with contextlib.suppress(OSError):  # a full disk costs only the next start's time
        folder.mkdir(parents=True, exist_ok=True)
        write_file(folder / file_name(entry, cpus.usable()[0]), data)
        for file in folder.glob(f"{entry}-*.nbc"):
            stale = not file.name.startswith(f"{entry}-{module_digest(entry.module)}-")
            if stale and (folder == _OWN_FOLDER or file.stat().st_mtime < time.time() - _SHARED_SECONDS):
                file.unlink()


def writable_folder() -> Path | None:
    return folders()[1]


@functools.cache
def folders() -> tuple[list[Path], Path | None]:
    """Where code is looked for, and where it is written: the first folder that allows it, which ends the search."""
    places = [Path(_CONFIG.CACHE_DIR, "mscvideo").absolute()] if _CONFIG.CACHE_DIR else []
    places += [_OWN_FOLDER, Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "mscvideo")]
    for count, place in enumerate(places, 1):
        with contextlib.suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return places[:count], place
    return places, None


def file_name(entry: Entry, cpu: cpus.Cpu) -> str:
    compiler = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    options = bool(_CONFIG.BOUNDSCHECK), int(_CONFIG.OPT), _CONFIG.LOOP_VECTORIZE, _CONFIG.SLP_VECTORIZE
    key = repr((compiler, options, cpus.triple(), cpu, entry.arguments))
    return f"{entry}-{module_digest(entry.module)}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"


def module_digest(module: str, source: Path | None = None) -> str:
    """The `source_digest` of a module by its name. A kernel gives its `source` as it is imported, and so pins it."""
    if source is None and module not in _DIGESTS:
        with contextlib.suppress(ImportError):
            found = importlib.util.find_spec(module)
            source = Path(found.origin) if found and found.origin else None
    if source:
        _DIGESTS[module] = source_digest(source)
    return _DIGESTS.get(module, "missing")


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of a module, of the compiler's options, and of every module of the package that they import."""
    seen, waiting = set(), [path, *(_PACKAGE / "_jit" / name for name in ("kernel.py", "internals.py"))]
    while waiting:
        if (file := waiting.pop()) not in seen and file != _PACKAGE / "_jit" / "schedule.py":  # it makes no code
            seen.add(file)
            waiting += _source(file)[1]
    return hashlib.sha256(b"".join(sorted(_source(file)[0] for file in seen))).hexdigest()[:12]


@functools.cache
def _source(path: Path) -> tuple[bytes, list[Path]]:
    """A module's hash, and the package's modules that it imports at its top level."""
    text = path.read_bytes()
    places = []
    for module, names in _IMPORT.findall(text):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        places += [place, *(place / name for name in re.findall(r"\w+", names.decode()))]
    files = [file for place in places for file in (place.with_suffix(".py"), place / "__init__.py")]
    return hashlib.sha256(text).digest(), [file for file in files if file.is_file()]


def write_file(path: Path, data: bytes) -> None:
    """Other processes see either the whole file or none."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        partial.write_bytes(_checksum(path, data) + data)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def read_file(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    data = stored[_CHECKSUM_BYTES:]
    return data if stored[:_CHECKSUM_BYTES] == _checksum(path, data) else None


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(os.fsencode(path.name) + data).digest()
