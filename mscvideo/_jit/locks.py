"""Locks between the processes that share a compile cache. Each is one byte of one file.

The system releases them when their process ends, and a forked child does not inherit them. They do not keep one
process's threads apart. Where there are no such locks, every claim succeeds, and at worst a kernel is compiled twice.
"""

import contextlib
import errno
import functools
import hashlib
import os
import sys
from collections.abc import Iterator

from mscvideo._jit import cache

if sys.platform != "win32":
    import fcntl


def available() -> bool:
    return _descriptor() is not None


@contextlib.contextmanager
def claim(name: str) -> Iterator[bool]:
    """Gives False at once if another process holds the lock."""
    if not acquire(name):
        yield False
        return
    try:
        yield True
    finally:
        release(name)


def acquire(name: str) -> bool:
    if (descriptor := _descriptor()) is not None:
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _offset(name))
        except OSError as error:
            return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


def release(name: str) -> None:
    if (descriptor := _descriptor()) is not None:
        with contextlib.suppress(OSError):
            fcntl.lockf(descriptor, fcntl.LOCK_UN, 1, _offset(name))


def _offset(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:4]) >> 1  # some file systems stop at 31 bits


@functools.cache
def _descriptor() -> int | None:
    """It stays open, since closing it would release all of this process's locks."""
    if sys.platform == "win32" or (folder := cache.writable_folder()) is None:
        return None
    try:
        descriptor = os.open(folder / "locks", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError:
        return None
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, _offset(""))
    except OSError:  # the file system has no locks
        os.close(descriptor)
        return None
    return descriptor
