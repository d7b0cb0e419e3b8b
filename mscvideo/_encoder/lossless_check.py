"""Finds out, at little cost, whether lossless coding would be smaller than a lossy packet."""

from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from mscvideo._container.records import Chunk, Layout, Loss, Method
from mscvideo._encoder.target import Target
from mscvideo._invalid import find_holes

if TYPE_CHECKING:
    from mscvideo._encoder.predictive.encoder import PredictiveEncoder

_SAMPLED_ROWS = 7  # one row in seven estimates a count well, and falls into step with no block size
_MIN_SURPRISE_BITS = 1  # of lossless coding, for each sample that no neighbour predicts; real clips take 2 to 17
_SMALL_PACKET_SURPRISE_BITS = 0.25  # the same with a wider margin, where a trial costs little
_SMALL_PACKET = 1 << 18  # samples; up to here the whole lossless trial is quick
_FIRST_SHARE = 1 / 32  # of a larger packet, for the first partial trial
_GROWTH_MARGIN = 1.3  # the next part is this much larger than the last one's size says that it must be
_PART_MARGIN = 1.05  # by which a part must be the larger, since a whole packet can code it a little better
_MIN_ROWS = 16  # of a part: the wavefront's height
_CLEAR_GAIN = 0.9  # of its lossless size: a first frame that quantisation shrinks to this speaks for the packet


def smaller_lossless(
    frames: list[np.ndarray],
    lossy: Chunk,
    limit: float,
    exact: Target,
    layout: Layout,
    new_encoder: Callable[[Layout], "PredictiveEncoder"],
) -> tuple["PredictiveEncoder", Chunk, Loss] | None:
    """The lossless packet and its encoder, if it takes no more than `limit` bytes."""
    small = len(frames) * frames[0].size <= _SMALL_PACKET
    bits = _SMALL_PACKET_SURPRISE_BITS if small else _MIN_SURPRISE_BITS
    if any(bits * count > 8 * limit for count in accumulate(_surprising_samples(frames, exact))):
        return None

    def size_of(part: list[np.ndarray]) -> int:
        return new_encoder(layout._replace(height=len(part[0]))).encode(part, exact, rival_size=0)[0].size

    if not small:
        if lossy.method == Method.PREDICTIVE and len(frames) > 1 and lossy.size >= limit:
            if lossy.records[0].size < _CLEAR_GAIN * size_of(frames[:1]):
                return None
        else:
            # A part takes no more bytes than the whole. Usually a small one is too large already.
            share = _FIRST_SHARE
            while share < 0.5:
                if (size := size_of(_part(frames, share))) > _PART_MARGIN * limit:
                    return None
                share *= max(_GROWTH_MARGIN * limit / size, 2)
    encoder = new_encoder(layout)
    chunk, loss = encoder.encode(frames, exact, limit)
    return (encoder, chunk, loss) if chunk.size <= limit else None


def _part(frames: list[np.ndarray], share: float) -> list[np.ndarray]:
    """The first frames, or else the middle rows of the first."""
    if share * len(frames) >= 1:
        return frames[: round(share * len(frames))]
    height = len(frames[0])
    rows = min(max(round(share * len(frames) * height), _MIN_ROWS), height)
    return [frames[0][(height - rows) // 2 :][:rows]]


def _surprising_samples(frames: list[np.ndarray], exact: Target) -> Iterator[int]:
    """About how many valid samples of each frame equal no neighbour in space or time, nor lie on their plane."""
    for index, frame in enumerate(frames):
        rows, above = frame[1::_SAMPLED_ROWS], frame[:-1:_SAMPLED_ROWS]
        own, west, north, north_west = rows[:, 1:-1], rows[:, :-2], above[:, 1:-1], above[:, :-2]
        with np.errstate(all="ignore"):
            new = (own != west) & (own != north) & (own != north_west) & (own != above[:, 2:])
            new &= own - west != north - north_west
            if index:
                new &= own != frames[index - 1][1::_SAMPLED_ROWS, 1:-1]
        yield int(np.count_nonzero(new[~find_holes(own, exact.invalid)])) * _SAMPLED_ROWS
