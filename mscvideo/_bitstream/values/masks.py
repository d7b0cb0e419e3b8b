"""Codes a binary mask, with the rows above and a reference mask as context.

Pixels go in runs of eight, one byte of a packed row. Where the neighbours to the left and above are uniform, one flag
says whether the whole run has their value too.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import DECODING, POSITION, finish, is_at_end, new_coder
from mscvideo._bitstream.entropy.counters import code_counted, code_zeros
from mscvideo._bitstream.entropy.network import Network, NetworkCoder, code_decision, learn, new_network, row_of
from mscvideo._errors import FormatError
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import ROW_LANES

_ABOVE = 3  # rows of padding; there is also one below, and a byte at each side
_RUN_CONTEXTS = 64  # counters for run flags; a fast coder's counters for pixels follow them
_BLANK = 62  # the context of a run with only zeros around it
_CONTEXTS, _ROW_BITS = 5, 11  # of the network


class _Window(NamedTuple):
    """Three bytes of each of three rows, the lowest row first. The middle byte is at the run being coded."""

    first: int
    second: int
    third: int


class MaskCoder:
    """Keeps what it learns from one mask to the next. A `fast` one predicts pixels by counters, not by a network."""

    def __init__(self, fast: bool = False) -> None:
        self._counters = np.zeros(_RUN_CONTEXTS + (1 << 12) * fast, np.int32)
        self._network = None if fast else new_network(_CONTEXTS, _ROW_BITS)
        self._bytes_coded = 0

    def encode(self, mask: np.ndarray, reference: np.ndarray | None) -> bytes:
        rows = _padded(mask, mask.shape)
        packed = np.empty(36 * rows.size, np.uint8)  # nine decisions a byte, of at most four bytes
        return finish(self._code(rows, reference, mask.shape, packed, decoding=False), packed)

    def decode(self, data: bytes, shape: tuple[int, ...], reference: np.ndarray | None) -> np.ndarray:
        rows = _padded(None, shape)
        packed = np.frombuffer(data, np.uint8).copy()
        if not is_at_end(self._code(rows, reference, shape, packed, decoding=True), packed):
            raise FormatError("a mask is damaged")
        return np.unpackbits(rows[_ABOVE:-1, 1:-1], axis=1, count=shape[1]).view(bool)

    def _code(
        self, rows: np.ndarray, reference: np.ndarray | None, shape: tuple[int, ...], packed: np.ndarray, decoding: bool
    ) -> np.ndarray:
        coder = new_coder(packed, decoding)
        _code_rows(
            rows, _padded(reference, shape), shape[1], self._counters, self._network, self._bytes_coded, coder, packed
        )
        self._bytes_coded += int(coder[POSITION])
        return coder


def _padded(mask: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    """A mask packed eight pixels to a byte, inside a border of zeros. None gives all zeros."""
    rows = np.zeros((shape[0] + _ABOVE + 1, (shape[1] + 7) // 8 + 2), np.uint8)
    if mask is not None:
        rows[_ABOVE:-1, 1:-1] = np.packbits(mask, axis=1)
    return rows


@step
def _slide(window: _Window, mask: np.ndarray, y: int, x: int) -> _Window:
    """Shift in the bytes at x of rows y, y - 1 and y - 2."""
    first, second, third = window
    return _Window(first << 8 | i64(mask[y, x]), second << 8 | i64(mask[y - 1, x]), third << 8 | i64(mask[y - 2, x]))


@step
def _window(mask: np.ndarray, y: int, x: int) -> _Window:
    """As it is before the run at x slides it on."""
    return _slide(_slide(_Window(0, 0, 0), mask, y, x - 1), mask, y, x)


@step
def _blank_runs(rows: np.ndarray, reference: np.ndarray, y: int, x: int, width: int) -> int:
    """About how many whole runs from x on have only zeros above them and in the reference. It may count too few."""
    end = x
    while end + 8 <= width // 8 + 1:
        above = eight_bytes(rows[y - 1], end + 1) | eight_bytes(rows[y - 2], end + 1)
        old = eight_bytes(reference[y - 1], end) | eight_bytes(reference[y], end) | eight_bytes(reference[y + 1], end)
        if above | old:
            return end - x + (lowest_bit(above | old) >> 3)
        end += 8
    return end - x


@step
def _zero_bytes(row: np.ndarray, x: int, most: int) -> int:
    count = 0
    while count < most and not row[x + count]:
        count += 1
    return count


@step
def _around(row: int, at: int, radius: int) -> int:
    """The bits of a window's row that are within `radius` of bit `at`."""
    return row >> (at - radius) & ((2 << 2 * radius) - 1)


