"""Tiles that a frame takes unchanged from a reference, so that still areas neither cost bytes nor flicker."""

from collections.abc import Sequence

import numpy as np

from mscvideo._bitstream.entropy import number_lists
from mscvideo._bitstream.entropy.context_model import Plan, code_flag, consider, learn, think
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel

TILE = 16

PLAN = Plan(number_lists.PLAN)
_HEADS, _AROUND = PLAN.heads(2), PLAN.features(81, 9, 2)


def shape(height: int, width: int) -> tuple[int, int]:
    return -(-height // TILE), -(-width // TILE)


def code(coder: Coder, tiles: np.ndarray, references: int) -> None:
    """Write, or read into, a uint8 map: 0 for a tile that is coded, and else 1 + the reference that it is from."""
    padded = np.pad(tiles, ((2, 0), (2, 1)))
    _code_tiles(coder, padded, references)
    tiles[...] = padded[2:, 2:-1]


def pixels(tiles: np.ndarray, height: int, width: int) -> np.ndarray:
    return tiles.repeat(TILE, 1)[:, :width].repeat(TILE, 0)[:height]


def restore(codes: np.ndarray, held: np.ndarray, references: Sequence[np.ndarray]) -> None:
    """`held` is the map by pixel."""
    for which, reference in enumerate(references):
        np.copyto(codes, reference, where=held == 1 + which)


@kernel
def _code_tiles(coder: Coder, tiles: np.ndarray, references: int) -> None:
    coder, tiles = view((coder, tiles))
    for y in range(2, tiles.shape[0]):
        for x in range(2, tiles.shape[1] - 1):
            near = ((tiles[y, x - 1] * 3 + tiles[y - 1, x]) * 3 + tiles[y - 1, x - 1]) * 3 + tiles[y - 1, x + 1]
            consider(coder, _AROUND, (near, tiles[y, x - 2] * 3 + tiles[y - 2, x], references - 1))
            think(coder)
            told = tiles[y, x]
            tiles[y, x] = code_flag(coder, _HEADS, told > 0)
            if tiles[y, x] and references > 1:
                tiles[y, x] += code_flag(coder, _HEADS + 1, told > 1)
            learn(coder)
