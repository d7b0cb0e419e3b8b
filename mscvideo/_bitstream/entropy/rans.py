"""Sixteen interleaved rANS coders, one for each lane, that share a string of 16-bit words.

A *round* codes a symbol in each lane, as a span of the CDF_TOTAL slots. rANS writes in the reverse order of reading, so
a writer only notes its rounds, and `finish` codes them. A reader takes the words from the last to the first.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import CDF_BITS, CDF_TOTAL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.long_vectors import from_long, quotient, store_chosen
from mscvideo._jit.scalars import bit_count
from mscvideo._jit.scratch import recycled_buffer
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    bit_counts,
    broadcast,
    load_wide,
    minimum,
    store_wide,
    take,
    to_bits,
    where,
)

_WORD_BITS, _WORD = 16, 0xFFFF
_LEAST = CDF_TOTAL  # a state lies from this up to 2^31. A writer's starts at it, so a reader's ends at it
_LOWER_LANES = (1 << np.arange(ROW_LANES, dtype=np.int32)) - 1
_STATE_WORDS = 2 * ROW_LANES


class Rans(NamedTuple):
    states: np.ndarray  # a reader's
    words: np.ndarray  # int16, with a row of padding; a writer has none
    rounds: np.ndarray  # a writer's: for each lane, (the span's size less 1) << 16 | its start
    place: np.ndarray  # one number: the words that are left to read, or the entries in `rounds`


def writer(rounds: int) -> Rans:
    room = recycled_buffer(rounds * ROW_LANES, np.int32)
    return Rans(np.zeros(ROW_LANES, np.int32), np.zeros(0, np.int16), room, np.zeros(1, np.int64))


def finish(rans: Rans) -> bytes:
    words = recycled_buffer(int(rans.place[0]) + _STATE_WORDS + ROW_LANES, np.int32)
    return words[: _write_rounds(rans.rounds[: rans.place[0]], words)].astype("<u2").tobytes()


def reader(data: bytes) -> Rans | None:
    """None if the data cannot be such a string."""
    count = len(data) // 2 - _STATE_WORDS
    if len(data) % 2 or count < 0:
        return None
    words = np.frombuffer(data, "<i2").astype(np.int16)
    low, high = words[count:].view(np.uint16).astype(np.int32).reshape(2, -1)
    return Rans(high << _WORD_BITS | low, words, np.zeros(0, np.int32), np.array([count], np.int64))


def is_at_end(rans: Rans) -> bool:
    """Whether a reader has used its words exactly, as it does unless they are damaged."""
    return rans.place[0] == 0 and bool((rans.states == _LEAST).all())


@step
def is_reading(rans: Rans) -> bool:
    return len(rans.words) > 0


@step
def slots(rans: Rans) -> Vector:
    """A reader's next symbol in each lane is the one whose span holds this slot."""
    return load_wide(rans.states, 0) & CDF_TOTAL - 1


@step
def code_round(rans: Rans, starts: Vector, sizes: Vector) -> None:
    """Write these spans, or pass over them. The span of all slots codes nothing."""
    count = rans.place[0]
    if not is_reading(rans):
        store_wide(rans.rounds, count, sizes - 1 << _WORD_BITS | starts)
        rans.place[0] = count + ROW_LANES
        return
    states = (load_wide(rans.states, 0) >> CDF_BITS) * sizes + slots(rans) - starts
    empty = states < _LEAST
    rans.place[0] = count = count - bit_count(to_bits(empty))
    words = broadcast(0) + load_wide(rans.words, max(count, 0)) & _WORD
    own = take(words, bit_counts(load_wide(view(_LOWER_LANES), 0) & to_bits(empty)))
    store_wide(rans.states, 0, where(empty, states << _WORD_BITS | own, states))


@step
def code_plain_bits(rans: Rans, counts: Vector, values: Vector) -> Vector:
    """Write or read the low `counts` bits of each lane's value, with no model: up to CDF_BITS a round, lowest first."""
    coded, done = broadcast(0), broadcast(0)
    while to_bits(done < counts):
        spare = CDF_BITS - minimum(counts - done, CDF_BITS)
        part = slots(rans) >> spare if is_reading(rans) else values >> done & CDF_TOTAL - 1 >> spare
        code_round(rans, part << spare, 1 << spare)
        coded, done = coded | part << done, done + CDF_BITS - spare
    return coded


@kernel
def _write_rounds(rounds: np.ndarray, words: np.ndarray) -> int:
    """Returns the number of words."""
    rounds, words = view((rounds, words))
    states, count = broadcast(_LEAST), 0
    for at in range(len(rounds) - ROW_LANES, -1, -ROW_LANES):
        starts, sizes = load_wide(rounds, at) & _WORD, (load_wide(rounds, at) >> _WORD_BITS) + 1
        full = states >> _WORD_BITS >= sizes
        store_chosen(words, count, states & _WORD, full)
        states, count = where(full, states >> _WORD_BITS, states), count + bit_count(to_bits(full))
        states += from_long(quotient(states, sizes)) * (CDF_TOTAL - sizes) + starts
    store_wide(words, count, states & _WORD)
    store_wide(words, count + ROW_LANES, states >> _WORD_BITS)
    return count + _STATE_WORDS