@step
def _pixel_contexts(left: int, above: _Window, old: _Window, at: int, run_position: int) -> tuple[int, ...]:
    """The network's contexts. `above` is a window on this mask, and `old` one on the reference.

    After a flag that the run is not uniform, `run_position` counts its pixels from 1 until one differs. Else it is 0.
    """
    nearest = _around(above.first, at, 1) << 1 | left & 1
    return (
        run_position << 7 | _around(above.first, at, 2) << 2 | left & 3,
        _around(above.third, at, 1) << 9 | _around(above.second, at, 2) << 4 | nearest,
        _around(above.first, at, 3) << 5 | left & 31,
        _around(old.third, at, 1) << 10 | _around(old.second, at, 1) << 7 | _around(old.first, at, 1) << 4 | nearest,
        _around(old.second, at, 2) << 4 | nearest,
    )


@step
def _run_context(fill: int, above: _Window, old: _Window) -> int:
    """The context of a run's flag: its value, and which of the bytes around it are all of that value."""
    context = fill & 1 | ((above.second ^ fill) & 0x3FFC0 == 0) << 1 | ((above.first ^ fill) & 0xFFFFFF == 0) << 2
    context |= ((old.third ^ fill) & 0xFF00 == 0) << 3 | ((old.second ^ fill) & 0xFF00 == 0) << 4
    return context | ((old.first ^ fill) & 0xFF00 == 0) << 5


@kernel
def _code_rows(
    rows: np.ndarray,
    reference: np.ndarray,
    width: int,
    counters: np.ndarray,
    network: Network | None,
    bytes_coded: int,
    coder: np.ndarray,
    packed: np.ndarray,
) -> None:
    rows, reference, counters, coder, packed = view((rows, reference, counters, coder, packed))
    for y in range(_ABOVE, len(rows) - 1):
        if coder[POSITION] > len(packed):  # the data is damaged
            return
        left, rate = 0, 40 + (240 << 9) // (bytes_coded + coder[POSITION] + 512)
        x, above, old = 1, _window(rows, y - 1, 1), _window(reference, y + 1, 1)
        while x < rows.shape[1] - 1:
            is_flagged, is_clear = False, (left | above.first | above.second) & 0xFFFF == 0
            blank = _blank_runs(rows, reference, y, x, width) if is_clear else 0
            if blank:
                zeros = _zero_bytes(rows[y], x, 0 if coder[DECODING] else blank)
                zeros = code_zeros(coder, packed, counters, _BLANK, zeros, blank)
                x, is_flagged = x + zeros, zeros < blank
                above, old = _window(rows, y - 1, x), _window(reference, y + 1, x)
                if not is_flagged:
                    continue
            above, old = _slide(above, rows, y - 1, x + 1), _slide(old, reference, y + 1, x + 1)
            count, byte, fill = min(8, width + 8 - 8 * x), i64(rows[y, x]), -(left & 1)
            uniform = ((left ^ fill) & 3 == 0) & ((above.first ^ fill) & 0x1FF80 == 0) & (count == 8)
            if (
                uniform
                and not is_flagged
                and not code_counted(coder, packed, counters, _run_context(fill, above, old), i64(byte != fill & 255))
            ):
                rows[y, x], left, x = fill & 255, fill, x + 1
                continue
            for i in range(count):
                at, bit = 15 - i, byte >> (7 - i) & 1
                if network is None:
                    context = _around(old.second, at, 1) << 8 | (above.second >> at & 1) << 7
                    context |= _around(above.first, at, 2) << 2 | left & 3
                    bit = code_counted(coder, packed, counters, _RUN_CONTEXTS + (context << 1 | uniform), bit)
                else:
                    net = view(network)
                    for which, context in enumerate(_pixel_contexts(left, above, old, at, (i + 1) * uniform)):
                        net.selected[which * ROW_LANES] = row_of(net, which, context)
                    bit = code_decision(NetworkCoder(net, rate, coder, packed), _CONTEXTS, 0, bit, 0)[0]
                    learn(net, _CONTEXTS, 0)
                uniform, left = uniform and bit == fill & 1, (left << 1 | bit) & 0xFFFF
            rows[y, x] = left << (8 - count) & 255
            x += 1
