"""Whether a video reaches the end that its container states. FFmpeg takes a cut between two frames for that end."""

import io
from collections.abc import Generator
from typing import BinaryIO

# A walk yields (offset, count), and is sent those bytes, or fewer at the end of the input. Its offsets never fall, so
# it can follow a pipe. It returns whether the input is whole, which it assumes of whatever it does not understand.
_Walk = Generator[tuple[int, int], bytes, bool]

_EBML, _SEGMENT = b"\x1aE\xdf\xa3", b"\x18S\x80g"
_ASF_HEADER = bytes.fromhex("3026b2758e66cf11a6d900aa0062ce6c")
_OGG_PAGE, _OGG_HEADER_SIZE, _OGG_LAST_PAGE = b"OggS", 27, 4


def file_is_whole(file: BinaryIO) -> bool:
    walk, length = _walk(), file.seek(0, io.SEEK_END)
    try:
        offset, count = next(walk)
        while True:
            file.seek(min(offset, length))
            offset, count = walk.send(file.read(count))
    except StopIteration as end:
        return end.value


class PipeCheck:
    """Follows a pipe's bytes as they pass, and keeps only the few that it has yet to look at."""

    def __init__(self) -> None:
        self.is_whole: bool | None = None  # until it is known
        self._walk, self._kept, self._length = _walk(), b"", 0
        self._offset, self._count = next(self._walk)

    def feed(self, data: bytes) -> None:
        """No data means that the pipe has ended."""
        kept, self._length = self._kept + data, self._length + len(data)
        first = self._length - len(kept)
        while self.is_whole is None and (self._offset + self._count <= self._length or not data):
            start = self._offset - first
            try:
                self._offset, self._count = self._walk.send(kept[start : start + self._count])
            except StopIteration as end:
                self.is_whole = end.value
        self._kept = kept[self._offset - first :] if self.is_whole is None else b""


def _walk() -> _Walk:
    head = yield 0, len(_ASF_HEADER)
    if head[4:8] == b"ftyp":
        return (yield from _mp4())
    for signature, walk in ((_EBML, _matroska), (_ASF_HEADER, _asf), (_OGG_PAGE, _ogg)):
        if head.startswith(signature):
            return (yield from walk())
    return True


def _reaches(end: int) -> _Walk:
    return bool((yield end - 1, 1))


def _mp4() -> _Walk:
    """The boxes of samples must be whole, and one must follow each fragment's header."""
    at, kind = 0, b""
    while len(head := (yield at, 16)) >= 8:
        size, kind = int.from_bytes(head[:4]), head[4:8]
        size = int.from_bytes(head[8:]) if size == 1 else size
        if size < 8:  # 0 is a box that runs to the end
            return True
        at += size
        if kind == b"mdat" and not (yield from _reaches(at)):
            return False
    return kind != b"moof"


def _matroska() -> _Walk:
    at = 0
    for name in (_EBML, _SEGMENT):
        head = yield at, len(name) + 8
        if not head.startswith(name) or not (field := head[len(name) :]):
            return True
        width = 9 - field[0].bit_length()
        unknown = (1 << 7 * width) - 1  # the size of a live stream
        if (size := int.from_bytes(field[:width]) & unknown) == unknown:
            return True
        at += len(name) + width + size
    return (yield from _reaches(at))


def _asf() -> _Walk:
    """Its header and its data each begin with a GUID and their size. A broadcast leaves the latter's at 0."""
    header = int.from_bytes((yield 0, 24)[16:], "little")
    data = int.from_bytes((yield header, 24)[16:], "little")
    return not data or (yield from _reaches(header + data))


def _ogg() -> _Walk:
    at, flags = 0, 0
    while len(head := (yield at, _OGG_HEADER_SIZE + 255)) >= _OGG_HEADER_SIZE and head.startswith(_OGG_PAGE):
        flags, sizes = head[5], head[_OGG_HEADER_SIZE:][: head[_OGG_HEADER_SIZE - 1]]
        at += _OGG_HEADER_SIZE + head[_OGG_HEADER_SIZE - 1] + sum(sizes)
        if not (yield from _reaches(at)):
            return False
    return bool(flags & _OGG_LAST_PAGE)
