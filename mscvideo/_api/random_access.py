"""Reads frames by number, and keeps some of the work for the reads that follow."""

import contextlib
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from mscvideo._api.decoding import allocate, decode_pieces, new_decoder, raise_out_of_memory
from mscvideo._api.memory_limits import group_length, groups_that_fit, kept_states
from mscvideo._container.damage import Damage, DamageError
from mscvideo._container.demuxer import Piece
from mscvideo._container.header import Header
from mscvideo._container.index import Group
from mscvideo._container.records import Layout
from mscvideo._container.seek_table import SeekTable
from mscvideo._decoder.room import Room
from mscvideo._errors import FormatError
from mscvideo._workers import Workers, usable_cores

if TYPE_CHECKING:
    from mscvideo._decoder.group import GroupDecoder

Frames = dict[int, np.ndarray]

# For each frame that was read in order, so many are decoded ahead. One thread gains little by it.
_AHEAD_ALONE, _AHEAD_IN_PARALLEL = 0.25, 4
_LEAST_RUN = 2  # more reads than this are in order before any frame is decoded ahead


@functools.lru_cache(16)
def _room(layout: Layout) -> Room:
    return Room(kept_states(layout), group_length(layout, None))


class RandomAccess:
    """It has no lock, which a fork could leave held, and no thread between calls.

    A thread takes the open group out while it uses it, and the dictionary of frames is replaced, never changed.
    """

    def __init__(self, header: Header, threads: int | None) -> None:
        self._header, self._threads = header, threads
        self._room = _room(header.layout)
        self._open: dict[Group, tuple[GroupDecoder, Iterator[Piece | Damage]]] = {}  # with the packets not yet added
        self._frames: Frames = {}
        self._next, self._run = 0, 0

    def frame(self, table: SeekTable, number: int) -> np.ndarray:
        """The caller must not change it."""
        self._next, self._run = number + 1, self._run + 1 if number == self._next else 0
        if (frame := self._frames.get(number)) is not None:
            return frame
        group = table.locate(number)
        try:
            frames = self._read_ahead(table, group, number) or self._read(table, group, range(number, number + 1))
        except MemoryError as error:
            raise_out_of_memory(error, self._header.layout)
        recent = [*self._frames.items(), *frames.items()]
        self._frames = dict(recent[-max(self._room.frames, len(frames)) :])
        return frames[number]

    def clear(self) -> None:
        self._open, self._frames = {}, {}

    def _read_ahead(self, table: SeekTable, group: Group, number: int) -> Frames | None:
        """This frame and the next, if the caller reads in order. Damage further on must not cost it this frame."""
        if self._run <= _LEAST_RUN:
            return None
        threads, group_stop = self._threads or usable_cores(), group.first + group.frames
        with contextlib.suppress(DamageError):
            if threads == 1:
                count = min(1 + int(_AHEAD_ALONE * self._run), self._room.frames)
                return self._read(table, group, range(number, min(number + count, group_stop)))
            most = self._room.frames * min(threads, groups_that_fit(self._header.layout, self._room.frames))
            last = number + min(_AHEAD_IN_PARALLEL * self._run, most) - 1
            if number > group.first or last < group_stop:
                return self._read(table, group, range(number, min(number + most, group_stop)))
            stop = table.find(last).first if table.reaches(last) else table.count()
            return self._read_groups(table, range(number, stop))
        self._run = 0
        return None

    def _read_groups(self, table: SeekTable, wanted: range) -> Frames:
        self.clear()
        frames: Frames = {}
        for result in decode_pieces(table.pieces_of(wanted), self._header, self._threads, wanted=wanted):
            if isinstance(result, Damage):
                raise DamageError(str(result))
            frames |= result.frames
        return frames

    def _read(self, table: SeekTable, group: Group, wanted: range) -> Frames:
        """Frames of one group, and any that came with them."""
        opened, self._open = self._open, {}
        decoder, pieces = opened.pop(group, None) or (None, table.pieces(group, range(0)))
        del opened  # another group's states are freed first
        with Workers(self._threads) as workers:
            decoder = decoder or new_decoder(self._header, workers)
            outs = {number - group.first: allocate(self._header.layout, 1)[0] for number in wanted}
            try:
                while group.first + decoder.count < wanted.stop:
                    if isinstance(event := next(pieces), Damage):
                        raise DamageError(str(event))
                    decoder.add(event.chunk)
                frames = decoder.read(outs, self._room, workers)
            except (MemoryError, DamageError):
                raise
            except FormatError as error:
                raise DamageError(str(Damage(wanted.start, wanted.stop, str(error)))) from None
        self._open = {group: (decoder, pieces)}
        return {group.first + place: frame for place, frame in frames.items()}
