"""Turns coded groups into the bytes of a file, front to back."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from mscvideo._container import index, metadata_packet
from mscvideo._container.body import Body, regular_times
from mscvideo._container.header import Header
from mscvideo._container.packets import END, METADATA, Flag, Packet
from mscvideo._container.records import Chunk, Layout, Method
from mscvideo._metadata import Metadata

# Below this size a reader walks all packets in about the time of one seek, so an index would only cost bytes.
INDEX_FROM = 1 << 15
_LENGTH_GROWTH = 2  # bytes by which a packet's length field grows when it holds frames
_END_PACKET = 12  # bytes, without an index


class Muxer:
    """Calls `write` once for each packet, and never seeks."""

    def __init__(self, write: Callable[[bytes], None], layout: Layout, lossless: bool, metadata: Metadata) -> None:
        self._write = write
        body = metadata_packet.pack(replace(metadata, invalid=metadata.invalid or None))
        self._seed = Header(layout, lossless, metadata.invalid == 0, bool(body)).pack()
        self._rate = metadata.frame_rate
        self._index = index.Builder()
        self._unsent = self._seed
        self._ended = False
        self._coded_size = 0
        self.frames = 0
        self.size = len(self._seed)
        self.metadata_size = 0
        if body:
            self._unsent += Packet(METADATA, Flag(0), 0, 0, body).pack(self.size, self._seed)
            self.size, self.metadata_size = len(self._unsent), len(self._unsent) - self.size

    def add(self, body: Body, *, starts: bool = True, last: bool = False) -> None:
        """Write a packet of frames. Knowing that it is the `last` can save the end packet."""
        packet = self._packet(body, self.frames, starts)
        self._coded_size += body.chunk.size
        if starts:
            self._index.mark(self.frames, self.size)
        if last and (self.frames == 0 or self.size + len(packet.body) + len(packet.tail) < INDEX_FROM):
            packet = packet._replace(flags=packet.flags | Flag.LAST)
        self._send(packet)

    def overhead(self, first: int, times: Sequence[float] | None, names: Sequence[str] | None, last: bool) -> int:
        """The most bytes that the container adds to a packet's parameters and records, metadata aside.

        The first packet is charged for the header too, and unless it is also the `last`, for an end packet.
        """
        empty = self._packet(Body(Chunk(Method.SEGMENTS, b"", []), times, names), first, True)
        size = len(empty.pack(0 if first else len(self._seed), self._seed)) + _LENGTH_GROWTH
        return size if first else size + len(self._seed) + (0 if last else _END_PACKET)

    def overhead_so_far(self) -> int:
        """What `overhead` really came to for the packets written, and the room that the end packet will take."""
        return self.size - self.metadata_size - self._coded_size + _END_PACKET

    def _packet(self, body: Body, first: int, starts: bool) -> Packet:
        if body.times is not None and list(body.times) == regular_times(self._rate, first, len(body.times)):
            body = body._replace(times=None)
        return body.packet(first, Flag(0) if starts else Flag.CONTINUES)

    def finish(self) -> None:
        if not self._ended:
            self._index.mark(self.frames, self.size)
            body = self._index.body(self._seed) if self.size >= INDEX_FROM else b""
            self._send(Packet(END, Flag.LAST, self.frames, 0, body))

    def _send(self, packet: Packet) -> None:
        data = packet.pack(self.size, self._seed)
        self._write(self._unsent + data)
        self._unsent = b""
        self._ended = Flag.LAST in packet.flags
        self.frames += packet.frames
        self.size += len(data)
