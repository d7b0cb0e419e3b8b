"""Codes a mask, given the rows above and a reference mask. Quiet areas go eight pixels at a time."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.bitwise import POSITION, new_coder
from mscvideo._bitstream.entropy.counters import code_counted, coded_bytes
from mscvideo._bitstream.entropy.network import Decider, Network, decide, learn, new_network, place
from mscvideo._errors import FormatError
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64

_ABOVE = 3  # rows of padding; there is also one below, and a byte at each side
_QUIET_CONTEXTS = 64
_CONTEXTS, _ROW_BITS = 5, 11


class _Rows(NamedTuple):
    """Three bytes of each of three rows. The middle byte is being coded."""

    first: int
    second: int
    third: int


class MaskCoder:
    """Goes on learning from each mask that it codes. A `quick` one has counters in place of the network."""

    def __init__(self, quick: bool = False) -> None:
        self._counters = np.zeros(_QUIET_CONTEXTS + (1 << 12) * quick, np.int32)
        self._network = None if quick else new_network(_CONTEXTS, _ROW_BITS)
        self._spent = 0

    def encode(self, mask: np.ndarray, reference: np.ndarray | None) -> bytes:
        rows = _padded(mask, mask.shape)
        packed = np.empty(36 * rows.size, np.uint8)  # nine decisions a byte, of at most four bytes
        return coded_bytes(self._code(rows, reference, mask.shape, packed, decoding=False), packed)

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
        _code_rows(rows, _padded(reference, shape), shape[1], self._counters, self._network, self._spent, coder, packed)
        self._spent += int(coder[POSITION])
        return coder


def _padded(mask: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    rows = np.zeros((shape[0] + _ABOVE + 1, (shape[1] + 7) // 8 + 2), np.uint8)
    if mask is not None:
        rows[_ABOVE:-1, 1:-1] = np.packbits(mask, axis=1)
    return rows


@step
def _moved(rows: _Rows, mask: np.ndarray, y: int, x: int) -> _Rows:
    """Take in the bytes at x of rows y, y - 1 and y - 2."""
    first, second, third = rows
    return _Rows(first << 8 | i64(mask[y, x]), second << 8 | i64(mask[y - 1, x]), third << 8 | i64(mask[y - 2, x]))


@step
def _span(window: int, at: int, reach: int) -> int:
    return window >> (at - reach) & ((2 << 2 * reach) - 1)


@step
def _contexts(left: int, above: _Rows, old: _Rows, at: int, waited: int) -> tuple[int, ...]:
    """`waited` counts the pixels of a byte that should have broken its calm by now."""
    nearest = _span(above.first, at, 1) << 1 | left & 1
    return (
        waited << 7 | _span(above.first, at, 2) << 2 | left & 3,
        _span(above.third, at, 1) << 9 | _span(above.second, at, 2) << 4 | nearest,
        _span(above.first, at, 3) << 5 | left & 31,
        _span(old.third, at, 1) << 10 | _span(old.second, at, 1) << 7 | _span(old.first, at, 1) << 4 | nearest,
        _span(old.second, at, 2) << 4 | nearest,
    )


@step
def _quiet_context(fill: int, above: _Rows, old: _Rows) -> int:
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
    spent: int,
    coder: np.ndarray,
    packed: np.ndarray,
) -> None:
    rows, reference, counters, coder, packed = view((rows, reference, counters, coder, packed))
    for y in range(_ABOVE, len(rows) - 1):
        if coder[POSITION] > len(packed):  # the data is damaged
            return
        left, rate = 0, 40 + (240 << 9) // (spent + coder[POSITION] + 512)
        above, old = _moved(_Rows(0, 0, 0), rows, y - 1, 1), _moved(_Rows(0, 0, 0), reference, y + 1, 1)
        for x in range(1, rows.shape[1] - 1):
            above, old = _moved(above, rows, y - 1, x + 1), _moved(old, reference, y + 1, x + 1)
            count, byte, fill = min(8, width + 8 - 8 * x), i64(rows[y, x]), -(left & 1)
            quiet = ((left ^ fill) & 3 == 0) & ((above.first ^ fill) & 0x1FF80 == 0) & (count == 8)
            if quiet and not code_counted(
                coder, packed, counters, _quiet_context(fill, above, old), i64(byte != fill & 255)
            ):
                rows[y, x], left = fill & 255, fill
                continue
            for i in range(count):
                at, bit = 15 - i, byte >> (7 - i) & 1
                if network is None:
                    context = _span(old.second, at, 1) << 8 | (above.second >> at & 1) << 7
                    context |= _span(above.first, at, 2) << 2 | left & 3
                    bit = code_counted(coder, packed, counters, _QUIET_CONTEXTS + (context << 1 | quiet), bit)
                else:
                    net = view(network)
                    for which, context in enumerate(_contexts(left, above, old, at, (i + 1) * quiet)):
                        net.places[which, 0] = place(net, which, context)
                    bit = decide(Decider(net, rate, coder, packed), _CONTEXTS, 0, bit, False)
                    learn(net, _CONTEXTS, 0)
                quiet, left = quiet and bit == fill & 1, (left << 1 | bit) & 0xFFFF
            rows[y, x] = left << (8 - count) & 255
