"""The line features in vectors of 32 bits, against their definition in Python's integers."""

import random

import numpy as np
import pytest

from mscvideo._bitstream.contours.lines import TURNS, extend_trail, line_features, new_trail
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel

STEPS = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])


@kernel
def follow(trail, chain, out):
    trail, chain, out = view((trail, chain, out))
    for length in range(len(chain)):
        features = line_features(trail, chain[length, 3])
        for index in range(len(features)):
            out[length, index] = features[index]
        extend_trail(trail, chain[length, 0], chain[length, 1], chain[length, 2], length)


def line(corners, direction, half):
    if len(corners) < 2 * half:
        return [0, 0]
    newer, (ux, uy) = corners[-half:].sum(0), STEPS[direction]
    axes = np.array([(ux, uy), (-uy, ux)])
    ahead, aside = (axes @ (newer - corners[-2 * half : -half].sum(0))).tolist()
    to_ahead, to_aside = (axes @ (half * corners[-1] - newer)).tolist()
    side, inverse = 1 if aside >= 0 else -1, (1 << 24) // (abs(ahead) + abs(aside) + 1)
    miss = ((2 * to_ahead + half) * abs(aside) - (2 * to_aside * side + half) * ahead) * inverse * 5 // half >> 24
    slope = 1 + (abs(aside) * inverse * 14 >> 24) if ahead >= 0 else 16
    return [25 * (side > 0) + min(max(miss + 12, 1), 24), slope]


@pytest.mark.parametrize("seed", range(12))
def test_every_corner_of_a_chain_gets_the_defined_features(seed):
    rng, trail = random.Random(seed), new_trail()
    for _ in range(2):  # the second chain meets what the first has left
        place, direction, move, chain = np.array([rng.randrange(300, 60_000) for _ in "xy"]), rng.randrange(4), 0, []
        for _ in range(260):
            chain.append((*place, direction, move))
            move = rng.choices([1, 2, 3], [4 ** (seed % 4), 1 + seed // 4, 1])[0]
            direction = (direction + TURNS[move - 1]) % 4
            place = place + STEPS[direction]
        chain, found = np.array(chain), np.zeros((len(chain), 10), np.int64)
        follow(trail, chain, found)
        for length, features in enumerate(found.tolist()):
            lines = [line(chain[: length + 1, :2], chain[length, 2], half) for half in (2, 4, 8, 16, 48)]
            assert features == np.ravel(lines).tolist()
