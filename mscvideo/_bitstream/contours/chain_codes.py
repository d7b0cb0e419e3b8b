"""Boundaries as chain codes: start points, then at each corner which of three directions go on.

A scan in raster order finds each set of connected boundaries at its first corner. The set is followed to its ends
before the scan goes on, so no crack is coded twice, and every crack that touches a corner behind the scan is settled.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours import cracks as crack_maps
from mscvideo._bitstream.contours.contexts import (
    BRIEF_MODEL,
    MODEL,
    MOVE_HEADS,
    RECALL_BITS,
    SPAN_COUNTERS,
    START_HEADS,
    STRETCH_COUNTERS,
    TRAIL,
    Chain,
    Guide,
    consider_guide,
    consider_start,
    consider_step,
    heading,
)
from mscvideo._bitstream.contours.cracks import EAST, MARGIN, NORTH, SETTLED, SOUTH, WEST
from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.context_model import code_rare, decide, learn, octave, think
from mscvideo._bitstream.entropy.range_coder import Coder, plain_number
from mscvideo._bitstream.entropy.streams import Memory
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64

NO_GUIDE = Guide(np.zeros((0, 1, 1), np.int32), 0)
SPAN = 8  # the scan asks for a start in this many corners at once
STRETCH = 8 * SPAN  # and before that in this many
_TURN = np.array([0, 3, 1])  # what going straight, left and right add to the direction

# Plain streams spell a set of moves (1 straight, 2 left, 4 right) so that the single ones are 0, 1 and 2.
_MOVES = np.array([1, 2, 4, 0, 3, 5, 6, 7])
_SPELLING = np.argsort(_MOVES)


class _Walk(NamedTuple):
    cracks: np.ndarray  # what is known so far
    truth: np.ndarray  # the writer's whole crack map
    waiting: np.ndarray  # branches still to follow: 4 * corner + direction
    trail: np.ndarray  # running sums of the chain's x and y
    recall: np.ndarray  # the move that last followed each hashed history
    heat: np.ndarray  # starts, junctions and hairpins near each square of SPAN corners
    brief: bool  # whether a step has only a few features


def _walk(cracks: np.ndarray, truth: np.ndarray, brief: bool) -> _Walk:
    return _Walk(
        cracks,
        truth,
        np.empty(2 * cracks.size, np.int32),
        np.zeros((TRAIL, 2), np.int64),
        np.zeros((2, 1 << RECALL_BITS), np.uint8),
        np.zeros((cracks.shape[0] // SPAN + 2, cracks.shape[1] // SPAN + 2), np.int32),
        brief,
    )


def write(
    truth: np.ndarray, hole_mask: np.ndarray, backend: str, memory: Memory, guide: Guide = NO_GUIDE, brief: bool = False
) -> bytes:
    """The chain codes of a crack map; nothing if it has only walls."""
    walls = crack_maps.walls(hole_mask)
    if not (truth & ~walls).any():
        return b""
    model = BRIEF_MODEL if brief else MODEL
    coder = streams.writer(model, backend, memory, hole_mask.size)
    _scan(coder, _walk(walls, truth, brief), guide)
    return streams.finish(coder, model, backend, memory)


def read(
    data: bytes, hole_mask: np.ndarray, backend: str, memory: Memory, guide: Guide = NO_GUIDE, brief: bool = False
) -> np.ndarray:
    cracks = crack_maps.walls(hole_mask)
    if data:
        coder = streams.reader(data, BRIEF_MODEL if brief else MODEL, backend, memory, 8 * cracks.size)
        _scan(coder, _walk(cracks, cracks, brief), guide)
    return cracks


def read_labels(data: bytes, hole_mask: np.ndarray, backend: str) -> np.ndarray:
    """The label image of a frame that has no reference, with -1 in holes."""
    return crack_maps.to_labels(crack_maps.segments(read(data, hole_mask, backend, {}), hole_mask), hole_mask.shape)


@step
def _settle(cracks: np.ndarray, x: int, y: int, direction: int, present: bool) -> None:
    bits = (1 << SETTLED) + present
    cracks[y, x] |= bits << direction
    dx, dy = heading(direction)
    cracks[y + dy, x + dx] |= bits << (direction ^ 2)


@step
def _warm(heat: np.ndarray, x: int, y: int, amount: int) -> None:
    row, column = (y - MARGIN) // SPAN, (x - MARGIN + SPAN // 2) // SPAN
    for below in range(2):
        heat[row + below, column] += amount
        heat[row + below, max(column - 1, 0)] += amount


@step
def _as_moves(bits: int, direction: int) -> int:
    turned = (bits & 15) * 17 >> direction
    return turned & 1 | turned >> 2 & 2 | turned << 1 & 4


@step
def _code_moves(coder: Coder, moves: int, open_moves: int, taken: int) -> int:
    """Decide each open move. A boundary cannot end, so the last is implied if none is `taken` by then."""
    head = 1
    for bit in (1, 2, 4):
        if open_moves & bit:
            implied = taken == 0 and open_moves < 2 * bit
            if implied or decide(coder, MOVE_HEADS + head - 1, moves & bit != 0):
                taken |= bit
        head = 2 * head + (taken & bit != 0)
    return taken


@routine
def _follow(coder: Coder, walk: _Walk, guide: Guide, chain: Chain, waiting: int) -> int:
    """Follow one chain until it meets what is known. Returns how many branches are waiting then."""
    cracks, trail, stride = walk.cracks, walk.trail, walk.cracks.shape[1]
    home = chain.home_y * stride + chain.home_x
    trail[0, 0] = trail[0, 1] = 0
    last = 0
    while True:
        x, y, direction = chain.x, chain.y, chain.direction
        here = y * stride + x
        cracks[y, x] |= ((here - 1 < home) * WEST | (here - stride < home) * NORTH) << SETTLED
        open_moves = _as_moves(~cracks[y, x] >> SETTLED, direction)
        if not open_moves:
            return waiting
        now, before = chain.length + 1 & TRAIL - 1, chain.length & TRAIL - 1
        trail[now, 0], trail[now, 1] = trail[before, 0] + x, trail[before, 1] + y
        short = (chain.turns & 0xFFFFFF) * 0x2545F491 >> 24 & (1 << RECALL_BITS) - 1
        long = (chain.turns & 0xFFFFFFFFFFFFFF) * 0x2545F4914F6CDD1D >> 48 & (1 << RECALL_BITS) - 1
        moves, expected = _as_moves(walk.truth[y, x], direction), 0
        if coder.state.plain:
            moves = _MOVES[plain_number(coder, _SPELLING[moves]) & 7]
        else:
            consider_step(
                coder, cracks, trail, chain, walk.recall[0, short] * i64(5) + walk.recall[1, long], walk.brief
            )
            if len(guide.planes):
                expected = consider_guide(coder, guide, chain)
            think(coder)
            moves = _code_moves(coder, moves, open_moves, _as_moves(cracks[y, x], direction))
            learn(coder)

        move = 0
        for choice in range(3):
            if open_moves >> choice & 1:
                way, present = direction + _TURN[choice] & 3, moves >> choice & 1 != 0
                _settle(cracks, x, y, way, present)
                if present and move:
                    walk.waiting[waiting] = 4 * (y * stride + x) + way
                    waiting += 1
                elif present:
                    move = choice + 1
        junction = moves & moves - 1 != 0
        if junction or (move > 1 and move == chain.turns & 3):
            _warm(walk.heat, x, y, 1)
        if not move:
            return waiting
        walk.recall[0, short] = walk.recall[1, long] = 4 if junction else move
        direction = direction + _TURN[move - 1] & 3
        straight, longest = chain.straight + 1, chain.before
        if move > 1:
            straight, longest, last = 0, max(chain.straight, last), chain.straight
        agreement = (chain.agreement << 2 | (expected > 0) + (expected == move)) & 63
        dx, dy = heading(direction)
        x, y, turns = x + dx, y + dy, (chain.turns << 2 | move) & (1 << 62) - 1
        chain = Chain(
            x, y, direction, chain.length + 1, turns, straight, longest, chain.home_x, chain.home_y, agreement
        )


@routine
def _start(coder: Coder, walk: _Walk, guide: Guide, x: int, y: int, ways: int) -> None:
    """Follow all that is connected to a corner, which boundaries leave by `ways`."""
    stride, waiting = walk.cracks.shape[1], i64(0)
    for way in (1, 0):
        if not walk.cracks[y, x] >> SETTLED + way & 1:
            _settle(walk.cracks, x, y, way, ways >> way & 1 != 0)
            if ways >> way & 1:
                walk.waiting[waiting] = 4 * (y * stride + x) + way
                waiting += 1
    walk.cracks[y, x] |= 0xF0
    _warm(walk.heat, x, y, 4)
    while waiting:
        corner, way = walk.waiting[waiting - 1] >> 2, walk.waiting[waiting - 1] & 3
        dx, dy = heading(way)
        chain = Chain(corner % stride + dx, corner // stride + dy, way, 0, 0, 0, 0, x, y, 0)
        waiting = _follow(coder, walk, guide, chain, waiting - 1)


@step
def _open_ways(corner: int) -> int:
    """The cracks by which boundaries could start here. Away from a wall it takes both."""
    ways = ~corner >> SETTLED & (EAST | SOUTH)
    return ways if corner & 15 or ways == EAST | SOUTH else 0


@routine
def _code_start(coder: Coder, walk: _Walk, guide: Guide, x: int, stop: int, y: int, heat: int) -> int:
    """Code the next start in a span that holds one. Returns the corner after it."""
    left = i64(0)
    for other in range(x, stop):
        left += _open_ways(walk.cracks[y, other]) != 0
    while left:
        possible = _open_ways(walk.cracks[y, x])
        if possible:
            ways = walk.truth[y, x] & possible
            consider_start(coder, walk.cracks, guide, x, y, left, heat)
            think(coder)
            found = left == 1 or decide(coder, START_HEADS, ways != 0)
            if found and possible == EAST | SOUTH and walk.cracks[y, x] & 15:
                east = decide(coder, START_HEADS + 1, ways & EAST != 0)
                possible = east * EAST + SOUTH * (not east or decide(coder, START_HEADS + 2, ways & SOUTH != 0))
            learn(coder)
            if found:
                _start(coder, walk, guide, x, y, possible)
                return x + 1
            left -= 1
        x += 1
    return stop


@step
def _unknown(walk: _Walk, x: int, stop: int, y: int) -> tuple[int, int]:
    """For up to SPAN corners: the boundary bits that are known, and those that only a writer knows."""
    at, within = y * walk.cracks.shape[1] + x, 0x0F0F0F0F0F0F0F0F >> 8 * max(SPAN - stop + x, 0)
    seen = eight_bytes(walk.cracks, at) & within
    return seen, eight_bytes(walk.truth, at) & within & ~seen


@step
def _scan_stretch(coder: Coder, walk: _Walk, guide: Guide, first: int, end: int, y: int) -> None:
    """A flag for each span, and again for what is left of it after a start."""
    heats = walk.heat[(y - MARGIN) // SPAN]
    for begin in range(first, end, SPAN):
        x, stop = begin, min(begin + SPAN, end)
        while x < stop:
            seen, holds = _unknown(walk, x, stop, y)
            heat = octave(heats[(begin - MARGIN) // SPAN], 11)
            kind = 3 if x > begin else 2 if y == MARGIN or x == MARGIN else 1 if seen else 0
            if not code_rare(coder, SPAN_COUNTERS + 4 * heat + kind, holds != 0):
                break
            x = _code_start(coder, walk, guide, x, stop, y, heat)


@step
def _scan_spans(coder: Coder, walk: _Walk, guide: Guide) -> None:
    """Starts for the context model."""
    height, width = walk.cracks.shape[0] - MARGIN - 1, walk.cracks.shape[1] - MARGIN - 1
    for y in range(MARGIN, height):
        heats = walk.heat[(y - MARGIN) // SPAN]
        for first in range(MARGIN, width, STRETCH):
            end, warm, holds = min(first + STRETCH, width), 0, 0
            for x in range(first, end, SPAN):
                warm += heats[x - MARGIN >> 3]
                if not coder.state.reading:
                    holds |= _unknown(walk, x, end, y)[1]
            if warm > 255 or code_rare(coder, STRETCH_COUNTERS + octave(warm, 8), holds != 0):
                _scan_stretch(coder, walk, guide, first, end, y)


@step
def _next_start(walk: _Walk, corner: int) -> int:
    stride = walk.cracks.shape[1]
    for y in range(corner // stride, len(walk.cracks)):
        for x in range(stride):
            ways = walk.truth[y, x] & ~walk.cracks[y, x] & (EAST | SOUTH)
            if ways:
                return 4 * (y * stride + x - corner) + i64(ways)
    return 0


@step
def _scan_plain(coder: Coder, walk: _Walk, guide: Guide) -> None:
    """Starts for a plain stream: 4 * the distance from the last one + its ways, and 0 at the end."""
    corner, corners = 0, walk.cracks.shape[0] * walk.cracks.shape[1]
    for _ in range(corners):
        number = plain_number(coder, 0 if coder.state.reading else _next_start(walk, corner))
        corner += number >> 2
        if number < 4 or corner >= corners:
            break
        y, x = divmod(corner, walk.cracks.shape[1])
        if not ~walk.cracks[y, x] >> SETTLED & (EAST | SOUTH):
            break
        _start(coder, walk, guide, x, y, number & 3)


@kernel
def _scan(coder: Coder, walk: _Walk, guide: Guide) -> None:
    coder, walk, guide = view((coder, walk, guide))
    if coder.state.plain:
        _scan_plain(coder, walk, guide)
    else:
        _scan_spans(coder, walk, guide)
