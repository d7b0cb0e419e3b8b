"""Decodes a sequence of packets, several groups at a time, and yields the frames in order."""

import bisect
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np

from mscvideo._api.memory_limits import groups_that_fit
from mscvideo._bitstream.coding_order import MINI_GOP
from mscvideo._container.damage import Damage
from mscvideo._container.demuxer import Piece
from mscvideo._container.header import Header
from mscvideo._container.packets import MAX_FRAMES
from mscvideo._container.records import Layout
from mscvideo._decoder.room import Room
from mscvideo._errors import FormatError, OutOfMemoryError
from mscvideo._jit.fork import imported
from mscvideo._workers import Workers, finished

if TYPE_CHECKING:
    from mscvideo._decoder.group import GroupDecoder

EVERY_FRAME = range(2 * MAX_FRAMES)


class Decoded(NamedTuple):
    piece: Piece
    frames: dict[int, np.ndarray]  # the wanted ones, by number; the group's decoder may still predict from them


def allocate(layout: Layout, count: int) -> np.ndarray:
    try:
        return np.empty((count, *layout.shape), layout.dtype)
    except (MemoryError, ValueError):
        size = count * math.prod(layout.shape) * layout.dtype.itemsize
        raise OutOfMemoryError(
            f"out of memory: no room for {size / 1e6:,.0f} MB of {layout.width}x{layout.height} frames"
        ) from None


def new_decoder(header: Header, workers: Workers) -> "GroupDecoder":
    module = imported("mscvideo._decoder.group")  # it brings numba, which is slow to import
    return module.GroupDecoder(header.version, header.layout, workers)


def decode_pieces(
    events: Iterable[Piece | Damage],
    header: Header,
    threads: int | None,
    *,
    wanted: range = EVERY_FRAME,
    out: np.ndarray | None = None,
    ready: Callable[[], bool] = lambda: True,
) -> Iterator[Decoded | Damage]:
    """Yields one result for each event. If `out` is given, it has a place for each of the `wanted` frames.

    `ready()` says whether the next event can be read without blocking. If not, all pending results are yielded first.
    """
    try:
        yield from _decode_ahead(events, header, threads, wanted, out, ready)
    except MemoryError as error:
        raise_out_of_memory(error, header.layout)


def raise_out_of_memory(error: MemoryError, layout: Layout) -> NoReturn:
    if isinstance(error, OutOfMemoryError):
        raise error
    size = f"{layout.width}x{layout.height}"
    raise OutOfMemoryError(f"out of memory while decoding frames of {size}; fewer threads need less") from error


def _decode_ahead(
    events: Iterable[Piece | Damage],
    header: Header,
    threads: int | None,
    wanted: range,
    out: np.ndarray | None,
    ready: Callable[[], bool],
) -> Iterator[Decoded | Damage]:
    pending: deque[Future[Decoded | Damage]] = deque()
    layout, workers = header.layout, Workers(threads)
    one_packet = isinstance(events, list) and len(events) == 1
    depth = workers.threads + 1 if workers.threads > 1 and not one_packet else 1
    with workers:
        decoder, before, ahead = None, None, depth
        for event in events:
            if isinstance(event, Damage):
                pending.append(finished(event))
            else:
                if event.starts or decoder is None:
                    decoder, before = new_decoder(header, workers), None
                    # With `out`, only the frames that are being worked on take memory.
                    held = event.stop - event.first if out is None else min(event.stop - event.first, MINI_GOP)
                    ahead = min(depth, groups_that_fit(layout, held))
                # A packet waits here for the one before it, and not in the pool, where it would keep a thread from it.
                lost = before is not None and (before.exception() is not None or isinstance(before.result(), Damage))
                job = partial(_decode, decoder, workers, event, lost, layout, wanted, out)
                pending.append(before := workers.submit(job) if depth > 1 else finished(job()))
            while pending and (len(pending) >= ahead or not ready()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _decode(
    decoder: "GroupDecoder",
    workers: Workers,
    piece: Piece,
    lost: bool,
    layout: Layout,
    wanted: range,
    out: np.ndarray | None,
) -> Decoded | Damage:
    try:
        if lost:
            raise FormatError("an earlier part of the group is lost")
        places = slice(bisect.bisect_left(wanted, piece.first), bisect.bisect_left(wanted, piece.stop))
        numbers, shift = wanted[places], piece.first - decoder.count
        frames = allocate(layout, len(numbers)) if out is None else out[places]
        if wanted.step == 1 and len(numbers) == piece.stop - piece.first:  # no later frame needs the others again
            decoder.decode(piece.chunk, frames)
        else:
            decoder.add(piece.chunk)
            decoder.read(
                {number - shift: frame for number, frame in zip(numbers, frames, strict=True)}, Room(), workers
            )
    except MemoryError:  # not damage, even if it is a FormatError too
        raise
    except FormatError as error:
        return Damage(piece.first, piece.stop, str(error))
    return Decoded(piece, dict(zip(numbers, frames, strict=True)))
