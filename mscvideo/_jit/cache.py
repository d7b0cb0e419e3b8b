"""The compile cache's keys and files. Stale or damaged code could make the encoder and the decoder disagree."""

import functools
import hashlib
import os
import re
import uuid
from pathlib import Path

import numba

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from mscvideo((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def build_name(path: Path) -> str:
    """Tells apart the builds of a module's kernels. numba alone would overlook other files and bounds checks."""
    return source_digest(path) + ("_checked" if numba.config.BOUNDSCHECK else "")  # type: ignore[attr-defined]


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of a module, of the compiler's options, and of every module of the package that they import."""
    seen, waiting = set(), [path, *(_PACKAGE / "_jit" / name for name in ("kernel.py", "internals.py"))]
    while waiting:
        if (file := waiting.pop()) not in seen:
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


def write_entry(path: Path, data: bytes) -> None:
    """Other processes see either the whole file or none."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        partial.write_bytes(_checksum(path, data) + data)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def read_entry(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    data = stored[_CHECKSUM_BYTES:]
    return data if stored[:_CHECKSUM_BYTES] == _checksum(path, data) else None


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(os.fsencode(path.name) + data).digest()
