"""Skipped tiles, which a frame copies from a reference, so that still areas neither cost bytes nor flicker."""

from collections.abc import Sequence

import numpy as np

from mscvideo._bitstream.entropy.context_model import activate, add_features, code_flag, update
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.priors.version1 import MOTION_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel

TILE = 16

_HEADS, _AROUND = MOTION_MODEL.first_head("SKIP_HEADS"), MOTION_MODEL.feature_rows("SKIP")


def shape(height: int, width: int) -> tuple[int, int]:
    return -(-height // TILE), -(-width // TILE)


def code(coder: Coder, tiles: np.ndarray, references: int) -> None:
    """Write, or read into, a uint8 map: 0 for a coded tile, and else 1 + the reference that it is copied from."""
    padded = np.pad(tiles, ((2, 0), (2, 1)))
    _code_tiles(coder, padded, references)
    tiles[...] = padded[2:, 2:-1]


def by_pixel(tiles: np.ndarray, height: int, width: int) -> np.ndarray:
    return tiles.repeat(TILE, 1)[:, :width].repeat(TILE, 0)[:height]


def copy_skipped(codes: np.ndarray, skipped: np.ndarray, references: Sequence[np.ndarray]) -> None:
    """`skipped` is the map as `by_pixel` gives it."""
    for which, reference in enumerate(references):
        np.copyto(codes, reference, where=skipped == 1 + which)


@kernel
def _code_tiles(coder: Coder, tiles: np.ndarray, references: int) -> None:
    coder, tiles = view((coder, tiles))
    for y in range(2, tiles.shape[0]):
        for x in range(2, tiles.shape[1] - 1):
            near = ((tiles[y, x - 1] * 3 + tiles[y - 1, x]) * 3 + tiles[y - 1, x - 1]) * 3 + tiles[y - 1, x + 1]
            add_features(coder, _AROUND, (near, tiles[y, x - 2] * 3 + tiles[y - 2, x], references - 1))
            activate(coder)
            chosen = tiles[y, x]
            tiles[y, x] = code_flag(coder, _HEADS, chosen > 0)
            if tiles[y, x] and references > 1:
                tiles[y, x] += code_flag(coder, _HEADS + 1, chosen > 1)
            update(coder)
