"""Codes a mask, given the rows above and a reference mask. Quiet areas go eight pixels at a time."""

import numpy as np

from mscvideo._entropy.bitwise import LOW, POSITION, new_coder
from mscvideo._entropy.counters import code_counted
from mscvideo._entropy.network import Network, decide, new_rows
from mscvideo._errors import FormatError
from mscvideo._kernel import kernel, step
from mscvideo._lean import i64, lean

_ABOVE = 3  # rows of padding; there is also one below, and a byte at each side
_QUIET_CONTEXTS = 64
_ROW_BITS = 11


class MaskCoder:
    """Goes on learning from each mask that it codes. A `quick` one has counters in place of the network."""

    def __init__(self, quick: bool = False) -> None:
        self._counters = np.zeros(_QUIET_CONTEXTS + (1 << 13), np.int32)
        self._rows = np.zeros((0, 16), np.int16) if quick else new_rows(5, _ROW_BITS)
        self._spent = 0

    def encode(self, mask: np.ndarray, reference: np.ndarray | None) -> bytes:
        rows = _padded(mask, mask.shape)
        packed = np.empty(36 * rows.size, np.uint8)  # nine decisions a byte, of at most four bytes
        coder = self._code(rows, reference, mask.shape, packed, decoding=False)
        return packed[: coder[POSITION]].tobytes() + bytes([(coder[LOW] >> 24) + 1])

    def decode(self, data: bytes, shape: tuple[int, ...], reference: np.ndarray | None) -> np.ndarray:
        rows = _padded(None, shape)
        coder = self._code(rows, reference, shape, np.frombuffer(data, np.uint8).copy(), decoding=True)
        if coder[POSITION] + 1 != len(data):
            raise FormatError("a mask is damaged")
        return np.unpackbits(rows[_ABOVE:-1, 1:-1], axis=1, count=shape[1]).view(bool)

    def _code(
        self, rows: np.ndarray, reference: np.ndarray | None, shape: tuple[int, ...], packed: np.ndarray, decoding: bool
    ) -> np.ndarray:
        coder = new_coder(packed, decoding)
        _code_rows(rows, _padded(reference, shape), shape[1], self._counters, self._rows, self._spent, coder, packed)
        self._spent += int(coder[POSITION])
        return coder


def _padded(mask: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    rows = np.zeros((shape[0] + _ABOVE + 1, (shape[1] + 7) // 8 + 2), np.uint8)
    if mask is not None:
        rows[_ABOVE:-1, 1:-1] = np.packbits(mask, axis=1)
    return rows


@step
def _window(row: np.ndarray, x: int) -> int:
    """Three bytes of a row; the middle one is being coded."""
    return i64(row[x]) << 16 | i64(row[x + 1]) << 8 | i64(row[x + 2])


@step
def _span(window: int, at: int, reach: int) -> int:
    return window >> (at - reach) & ((2 << 2 * reach) - 1)


@step
def _contexts(left: int, above: tuple[int, ...], old: tuple[int, ...], at: int, waited: int) -> tuple[int, ...]:
    """`waited` counts the pixels of a byte that should have broken its calm by now."""
    nearest = _span(above[0], at, 1) << 1 | left & 1
    return (
        waited << 7 | _span(above[0], at, 2) << 2 | left & 3,
        _span(above[2], at, 1) << 9 | _span(above[1], at, 2) << 4 | nearest,
        _span(above[0], at, 3) << 5 | left & 31,
        _span(old[0], at, 1) << 10 | _span(old[1], at, 1) << 7 | _span(old[2], at, 1) << 4 | nearest,
        _span(old[1], at, 2) << 4 | nearest,
    )


@kernel
def _code_rows(
    rows: np.ndarray,
    reference: np.ndarray,
    width: int,
    counters: np.ndarray,
    network: np.ndarray,
    spent: int,
    coder: np.ndarray,
    packed: np.ndarray,
) -> None:
    rows, reference, counters, network, coder, packed = lean((rows, reference, counters, network, coder, packed))
    for y in range(_ABOVE, len(rows) - 1):
        left, rate = 0, 40 + (240 << 9) // (spent + coder[POSITION] + 512)
        for x in range(rows.shape[1] - 2):
            above = _window(rows[y - 1], x), _window(rows[y - 2], x), _window(rows[y - 3], x)
            old = _window(reference[y - 1], x), _window(reference[y], x), _window(reference[y + 1], x)
            count, byte, fill = min(8, width - 8 * x), i64(rows[y, x + 1]), -(left & 1)
            quiet = (left ^ fill) & 3 == 0 and (above[0] ^ fill) & 0x1FF80 == 0 and count == 8
            if quiet:
                context = left & 1 | ((above[1] ^ fill) & 0x3FFC0 == 0) << 1 | ((above[0] ^ fill) & 0xFFFFFF == 0) << 2
                context |= ((old[0] ^ fill) & 0xFF00 == 0) << 3 | ((old[1] ^ fill) & 0xFF00 == 0) << 4
                context |= ((old[2] ^ fill) & 0xFF00 == 0) << 5
                if not code_counted(coder, packed, counters, context, i64(byte != fill & 255)):
                    rows[y, x + 1], left = fill & 255, fill
                    continue
            for i in range(count):
                at, bit = 15 - i, byte >> (7 - i) & 1
                if len(network):
                    contexts = _contexts(left, above, old, at, (i + 1) * quiet)
                    bit = decide(Network(network, _ROW_BITS, rate, coder, packed), contexts, bit)
                else:
                    context = (
                        _span(old[1], at, 1) << 8 | (above[1] >> at & 1) << 7 | _span(above[0], at, 2) << 2 | left & 3
                    )
                    bit = code_counted(coder, packed, counters, _QUIET_CONTEXTS + (context << 1 | quiet), bit)
                quiet, left = quiet and bit == fill & 1, (left << 1 | bit) & 0xFFFF
            rows[y, x + 1] = left << (8 - count) & 255
