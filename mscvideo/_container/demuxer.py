"""Reads a file's packets in order, skips damaged parts, and reports which frames are lost."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from mscvideo._container import header, index, metadata_packet, packets
from mscvideo._container.access import Access
from mscvideo._container.body import Body, regular_times
from mscvideo._container.damage import Damage, DamageError
from mscvideo._container.header import Header
from mscvideo._container.packets import END, METADATA, Flag, Packet, ReadResult
from mscvideo._container.records import Chunk
from mscvideo._errors import FormatError
from mscvideo._jit.fork import cached_property
from mscvideo._metadata import Metadata

_WINDOW = 1 << 16


class Piece(NamedTuple):
    """An intact packet of frames. The earlier packets of its group are intact too."""

    first: int
    starts: bool  # whether it opens a group
    offset: int
    body: Body

    @property
    def chunk(self) -> Chunk:
        return self.body.chunk

    @property
    def stop(self) -> int:
        return self.first + len(self.chunk.records)


class Demuxer:
    """Parses a file. With `salvage`, a damaged header or metadata packet is noted in `faults`, not refused."""

    def __init__(self, access: Access, salvage: bool = False) -> None:
        self.access = access
        self.faults: list[Damage] = []
        self._seed = bytes(access.read(0, header.SIZE))  # a file system may give a bytearray
        if salvage and len(self._seed) == header.SIZE and not header.intact(self._seed):
            spare = index.spare_header(access)
            self._seed = (
                spare if spare.startswith(header.MAGIC) and header.intact(spare) else header.repaired(self._seed)
            )
            self.faults.append(Damage(0, 0, "the header is damaged, and was rebuilt"))
        self.header = Header.parse(self._seed)
        self._start = header.SIZE
        self._stored = self._read_metadata(salvage) if self.header.has_metadata else None

    @cached_property
    def metadata(self) -> Metadata:
        stored = self._stored or Metadata()
        return replace(stored, invalid=0) if self.header.zero_is_hole else stored

    def read_index(self) -> index.Groups | None:
        return index.read(self.access, self._seed)

    def skim(self, number: int) -> index.Group | None:
        """Guess which group holds a frame, by hopping from packet to packet. It checks next to nothing."""
        group, offset = index.Group(0, 0, self._start), self._start
        while isinstance(framing := packets.read_framing(self.access, offset, self._seed), packets.Framing):
            if not framing.frames or framing.first != group.first + group.frames:
                break
            if Flag.CONTINUES in framing.flags:
                group = group._replace(frames=group.frames + framing.frames)
            elif framing.first > number:
                break
            else:
                group = index.Group(framing.first, framing.frames, offset)
            offset = framing.end
        return group if number < group.first + group.frames else None

    def check_index(self) -> list[Damage]:
        """Compare the index, if there is one, with the packets."""
        if groups := self.read_index():
            starts = [(event.first, event.offset) for event in self.walk() if isinstance(event, Piece) and event.starts]
            if starts != [(group.first, group.offset) for group in groups]:
                return [Damage(0, 0, "the index does not match the packets")]
        return []

    def walk(self, group: index.Group | None = None, wanted: range | None = None) -> Iterator[Piece | Damage]:
        """Yields a Piece or a Damage for every frame, from `group` or the beginning to the end of the file.

        If only some frames are `wanted`, the large records of packets that hold others are read when they are used.
        """
        next_frame, offset = (group.first, group.offset) if group else (0, self._start)
        room = 0  # how many more frames the open group can take
        searched = 0
        unchecked = range(0)  # the last packet's tail, if it is unread: the next packet begins there if bytes are lost
        while True:
            self.access.release(offset)
            result = packets.read(self.access, offset, self._seed, wanted)
            cause = "a packet is missing"
            if not _follows(result.packet, next_frame):
                cut, cause = result.cut, f"the data at byte {offset} is damaged"
                offset, result, searched = self._search(
                    unchecked.start if unchecked else offset + 1, next_frame, searched
                )
                if result.packet is None:
                    yield Damage(next_frame, None, "the stream is cut off or damaged" if cut else cause)
                    return
                if result.packet.first == next_frame and not (next_frame == 0 and self.faults):
                    yield Damage(next_frame, next_frame, cause)
            packet = result.packet
            assert packet is not None
            if packet.first > next_frame:
                room = 0
                yield Damage(next_frame, packet.first, cause)
            next_frame = packet.first + packet.frames
            if packet.type != END:
                room = room if Flag.CONTINUES in packet.flags else header.most_frames(self.header.layout)
                piece = self._piece(packet, offset, room, result.unread)
                room = room - packet.frames if isinstance(piece, Piece) else 0
                yield piece
            offset, unchecked = result.end, result.unread
            if packet.type == END or Flag.LAST in packet.flags:
                if self.access.read(offset, 1):
                    yield Damage(
                        next_frame, next_frame, f"other data follows the stream's end at byte {offset}", trailing=True
                    )
                return

    def _read_metadata(self, salvage: bool) -> Metadata | None:
        packet, end, cut, _ = packets.read(self.access, header.SIZE, self._seed)
        try:
            if packet is None or packet.type != METADATA:
                raise FormatError("its packet is cut off" if cut else "its packet is not sound")
            self._start = end
            return metadata_packet.parse(packet.body)
        except FormatError as error:
            # Without the metadata, frames lack their unit or their times, so this is an error by default.
            if not salvage:
                raise DamageError(f"the metadata is damaged ({error}): all frames are hit") from None
            self.faults.append(Damage(0, 0, f"the metadata is damaged ({error})"))
            return None

    def _piece(self, packet: Packet, offset: int, room: int, unread: range) -> Piece | Damage:
        access = self.access
        tail = (lambda start, count: access.read(unread.start + start, count), len(unread)) if unread else None
        try:
            if Flag.CONTINUES in packet.flags and not room:
                raise FormatError("an earlier part of the group is lost")
            if packet.frames > room:
                raise FormatError(f"a group claims more than the limit of {header.MAX_GROUP_SAMPLES} samples")
            body = Body.parse(packet, self.header.version, tail)
        except FormatError as error:
            return Damage(packet.first, packet.first + packet.frames, str(error))
        if body.times is None and self._stored:
            body = body._replace(times=regular_times(self._stored.frame_rate, packet.first, packet.frames))
        return Piece(packet.first, Flag.CONTINUES not in packet.flags, offset, body)

    def _search(self, offset: int, next_frame: int, searched: int) -> tuple[int, ReadResult, int]:
        """Finds the next intact packet. Returns its offset, the result of reading it, and the updated `searched`.

        `searched` counts the bytes read at false sync marks. It is capped, or crafted data would take quadratic time.
        """
        reach = offset
        while len(window := self.access.read(offset, _WINDOW)) >= len(packets.SYNC):
            mark = -1
            while (mark := window.find(packets.SYNC, mark + 1)) >= 0:
                result = packets.read(self.access, offset + mark, self._seed)
                if _follows(result.packet, next_frame):
                    return offset + mark, result, searched
                searched += result.end - offset - mark
                reach = max(reach, result.end)
                if searched > 64 * reach + (1 << 26):
                    return offset, ReadResult(None, offset), searched
            offset += len(window) - len(packets.SYNC) + 1
            self.access.release(offset)
        return offset, ReadResult(None, offset), searched


def _follows(packet: Packet | None, next_frame: int) -> bool:
    """Whether a packet can come after `next_frame` frames."""
    if packet is None or packet.type == METADATA or packet.first < next_frame:
        return False
    return packet.frames == 0 and packet.first > 0 if packet.type == END else packet.frames > 0
