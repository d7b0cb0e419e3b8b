"""A recording's topics and messages, whether it is one file or a ROS 2 folder of several."""

import functools
import io
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from mscvideo._errors import InputError
from mscvideo._formats import compressed
from mscvideo._formats.allowance import Allowance, check_piece
from mscvideo._formats.reading import ReadJob, seekable
from mscvideo._formats.refusals import about, as_damage
from mscvideo._formats.ros.storage import MCAP, Database, Mcap, Message, Ros1Bag, Storage, Topic, library

ENCODINGS = ("ros1", "cdr")
TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_DAMAGED = "the bag is damaged or ends early"


class Bag:
    def __init__(self, parts: list[Storage]) -> None:
        self._parts = parts
        self.topics: dict[str, Topic] = {}  # those that have messages
        for part in parts:
            for name, topic in part.topics.items():
                if topic.length:
                    earlier = self.topics[name].length if name in self.topics else 0
                    self.topics[name] = topic._replace(length=earlier + topic.length)

    def of_type(self, *types: str) -> list[str]:
        return sorted(name for name, one in self.topics.items() if one.type in types and one.encoding in ENCODINGS)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """In the order of their recording. Only one such iteration may be under way."""
        for part in self._parts:
            stated, count = sum(part.topics[name].length for name in topics if name in part.topics), 0
            for message in part.messages(topics) if stated else ():
                if (count := count + 1) > stated:
                    break
                yield message
            if count != stated:
                raise InputError(f"the bag is damaged: it has other messages than the {stated} that its index lists")

    def first(self, topic: str) -> Any:
        return self.parse(next(self.messages([topic])))

    def parse(self, message: Message) -> Any:
        """By the standard definition of its type. Those in the file are not used, since rosbags runs them as code."""
        kind, encoding, _ = self.topics[message.topic]
        store, data = _types(encoding), message.data
        kind = TRANSFORMS[0] if kind in TRANSFORMS else kind
        if encoding == "cdr":
            return store.deserialize_cdr(_unpacked(data) if data.startswith(compressed.ZSTD) else data, kind)
        # The SDKs of RealSense and Orbbec append fields to an image, which the store's own method would refuse.
        definition = store.get_msgdef(kind)
        return definition.deserialize_ros1(data, 0, definition.cls, store)[0]


def nanoseconds(stamp: Any) -> int:
    return stamp.sec * 10**9 + stamp.nanosec


@contextmanager
def open_bag(file: BinaryIO, job: ReadJob) -> Iterator[Bag]:
    """Whatever the libraries raise within the block is reported as damage."""
    library("rosbags")
    with ExitStack() as stack, as_damage(_DAMAGED):
        stored = stack.enter_context(seekable(file))
        if (head := _head(stored)).startswith((b"#ROSBAG", MCAP, b"SQLite")):
            yield Bag([_storage(stored, head, job.path, stack)])
        else:
            yield _folder(stored, job, stack)


def _head(file: BinaryIO) -> bytes:
    head = file.read(len(MCAP))
    file.seek(0)
    return head


def _storage(file: BinaryIO, head: bytes, path: Path | None, stack: ExitStack) -> Storage:
    if head == MCAP:
        return Mcap(file)
    if head.startswith(b"#ROSBAG"):
        return Ros1Bag(file, stack)
    if not head.startswith(b"SQLite"):
        raise InputError("it is damaged: it begins like neither MCAP nor SQLite")
    return Database(path if path and path.is_file() else _on_disk(file, stack), stack)


def _on_disk(file: BinaryIO, stack: ExitStack) -> Path:
    path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "bag"
    with path.open("wb") as copy:
        shutil.copyfileobj(file, copy)
    return path


def _folder(index: BinaryIO, job: ReadJob, stack: ExitStack) -> Bag:
    """The files that metadata.yaml lists. They are looked for beside it, whatever folder it names."""
    if job.path is None:
        raise InputError("it is the metadata.yaml of a ROS 2 bag; give the bag's folder")
    with as_damage("it is not the metadata of a ROS 2 bag"):
        facts = library("ruamel.yaml").YAML(typ="safe").load(index.read())["rosbag2_bagfile_information"]
        paths = [job.path.with_name(PurePosixPath(name).name) for name in facts["relative_file_paths"]]
        stated = {
            one["topic_metadata"]["name"]: int(one["message_count"]) for one in facts["topics_with_message_count"]
        }
    parts = []
    for path in paths:
        with about(path.name):
            if not path.is_file():
                raise InputError("this part of the bag is missing")
            job.more_paths.append(path)
            file: BinaryIO = stack.enter_context(path.open("rb"))
            if _head(file).startswith(compressed.ZSTD):
                path = _on_disk(
                    compressed.unpacked(file, Allowance(functools.partial(int, path.stat().st_size))), stack
                )
                file = stack.enter_context(path.open("rb"))
            with as_damage(_DAMAGED):
                parts.append(_storage(file, _head(file), path, stack))
    bag = Bag(parts)
    for name, count in stated.items():
        if (found := bag.topics[name].length if name in bag.topics else 0) < count:
            raise InputError(
                f"the bag has {found} of the {count} messages of {name!r} that this file lists; "
                "give its .db3 or .mcap files to read what is there"
            )
    return bag


def _unpacked(data: bytes) -> bytes:
    """ROS 2 can compress each message on its own."""
    message = bytearray()
    for block in compressed.zstd_blocks(io.BytesIO(data)):
        message += block
        check_piece(len(message), "a message of the bag")
    return bytes(message)


@functools.cache
def _types(encoding: str) -> Any:
    typesys = library("rosbags.typesys")
    if encoding == "cdr":
        return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
    if TRANSFORMS[0] not in store.types:
        store.register(typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TRANSFORMS[0]))
    return store
