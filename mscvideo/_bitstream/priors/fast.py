"""The fast mask model, which format version 2 adds: the usual rows, of which a correction uses fewer."""

from pathlib import Path

from mscvideo._bitstream.priors.version1 import MASK_MODEL

ARCHIVE = Path(__file__).with_name("fast.npz")

FAST_MASK_MODEL = MASK_MODEL._replace(archive=ARCHIVE, name="fast mask", few_features=True)

MODELS = (FAST_MASK_MODEL,)
