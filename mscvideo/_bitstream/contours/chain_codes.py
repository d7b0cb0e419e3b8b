"""Boundaries as chain codes: start points, then at each corner which of three directions the boundary continues in.

A raster scan finds each set of connected boundaries at its first corner. The whole set is followed before the scan
goes on. So no crack is coded twice, and every crack that touches a corner behind the scan is settled.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours import cracks as crack_maps
from mscvideo._bitstream.contours.contexts import (
    MATCH_BITS,
    Chain,
    Guide,
    add_guide_features,
    add_start_features,
    add_step_features,
    heading,
)
from mscvideo._bitstream.contours.cracks import EAST, MARGIN, NORTH, SETTLED, SOUTH, WEST
from mscvideo._bitstream.contours.lines import NO_TRAIL, TURNS, Trail, new_trail
from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.context_model import activate, code_decision, code_rare, octave, update
from mscvideo._bitstream.entropy.range_coder import Coder, code_varint
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.priors.model import Model
from mscvideo._bitstream.priors.version1 import CONTOUR_MODEL, FAST_CONTOUR_MODEL
from mscvideo._jit.array_view import eight_bytes, flat, view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.scratch import recycled_buffer
from mscvideo._jit.vectors import ROW_LANES, first_lanes, load_wide, total, where

_MOVE_HEADS, _START_HEADS = map(CONTOUR_MODEL.first_head, ("MOVE_HEADS", "START_HEADS"))
_SPAN_COUNTERS, _STRETCH_COUNTERS = map(CONTOUR_MODEL.first_counter, ("SPAN_COUNTERS", "STRETCH_COUNTERS"))

NO_GUIDE = Guide(np.zeros((0, 1, 1), np.int32), 0)
SPAN = 8  # one flag tells whether this many corners hold a start
STRETCH = 8 * SPAN  # and one flag before those covers this many

# A set of moves has the bits 1 straight, 2 left and 4 right. In a byte stream, single moves are numbered 0, 1 and 2.
_MOVES = np.array([1, 2, 4, 0, 3, 5, 6, 7])
_MOVE_NUMBERS = np.argsort(_MOVES)
# By the direction in which a chain arrives at a corner: the cracks that a set of moves takes, and the reverse.
_TAKEN = (np.arange(8)[:, None] >> np.arange(3) & 1) @ (1 << (TURNS[:, None] + np.arange(4) & 3))
_AS_CRACKS = np.ascontiguousarray(_TAKEN.T, np.uint8)
_AS_MOVES = np.array([[row.tolist().index(bits & row[7]) for bits in range(16)] for row in _AS_CRACKS], np.uint8)


class _Scan(NamedTuple):
    cracks: np.ndarray  # what is known so far
    chosen: np.ndarray  # the writer's whole crack map
    waiting: np.ndarray  # branches still to follow: 4 * corner + direction
    trail: Trail
    matches: np.ndarray  # the move that last followed each hashed history
    activity: np.ndarray  # starts, junctions and hairpins near each square of SPAN corners


def _new_scan(cracks: np.ndarray, chosen: np.ndarray, fast: bool) -> _Scan:
    return _Scan(
        cracks,
        chosen,
        recycled_buffer(2 * cracks.size, np.int32),
        NO_TRAIL if fast else new_trail(),
        np.zeros((2, 1 if fast else 1 << MATCH_BITS), np.uint8),
        np.zeros((cracks.shape[0] // SPAN + 2, cracks.shape[1] // SPAN + ROW_LANES), np.int32),
    )


def writer_for_steps() -> Coder:
    """With the priors of the fast model, for `code_corner`."""
    return streams.writer(FAST_CONTOUR_MODEL, "context", {}, 0)


def write(
    chosen: np.ndarray,
    walls: np.ndarray,
    backend: str,
    contexts: ContextState,
    guide: Guide = NO_GUIDE,
    model: Model = CONTOUR_MODEL,
) -> bytes:
    """The chain codes of a crack map. They are empty if it has only `walls`, which is used up."""
    middle = len(walls) // 2  # a look at one row mostly settles it
    if not ((chosen[middle] & ~walls[middle]).any() or (chosen & ~walls).any()):
        return b""
    coder = streams.writer(model, backend, contexts, walls.size)
    _code_contours(coder, _new_scan(walls, chosen, model.few_features), guide)
    return streams.finish(coder, model, backend, contexts)


def read(
    data: bytes,
    walls: np.ndarray,
    backend: str,
    contexts: ContextState,
    guide: Guide = NO_GUIDE,
    model: Model = CONTOUR_MODEL,
) -> np.ndarray:
    """The crack map, which is `walls` with the boundaries added."""
    if data:
        coder = streams.reader(data, model, backend, contexts, 8 * walls.size)
        _code_contours(coder, _new_scan(walls, walls, model.few_features), guide)
    return walls


def read_labels(data: bytes, hole_mask: np.ndarray, backend: str) -> np.ndarray:
    """The label image of a frame that has no reference, with -1 in holes."""
    cracks = read(data, crack_maps.walls(hole_mask), backend, {})
    return crack_maps.to_labels(crack_maps.segments(cracks, hole_mask), hole_mask.shape)


@step
def _settle(cracks: np.ndarray, x: int, y: int, settled: int, present: int) -> None:
    """Record which of a corner's cracks are boundaries, there and at their other ends."""
    corners, stride, bits, one = flat(cracks), cracks.shape[1], settled << SETTLED | present, 1 + (1 << SETTLED)
    at = y * stride + x
    corners[at] |= bits
    corners[at + 1] |= (bits & one * EAST) << 2
    corners[at + stride] |= (bits & one * SOUTH) << 2
    corners[at - 1] |= (bits & one * WEST) >> 2
    corners[at - stride] |= (bits & one * NORTH) >> 2


