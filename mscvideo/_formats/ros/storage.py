"""The three files that hold ROS messages, behind one interface: a ROS 1 bag, MCAP, and ROS 2's SQLite."""

import bz2
import io
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, NamedTuple, Protocol

from mscvideo._errors import InputError
from mscvideo._formats import foreign
from mscvideo._formats.allowance import check_piece, floor
from mscvideo._formats.extras import require
from mscvideo._formats.reading import remaining

MCAP = b"\x89MCAP0\r\n"
_TOO_SHORT = "the bag ends early or was never closed"


class Topic(NamedTuple):
    type: str  # as in ROS 2, such as "sensor_msgs/msg/Image"
    encoding: str  # of its messages: "ros1", "cdr", or one that cannot be read
    length: int  # in messages


class Message(NamedTuple):
    topic: str
    time: int  # nanoseconds; when it was recorded
    data: bytes


class Storage(Protocol):
    topics: dict[str, Topic]

    def messages(self, topics: Collection[str]) -> Iterator[Message]: ...


def library(module: str) -> Any:
    return require(module, "ros", "reading ROS bags and MCAP", InputError)


def _type_name(name: str) -> str:
    package, _, rest = name.partition("/")
    return f"{package}/msg/{rest}" if rest and "/" not in rest else name


class _Bounded:
    """A file for a library that reads as many bytes as a length field says, and may close what it is lent."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, remaining(file) or 0
        self.seek, self.tell, self.seekable, self.readline = file.seek, file.tell, file.seekable, file.readline

    def read(self, size: int) -> bytes:
        if not 0 <= size <= self._size - self._file.tell():
            raise InputError("the bag ends early or is damaged: a record reaches past its end")
        return self._file.read(size)

    def close(self) -> None:
        pass


class Ros1Bag:
    def __init__(self, file: BinaryIO, stack: ExitStack) -> None:
        rosbag1, lent = library("rosbags.rosbag1"), _Bounded(file)
        self._reader = reader = rosbag1.Reader(SimpleNamespace(exists=lambda: True, open=lambda _: lent))
        try:
            stack.enter_context(reader)
        except (rosbag1.ReaderError, InputError) as error:
            if "encryption" in str(error):
                raise InputError("the bag is encrypted; rosbag decrypt undoes that") from None
            cause = _TOO_SHORT if "not indexed" in str(error) else "the bag ends early or is damaged"
            raise InputError(f"{cause}: its index cannot be read; rosbag reindex recovers what is there") from None
        for position, chunk in reader.chunks.items():
            if chunk.decompressor is bz2.decompress:
                reader.chunks[position] = chunk._replace(decompressor=_bounded_bz2)
        counts: Counter[int] = Counter()
        for chunk in reader.chunk_infos:
            counts.update(chunk.connection_counts)
        if counts.keys() - {connection.id for connection in reader.connections}:
            raise InputError("the bag is damaged: its index lacks a topic")
        self.topics: dict[str, Topic] = {}
        for connection in reader.connections:  # there is one for each publisher of a topic
            earlier = self.topics[connection.topic].length if connection.topic in self.topics else 0
            self.topics[connection.topic] = Topic(connection.msgtype, "ros1", earlier + counts[connection.id])

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        if connections := [connection for connection in self._reader.connections if connection.topic in topics]:
            for connection, time, data in self._reader.messages(connections):
                yield Message(connection.topic, time, data)


def _bounded_bz2(data: bytes) -> bytes:
    stream = bz2.BZ2Decompressor()
    unpacked = stream.decompress(data, int(min(floor(), 2**62)) + 1)
    check_piece(len(unpacked), "a chunk of the bag")
    if not stream.eof:
        raise InputError("the bag is damaged: a chunk is incomplete")
    return unpacked


class Mcap:
    def __init__(self, file: BinaryIO) -> None:
        self._file = _Bounded(file)
        file.seek(-len(MCAP), io.SEEK_END)
        if file.read() != MCAP:
            raise InputError(f"{_TOO_SHORT}: it lacks MCAP's footer; mcap recover saves what is there")
        file.seek(0)
        self._reader = library("mcap.reader").SeekingReader(self._file, validate_crcs=True)
        summary = self._reader.get_summary()
        counts = summary.statistics.channel_message_counts if summary and summary.statistics else {}
        self._indexed = bool(counts and summary.chunk_indexes and summary.schemas and summary.channels)
        if self._indexed:
            check_piece(max(chunk.uncompressed_size for chunk in summary.chunk_indexes), "a chunk of the bag")
            self._schemas, self._channels = summary.schemas, summary.channels
        else:
            self._schemas, self._channels = {}, {}
            counts = Counter(message.channel_id for message in self._scan())
        self.topics: dict[str, Topic] = {}
        for number, count in counts.items():
            channel = self._channels[number]
            name = self._schemas[channel.schema_id].name if channel.schema_id else ""
            earlier = self.topics[channel.topic].length if channel.topic in self.topics else 0
            self.topics[channel.topic] = Topic(_type_name(name), channel.message_encoding, earlier + count)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        found = (one for _, _, one in self._reader.iter_messages(list(topics))) if self._indexed else self._scan()
        for message in found:
            if (topic := self._channels[message.channel_id].topic) in topics:
                yield Message(topic, message.log_time, message.data)

    def _scan(self) -> Iterator[Any]:
        """The messages in the file's order. Without an index, the library's reader would sort them all in memory."""
        streaming, records = library("mcap.stream_reader"), library("mcap.records")
        self._file.seek(0)
        for outer in streaming.StreamReader(self._file, emit_chunks=True, validate_crcs=True).records:
            if chunked := isinstance(outer, records.Chunk):
                check_piece(outer.uncompressed_size, "a chunk of the bag")
            for record in streaming.breakup_chunk(outer, validate_crc=True) if chunked else [outer]:
                if isinstance(record, records.Schema):
                    self._schemas[record.id] = record
                elif isinstance(record, records.Channel):
                    self._channels[record.id] = record
                elif isinstance(record, records.Message):
                    yield record


class Database:
    """Read with sqlite3. The reader of rosbags passes over the write-ahead log that a stopped recorder leaves."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        log = path.with_name(f"{path.name}-wal")
        logged = log.is_file() and log.stat().st_size > 0
        address = f"{path.absolute().as_uri()}?mode=ro{'' if logged else '&immutable=1'}"
        self._base = stack.enter_context(closing(sqlite3.connect(address, uri=True, check_same_thread=False)))
        run = self._base.execute
        if not {"topics", "messages"} <= {name for (name,) in run("SELECT name FROM sqlite_master WHERE type='table'")}:
            raise foreign.DATABASE.error()
        pages, page_size = (run(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "page_size"))
        if not logged and pages * page_size > path.stat().st_size:
            raise InputError("the bag ends early: its last page is cut off")
        counts = dict(run("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        self._names: dict[int, str] = {}
        self.topics: dict[str, Topic] = {}
        for number, name, kind, encoding in run("SELECT id, name, type, serialization_format FROM topics").fetchall():
            earlier = self.topics[name].length if name in self.topics else 0
            self._names[number] = str(name)
            self.topics[str(name)] = Topic(_type_name(kind), str(encoding), earlier + counts.pop(number, 0))
        if counts:
            raise InputError("the bag is damaged: it has messages of no topic")

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        numbers = [number for number, name in self._names.items() if name in topics]
        marks = ",".join("?" * len(numbers))
        query = f"SELECT id, topic_id, timestamp FROM messages WHERE topic_id IN ({marks}) ORDER BY timestamp, id"
        for row, number, time in self._base.execute(query, numbers):  # the data apart, so that no sort can hold it
            (data,) = self._base.execute("SELECT data FROM messages WHERE id = ?", [row]).fetchone()
            yield Message(self._names[number], int(time), data)
