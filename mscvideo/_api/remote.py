"""Files at URLs, through fsspec."""

import contextlib
import os
import re
import threading
import weakref
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mscvideo._container.access import Access
from mscvideo._container.muxer import INDEX_FROM
from mscvideo._errors import Error, InputError, OptionError
from mscvideo._jit.fork import delay_fork

_URL = re.compile(r"(\w{2,}::)*[a-z][a-z0-9+.-]+://", re.IGNORECASE)  # fsspec chains file systems with ::
_BLOCK = 1 << 12  # bytes that a request fetches beyond those needed, for the small fields that follow
_MAX_AHEAD = 1 << 22

# A forked child shares its parent's sockets and epoll instance. If it collected an inherited file system, that would
# close the connections, and the parent would wait on them for good. So the child keeps them all.
_file_systems: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
_inherited: list[list[Any]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _inherited.append([each() for each in _file_systems.valuerefs()]),
        after_in_parent=_inherited.pop,
    )


def is_url(file: Any) -> bool:
    return isinstance(file, str) and bool(_URL.match(file)) and not os.path.exists(file)


class Location(NamedTuple):
    url: str
    storage_options: Mapping[str, Any]

    @property
    def label(self) -> str:
        """The URL without its password and query, which may be secret."""
        return re.sub(r"(?<=://)[^/]*@|\?.*", "", self.url)

    @property
    def is_http(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    def connect(self) -> tuple[Any, str]:
        """The fsspec file system, for this process alone, and the path within it."""
        options = dict(self.storage_options)
        if self.is_http:  # or a range may count the bytes of a compressed copy
            options["headers"] = {"Accept-Encoding": "identity", **(options.get("headers") or {})}
        with delay_fork():
            from fsspec.core import url_to_fs

            system, path = url_to_fs(self.url, **options)
        _file_systems[id(system)] = system
        return system, path

    @contextlib.contextmanager
    def errors(self, verb: str, kind: type[Error]) -> Iterator[None]:
        """Each of fsspec's back ends has exceptions of its own. They become one line, of this kind."""
        try:
            yield
        except (Error, MemoryError):
            raise
        except Exception as error:
            raise kind(f"cannot {verb} {self.label}: {self._cause(error)}") from error

    def _cause(self, error: BaseException) -> str:
        if isinstance(error, ImportError):
            missing = getattr(error.__cause__ or error, "name", None) or ""
            if missing.partition(".")[0] in ("fsspec", "aiohttp", "requests"):
                return f"a URL needs {missing.partition('.')[0]}: pip install 'mscvideo[remote]'"
        if isinstance(error, FileNotFoundError):  # over HTTP, also for a refused request or connection
            return self._cause(error.__cause__) if error.__cause__ else "No such file"
        if isinstance(status := getattr(error, "status", None), int):
            return f"the server answers {status} {getattr(error, 'message', '')}".strip()
        if isinstance(error, NotImplementedError):
            return "its protocol does not allow that"
        return " ".join(str(error).replace(self.url, self.label).split()) or type(error).__name__


def locate(file: Any, storage_options: Any) -> Location | None:
    """None if the file is not a URL."""
    if storage_options is not None and not isinstance(storage_options, Mapping):
        raise OptionError(f"storage_options must be a dictionary, not {type(storage_options).__name__}")
    if is_url(file):
        return Location(file, dict(storage_options or {}))
    if storage_options:
        raise OptionError("storage_options is for URLs, and the file is not one")
    return None


class _Window(NamedTuple):
    """The bytes that a thread fetched last."""

    start: int = 0
    data: bytes = b""
    run_start: int = 0  # where the thread began to read in order

    @property
    def stop(self) -> int:
        return self.start + len(self.data)


class Remote(Access):
    """Reads by range requests. Threads and forked processes may share it.

    A small file is fetched whole, once. So is one whose server ignores ranges, or does not tell the size.
    """

    size: int

    def __init__(self, location: Location) -> None:
        self._location = location
        self._connections: dict[int, tuple[Any, str, contextlib.AbstractContextManager[Any]]] = {}
        self._thread = threading.local()
        self._whole: bytes | None = None
        with self._connected() as (system, path):
            info = system.info(path)
            if info.get("type") == "directory":
                raise InputError(f"cannot read {location.label}: it is a folder")
            if (info.get("size") or 0) <= INDEX_FROM:
                self._whole = system.cat_file(path)
        self.size = info["size"] if self._whole is None else len(self._whole)

    def read(self, offset: int, count: int) -> bytes:
        stop = min(offset + count, self.size)
        window = getattr(self._thread, "window", _Window())
        if self._whole is None and offset < stop and not (window.start <= offset and stop <= window.stop):
            window = self._thread.window = self._moved(window, offset, stop)
        if (whole := self._whole) is not None:
            return whole[offset:stop]
        return window.data[offset - window.start : stop - window.start] if offset < stop else b""

    def close(self) -> None:
        self._whole, self._thread = None, threading.local()

    def _moved(self, window: _Window, offset: int, stop: int) -> _Window:
        """A window that holds these bytes. The longer a thread has read in order, the further it reaches ahead."""
        if not window.start <= offset <= window.stop:
            start = min(offset, self.size - _BLOCK)  # the index, at the end, is read backwards
            window = _Window(start, b"", start)
        ahead = min(max(_BLOCK, (offset - window.run_start) // 4), _MAX_AHEAD)
        start = max(window.start, offset - _BLOCK)  # a packet's head stays, for those who read the packet twice
        data = window.data[start - window.start :] + self._fetch(window.stop, min(stop + ahead, self.size))
        return _Window(start, data, window.run_start)

    def _fetch(self, start: int, stop: int) -> bytes:
        pieces = []
        with self._connected() as (system, path):
            while start < stop:  # a server may send less than it is asked for
                piece = system.cat_file(path, start=start, end=stop)
                if len(piece) == self.size:
                    self._whole = piece
                    return b""
                if not 0 < len(piece) <= stop - start:
                    raise InputError(
                        f"cannot read {self._location.label}: {len(piece)} bytes came in place of {stop - start}; "
                        "the file may have changed since it was opened"
                    )
                pieces.append(piece)
                start += len(piece)
        return b"".join(pieces)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[tuple[Any, str]]:
        with self._location.errors("read", InputError):
            if os.getpid() not in self._connections:
                system, path = self._location.connect()
                lock = contextlib.nullcontext() if system.async_impl else threading.Lock()
                self._connections.setdefault(os.getpid(), (system, path, lock))
            system, path, turn = self._connections[os.getpid()]
            with turn:  # only fsspec's asynchronous file systems take requests from several threads at once
                yield system, path