@step
def _add_activity(activity: np.ndarray, x: int, y: int, amount: int) -> None:
    row, column = (y - MARGIN) // SPAN, (x - MARGIN + SPAN // 2) // SPAN
    for below in range(2):
        activity[row + below, column] += amount
        activity[row + below, max(column - 1, 0)] += amount


@step
def _as_moves(bits: int, direction: int) -> int:
    """A corner's four crack bits as a set of moves for a chain that arrives in this direction."""
    return i64(view(_AS_MOVES)[direction, bits & 15])


@step
def _code_moves(coder: Coder, moves: int, open_moves: int, taken: int) -> int:
    """Code each open move. A boundary cannot end, so the last move is implied if no other is taken."""
    head = 1
    for bit in (1, 2, 4):
        if open_moves & bit:
            implied = taken == 0 and open_moves < 2 * bit
            if implied or code_decision(coder, _MOVE_HEADS + head - 1, moves & bit != 0):
                taken |= bit
        head = 2 * head + (taken & bit != 0)
    return taken


@step
def code_corner(coder: Coder, cracks: np.ndarray, trail: Trail, chain: Chain, matched: int, moves: int) -> int:
    """Code the moves at the chain's end, by the context model."""
    corner = cracks[chain.y, chain.x]
    add_step_features(coder, cracks, trail, chain, matched)
    activate(coder)
    open_moves, taken = _as_moves(~corner >> SETTLED, chain.direction), _as_moves(corner, chain.direction)
    moves = _code_moves(coder, moves, open_moves, taken)
    update(coder)
    return moves


