"""Codes a mask, given the rows above and a reference mask. Quiet areas go eight pixels at a time."""

import numpy as np

from mscvideo._entropy.additive import code_decision
from mscvideo._entropy.bitwise import LOW, POSITION, code_bit, new_coder
from mscvideo._errors import FormatError
from mscvideo._kernel import kernel, step

_ABOVE = 3  # rows of padding; there is also one below, and a byte at each side
_PART = 1 << 12  # entries for each context


class MaskCoder:
    """Goes on learning from each mask that it codes."""

    def __init__(self) -> None:
        self._table = np.zeros(9 * _PART, np.int64)

    def encode(self, mask: np.ndarray, reference: np.ndarray | None) -> bytes:
        rows = _padded(mask, mask.shape)
        packed = np.empty(18 * rows.size, np.uint8)  # nine decisions a byte, of at most 16 bits
        coder = new_coder(packed, decoding=False)
        _code(rows, _padded(reference, mask.shape), mask.shape[1], self._table, coder, packed)
        return packed[: coder[POSITION]].tobytes() + bytes([(coder[LOW] >> 24) + 1])

    def decode(self, data: bytes, shape: tuple[int, ...], reference: np.ndarray | None) -> np.ndarray:
        rows, packed = _padded(None, shape), np.frombuffer(data, np.uint8).copy()
        coder = new_coder(packed, decoding=True)
        _code(rows, _padded(reference, shape), shape[1], self._table, coder, packed)
        if coder[POSITION] + 1 != len(packed):
            raise FormatError("a mask is damaged")
        return np.unpackbits(rows[_ABOVE:-1, 1:-1], axis=1, count=shape[1]).view(bool)


def _padded(mask: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    rows = np.zeros((shape[0] + _ABOVE + 1, (shape[1] + 7) // 8 + 2), np.uint8)
    if mask is not None:
        rows[_ABOVE:-1, 1:-1] = np.packbits(mask, axis=1)
    return rows


@step
def _window(rows: np.ndarray, y: int, x: int) -> int:
    return np.int64(rows[y, x - 1]) << 16 | np.int64(rows[y, x]) << 8 | np.int64(rows[y, x + 1])


@step
def _around(window: int, at: int, reach: int) -> int:
    return window >> (at - reach) & ((2 << 2 * reach) - 1)


@kernel
def _code(
    rows: np.ndarray, reference: np.ndarray, width: int, table: np.ndarray, coder: np.ndarray, packed: np.ndarray
) -> None:
    for y in range(_ABOVE, len(rows) - 1):
        left = 0
        for x in range(1, rows.shape[1] - 1):
            up1, up2, up3 = _window(rows, y - 1, x), _window(rows, y - 2, x), _window(rows, y - 3, x)
            old, old_up, old_down = _window(reference, y, x), _window(reference, y - 1, x), _window(reference, y + 1, x)
            count, byte = min(8, width - 8 * (x - 1)), np.int64(rows[y, x])
            fill = -(left & 1)
            quiet = (left ^ fill) & 3 == 0 and (up1 ^ fill) & 0x3FFC0 == 0 and count == 8
            if quiet:
                context = (left & 1) + 2 * ((up2 ^ fill) & 0x3FFC0 == 0) + 4 * ((old ^ fill) & 0xFF00 == 0)
                context += 8 * ((old_up ^ fill) & 0xFF00 == 0) + 16 * ((old_down ^ fill) & 0xFF00 == 0)
                context += 32 * ((up1 ^ fill) & 0xFFFFFF == 0)
                seen = table[8 * _PART + context]
                chance, times = max((seen >> 16) + (1 << 29) >> 14, 1), seen & 0xFFFF
                broken = code_bit(coder, packed, min(chance, 65535), np.int64(byte != fill & 255))
                change = ((broken << 30) - (1 << 29) - (seen >> 16)) // (times + 2)
                table[8 * _PART + context] = seen + (change << 16) + (times < 1022)
                if not broken:
                    rows[y, x], left = fill & 255, (left << 8 | fill & 255) & 0xFFFF
                    continue
            for i in range(count):
                at = 15 - i
                a1, a2, a3 = _around(up1, at, 1), _around(up1, at, 2), _around(up1, at, 3)
                b1, b2 = _around(up2, at, 1), _around(up2, at, 2)
                near = a1 << 1 | left & 1
                same = _around(old, at, 1)
                waiting = i + 1 if quiet and (left ^ fill) & ((1 << i) - 1) == 0 else 0
                places = (
                    (waiting << 7 | a2 << 2 | left & 3),
                    _PART + (b2 << 7 | a2 << 2 | left & 3),
                    2 * _PART + (a3 << 5 | left & 31),
                    3 * _PART + (_around(up3, at, 2) << 7 | b1 << 4 | near),
                    4 * _PART
                    + (same << 9 | _around(old_up, at, 1) << 6 | (old_down >> at & 1) << 5 | a1 << 2 | left & 3),
                    5 * _PART + (_around(old, at, 2) << 7 | _around(old_down, at, 1) << 4 | near),
                    6 * _PART + ((old >> at & 1) << 4 | near),
                    7 * _PART + (_around(up2, at, 4) << 2 | near >> 1 & 2 | left & 1),
                )
                left = (left << 1 | code_decision(coder, packed, table, places, byte >> (7 - i) & 1)) & 0xFFFF
            rows[y, x] = left << (8 - count) & 255
