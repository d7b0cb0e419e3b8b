"""The hash of a packet's decoded samples. It shows that the decoder got the very frames that the encoder meant."""

from collections.abc import Sequence

import numpy as np

from mscvideo._container.records import CHECK_BITS, Chunk
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import u64

_P1, _P2, _P3, _P4, _P5 = map(
    u64, (0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5)
)


def frame_hash(frame: np.ndarray) -> int:
    """XXH64, with seed 0, of the samples in little-endian raster order."""
    ready = frame.flags.carray and frame.dtype.isnative and np.little_endian
    samples = frame if ready else np.array(frame, frame.dtype.newbyteorder("<"), order="C")
    return int(_xxh64(samples.reshape(-1).view(np.uint8)))


def packet_hash(frame_hashes: Sequence[int]) -> int:
    """32 bits, from the frames' hashes in display order."""
    return frame_hash(np.array(frame_hashes, np.uint64)) & 0xFFFFFFFF


def frame_check(frame_hash: int) -> int:
    """The bits that guard one frame of a packet, when it is decoded without the others."""
    return frame_hash & (1 << CHECK_BITS) - 1


def write_hashes(chunk: Chunk, frame_hashes: Sequence[int]) -> Chunk:
    checks = bytes(map(frame_check, frame_hashes)) if len(frame_hashes) > 1 else b""
    return chunk._replace(sample_hash=packet_hash(frame_hashes), frame_checks=checks)


@step
def _rotate(value: int, bits: int) -> int:
    return value << u64(bits) | value >> u64(64 - bits)


@step
def _round(lane: int, word: int) -> int:
    return _rotate(lane + u64(word) * _P2, 31) * _P1


@kernel
def _xxh64(data: np.ndarray) -> int:
    data = view(data)
    size, zero, state = len(data), u64(0), _P5
    if size >= 32:
        a, b, c, d = _P1 + _P2, _P2, zero, zero - _P1
        for at in range(0, size - 31, 32):
            a, b = _round(a, eight_bytes(data, at)), _round(b, eight_bytes(data, at + 8))
            c, d = _round(c, eight_bytes(data, at + 16)), _round(d, eight_bytes(data, at + 24))
        state = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
        for lane in (a, b, c, d):
            state = (state ^ _round(zero, lane)) * _P1 + _P4
    state += u64(size)
    for at in range(size & -32, size & -8, 8):
        state = _rotate(state ^ _round(zero, eight_bytes(data, at)), 27) * _P1 + _P4
    if size & 4:
        word = zero
        for byte in range(4):
            word |= u64(data[(size & -8) + byte]) << u64(8 * byte)
        state = _rotate(state ^ word * _P1, 23) * _P2 + _P3
    for at in range(size & -4, size):
        state = _rotate(state ^ u64(data[at]) * _P5, 11) * _P1
    state = (state ^ state >> u64(33)) * _P2
    state = (state ^ state >> u64(29)) * _P3
    return state ^ state >> u64(32)
