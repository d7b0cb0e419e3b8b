"""The body of a packet of frames: timestamps, names, and the coded frames."""

import math
import os
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mscvideo._container import record_syntax
from mscvideo._container.fields import Fields, signed_varint, varint
from mscvideo._container.packets import Flag, Packet, has_partial_reads
from mscvideo._container.record_syntax import ReadTail
from mscvideo._container.records import Chunk, Method
from mscvideo._errors import FormatError

MAX_NAME = 1024
_HASH_BYTES = 4
_METHODS = tuple(Method)


class Body(NamedTuple):
    chunk: Chunk
    times: Sequence[float] | None = None
    names: Sequence[str] | None = None

    def packet(self, first: int, flags: Flag) -> Packet:
        parts = []
        if self.times is not None:
            flags |= Flag.TIMES
            parts.append(_pack_times(self.times))
        if self.names is not None:
            flags |= Flag.NAMES
            parts.append(_pack_names(self.names))
        parts += [
            self.chunk.sample_hash.to_bytes(_HASH_BYTES, "little"),
            varint(len(self.chunk.parameters)),
            self.chunk.parameters,
        ]
        records, tail = record_syntax.pack(self.chunk)
        return Packet(self.chunk.method, flags, first, len(self.chunk.records), b"".join([*parts, records]), tail)

    @classmethod
    def parse(cls, packet: Packet, version: int, unread: tuple[ReadTail, int] | None = None) -> "Body":
        """If the packet's tail is `unread`, that gives a function to read it, and its length."""
        if packet.type not in _METHODS:
            raise FormatError(f"coding method {packet.type} is unknown to this release")
        fields = Fields(packet.body)
        times = _parse_times(fields, packet.frames) if Flag.TIMES in packet.flags else None
        names = _parse_names(fields, packet.frames) if Flag.NAMES in packet.flags else None
        sample_hash = int.from_bytes(fields.take(_HASH_BYTES), "little") if has_sample_hash(version) else 0
        parameters = fields.take(fields.varint())
        if has_partial_reads(version, packet.frames):
            tail, length = unread or (packet.tail, len(packet.tail))
            records, checks = record_syntax.parse_checked(fields, packet.frames, tail, length)
        else:
            records, checks = record_syntax.parse_plain(fields, packet.frames), b""
        if fields.rest():
            raise FormatError("a packet is longer than its frames")
        return cls(Chunk(Method(packet.type), parameters, records, sample_hash, checks), times, names)


def has_sample_hash(version: int) -> bool:
    return version >= 2


def name_bytes(name: str) -> bytes:
    """A name as UTF-8. A file name that is not valid UTF-8 keeps its original bytes."""
    return name.encode("utf-8", "surrogateescape")


def regular_times(rate: Fraction | None, first: int, count: int) -> list[float] | None:
    """The timestamps that the frame rate implies, for a packet that stores none."""
    return [number * rate.denominator / rate.numerator for number in range(first, first + count)] if rate else None


def _tick_rate(times: Sequence[float]) -> int:
    """A rate, in ticks a second, at which whole ticks reproduce every time exactly; 0 if none is found."""
    if max(map(abs, times)) < 2**40:
        for rate in (10**digits for digits in range(10)):
            if _fits(times, rate):
                return rate
        rate = 1
        for time in times:
            if (rate := math.lcm(rate, Fraction(time).limit_denominator(10**6).denominator)) > 10**9:
                return 0
        if _fits(times, rate):
            return rate
    return 0


def _fits(times: Sequence[float], rate: int) -> bool:
    return all(abs(tick := round(time * rate)) < 2**60 and tick / rate == time for time in times)


def _pack_times(times: Sequence[float]) -> bytes:
    if not (rate := _tick_rate(times)):
        return varint(0) + np.array(times, "<f8").tobytes()
    parts, last, step = [varint(rate)], 0, 0
    for position, time in enumerate(times):
        tick = round(time * rate)
        parts.append(signed_varint(tick - last - step))
        last, step = tick, tick - last if position else 0
    return b"".join(parts)


def _parse_times(fields: Fields, count: int) -> list[float]:
    if not (rate := fields.varint()):
        times = np.frombuffer(fields.take(8 * count), "<f8").tolist()
        if not all(map(math.isfinite, times)):
            raise FormatError("a timestamp is not finite")
        return times
    times, last, step = [], 0, 0
    for position in range(count):
        tick = last + step + fields.signed_varint()
        times.append(tick / rate)
        last, step = tick, tick - last if position else 0
    return times


def _pack_names(names: Sequence[str]) -> bytes:
    """Codes each name as a prefix and a suffix shared with the previous name, and the bytes between them."""
    parts, last = [], b""
    for name in map(name_bytes, names):
        head = len(os.path.commonprefix([last, name]))
        tail = len(os.path.commonprefix([last[head:][::-1], name[head:][::-1]]))
        middle = name[head : len(name) - tail]
        parts += [varint(head), varint(tail), varint(len(middle)), middle]
        last = name
    return b"".join(parts)


def _parse_names(fields: Fields, count: int) -> list[str]:
    names, last = [], b""
    for _ in range(count):
        head = fields.varint(len(last))
        tail = fields.varint(len(last) - head)
        last = last[:head] + fields.take(fields.varint(MAX_NAME - head - tail)) + last[len(last) - tail :]
        names.append(last.decode("utf-8", "surrogateescape"))
    return names
