"""The hybrid model, and the names that the three pages on hybrid blocks share: docs/spec/hybrid.md."""

from importlib import resources

import numpy as np
from plain_notation import bits
from plain_symbols import Parts

with (resources.files("mscvideo._bitstream.priors") / "version2.npz").open("rb") as file:
    ARCHIVE = dict(np.load(file))

PARTS = Parts()
SPLIT_HEADS, KIND_HEADS, CANDIDATE_HEADS, MOTION_HEADS, VECTOR_HEADS = map(PARTS.heads, (2, 3, 5, 3, 23))
ANGLE_HEADS, MATCH_HEADS, LAYER_HEADS, BASIS_HEADS = map(PARTS.heads, (22, 3, 16, 3))
LEVEL_HEADS, LAST_HEAD, FILTER_HEADS = map(PARTS.heads, (34, 1, 34))
NODE = PARTS.group(36, 8, 36, 36, 49, 25, 14, 14, 36, 16, 16)
MOTION = PARTS.group(7, 12, 4, 12)
VECTOR = PARTS.group(4, 11, 11, 13, 11, 11)
ANGLE = PARTS.group(8, 16, 11)
MATCH = PARTS.group(28, 12, 25, 12, 11, 8)
RESIDUAL = PARTS.group(28, 25, 20, 10, 12, 13, 36, 8, 17, 17, 16, 14)
LEVEL = PARTS.group(44, 144, 49, 48, 25, 48, 48, 32, 40, 12, 8, 24, 28)
FILTER = PARTS.group(9, 8, 9)

MOVED, FLAT, PLANE, ANGULAR = range(4)
UNMATCHED, NEAR, LINEAR, SHEPARD = range(4)


def side(n):
    return bits(n - 1) - 2