@routine
def _follow(coder: Coder, scan: _Scan, guide: Guide, chain: Chain, waiting: int) -> int:
    """Follow one chain until it meets known cracks. Returns the new number of waiting branches."""
    cracks, trail, stride = scan.cracks, scan.trail, scan.cracks.shape[1]
    start_corner = chain.start_y * stride + chain.start_x
    last = 0
    while True:
        x, y, direction = chain.x, chain.y, chain.direction
        here = y * stride + x
        cracks[y, x] |= ((here - 1 < start_corner) * WEST | (here - stride < start_corner) * NORTH) << SETTLED
        open_moves = _as_moves(~cracks[y, x] >> SETTLED, direction)
        if not open_moves:
            return waiting
        moves = 0 if coder.state.reading else _as_moves(scan.chosen[y, x], direction)
        expected = short = long = matched = 0
        if coder.state.bytewise:
            moves = _MOVES[code_varint(coder, _MOVE_NUMBERS[moves]) & 7]
        else:
            if len(guide.planes):
                expected = add_guide_features(coder, guide, chain)
            if not coder.state.few_features:
                short = (chain.turns & 0xFFFFFF) * 0x2545F491 >> 24 & (1 << MATCH_BITS) - 1
                long = (chain.turns & 0xFFFFFFFFFFFFFF) * 0x2545F4914F6CDD1D >> 48 & (1 << MATCH_BITS) - 1
                matched = scan.matches[0, short] * i64(5) + scan.matches[1, long]
            moves = code_corner(coder, cracks, trail, chain, matched, moves)

        new, as_cracks = moves & open_moves, view(_AS_CRACKS)[direction]
        _settle(cracks, x, y, i64(as_cracks[open_moves]), i64(as_cracks[new]))
        move, others, junction = lowest_bit(new | 8) + 1 & 3, new & new - 1, moves & moves - 1 != 0
        while others:
            scan.waiting[waiting] = 4 * here + (direction + TURNS[lowest_bit(others)] & 3)
            waiting, others = waiting + 1, others & others - 1
        if junction | ((move > 1) & (move == chain.turns & 3)):
            _add_activity(scan.activity, x, y, 1)
        if not move:
            return waiting
        scan.matches[0, short] = scan.matches[1, long] = 4 if junction else move
        direction = direction + TURNS[move - 1] & 3
        straight, longest = chain.straight + 1, chain.before
        if move > 1:
            straight, longest, last = 0, max(chain.straight, last), chain.straight
        agreement = (chain.agreement << 2 | (expected > 0) + (expected == move)) & 63
        dx, dy = heading(direction)
        x, y, turns = x + dx, y + dy, (chain.turns << 2 | move) & (1 << 62) - 1
        chain = Chain(
            x, y, direction, chain.length + 1, turns, straight, longest, chain.start_x, chain.start_y, agreement
        )


