"""The fast mask model, which format version 2 adds: counters say which nodes have a correction."""

from pathlib import Path

from mscvideo._bitstream.priors.model import Counters, Model
from mscvideo._bitstream.priors.version1 import MASK_MODEL

ARCHIVE = Path(__file__).with_name("fast.npz")

_END = MASK_MODEL.first_head("PARTITION_HEADS")  # the transform residual's rows, from here on, are left out
_SHARED = {name: part for name, part in MASK_MODEL.parts.items() if part.first_row < _END}
FAST_MASK_MODEL = Model(ARCHIVE, "fast mask", {**_SHARED, "NODE_COUNTERS": Counters(_END, 3528)}, few_features=True)

MODELS = (FAST_MASK_MODEL,)