@routine
def _start(coder: Coder, scan: _Scan, guide: Guide, x: int, y: int, exits: int) -> None:
    """Follow all boundaries that are connected to a corner, which they leave by the cracks `exits`."""
    stride, waiting = scan.cracks.shape[1], i64(0)
    unsettled = ~scan.cracks[y, x] >> SETTLED & (EAST | SOUTH)
    _settle(scan.cracks, x, y, unsettled, exits & unsettled)
    for branch in (1, 0):
        if exits & unsettled & 1 << branch:
            scan.waiting[waiting] = 4 * (y * stride + x) + branch
            waiting += 1
    scan.cracks[y, x] |= 0xF0
    _add_activity(scan.activity, x, y, 4)
    while waiting:
        corner, branch = scan.waiting[waiting - 1] >> 2, scan.waiting[waiting - 1] & 3
        dx, dy = heading(branch)
        chain = Chain(corner % stride + dx, corner // stride + dy, branch, 0, 0, 0, 0, x, y, 0)
        waiting = _follow(coder, scan, guide, chain, waiting - 1)


@step
def _open_exits(corner: int) -> int:
    """The cracks by which a boundary could start here. Away from walls, it must take both."""
    exits = ~corner >> SETTLED & (EAST | SOUTH)
    return exits if corner & 15 or exits == EAST | SOUTH else 0


@routine
def _code_start(coder: Coder, scan: _Scan, guide: Guide, x: int, stop: int, y: int, activity: int) -> int:
    """Code the next start in a span that holds one. Returns the corner after it."""
    left = i64(0)
    for other in range(x, stop):
        left += _open_exits(scan.cracks[y, other]) != 0
    while left:
        possible = _open_exits(scan.cracks[y, x])
        if possible:
            exits = scan.chosen[y, x] & possible
            add_start_features(coder, scan.cracks, guide, x, y, left, activity)
            activate(coder)
            found = left == 1 or code_decision(coder, _START_HEADS, exits != 0)
            if found and possible == EAST | SOUTH and scan.cracks[y, x] & 15:
                east = code_decision(coder, _START_HEADS + 1, exits & EAST != 0)
                possible = east * EAST + SOUTH * (
                    not east or code_decision(coder, _START_HEADS + 2, exits & SOUTH != 0)
                )
            update(coder)
            if found:
                _start(coder, scan, guide, x, y, possible)
                return x + 1
            left -= 1
        x += 1
    return stop


@step
def _unknown(scan: _Scan, x: int, stop: int, y: int) -> tuple[int, int]:
    """For up to SPAN corners: the boundary bits that are coded already, and those that only a writer knows."""
    at, within = y * scan.cracks.shape[1] + x, 0x0F0F0F0F0F0F0F0F >> 8 * max(SPAN - stop + x, 0)
    seen = eight_bytes(scan.cracks, at) & within
    return seen, eight_bytes(scan.chosen, at) & within & ~seen


@step
def _scan_stretch(coder: Coder, scan: _Scan, guide: Guide, first: int, end: int, y: int) -> None:
    """Code a flag for each span, and after each start another for the rest of its span."""
    activities = scan.activity[(y - MARGIN) // SPAN]
    for begin in range(first, end, SPAN):
        x, stop = begin, min(begin + SPAN, end)
        while x < stop:
            seen, has_start = _unknown(scan, x, stop, y)
            activity = octave(activities[(begin - MARGIN) // SPAN], 11)
            kind = 3 if x > begin else 2 if y == MARGIN or x == MARGIN else 1 if seen else 0
            if not code_rare(coder, _SPAN_COUNTERS + 4 * activity + kind, has_start != 0):
                break
            x = _code_start(coder, scan, guide, x, stop, y, activity)


@step
def _scan_spans(coder: Coder, scan: _Scan, guide: Guide) -> None:
    """The scan under the `context` backend."""
    height, width = scan.cracks.shape[0] - MARGIN - 1, scan.cracks.shape[1] - MARGIN - 1
    for y in range(MARGIN, height):
        activities = scan.activity[(y - MARGIN) // SPAN]
        for first in range(MARGIN, width, STRETCH):
            end, has_start = min(first + STRETCH, width), 0
            spans = first_lanes((end - first + SPAN - 1) // SPAN)
            nearby = total(where(spans, load_wide(activities, (first - MARGIN) // SPAN), 0))
            if not coder.state.reading:
                for x in range(first, end, SPAN):
                    has_start |= _unknown(scan, x, end, y)[1]
            if nearby > 255 or code_rare(coder, _STRETCH_COUNTERS + octave(nearby, 8), has_start != 0):
                _scan_stretch(coder, scan, guide, first, end, y)


@step
def _next_start(scan: _Scan, corner: int) -> int:
    stride = scan.cracks.shape[1]
    for y in range(corner // stride, len(scan.cracks)):
        for x in range(stride):
            exits = scan.chosen[y, x] & ~scan.cracks[y, x] & (EAST | SOUTH)
            if exits:
                return 4 * (y * stride + x - corner) + i64(exits)
    return 0


@step
def _scan_byte_stream(coder: Coder, scan: _Scan, guide: Guide) -> None:
    """The scan in a byte stream. A start is 4 * its distance from the last one + its exits; 0 ends the list."""
    corner, corners = 0, scan.cracks.shape[0] * scan.cracks.shape[1]
    for _ in range(corners):
        number = code_varint(coder, 0 if coder.state.reading else _next_start(scan, corner))
        corner += number >> 2
        if number < 4 or corner >= corners:
            break
        y, x = divmod(corner, scan.cracks.shape[1])
        if not ~scan.cracks[y, x] >> SETTLED & (EAST | SOUTH):
            break
        _start(coder, scan, guide, x, y, number & 3)


@kernel
def _code_contours(coder: Coder, scan: _Scan, guide: Guide) -> None:
    coder, scan, guide = view((coder, scan, guide))
    if coder.state.bytewise:
        _scan_byte_stream(coder, scan, guide)
    else:
        _scan_spans(coder, scan, guide)
