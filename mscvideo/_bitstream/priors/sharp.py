"""The context models of SHARP frames, which format version 2 adds: the usual rows, with priors of their own."""

from pathlib import Path

from mscvideo._bitstream.priors.version1 import CONTOUR_MODEL, MASK_MODEL
from mscvideo._bitstream.priors.version2 import HYBRID_MODEL

ARCHIVE = Path(__file__).with_name("sharp.npz")

SHARP_CONTOUR_MODEL = CONTOUR_MODEL._replace(archive=ARCHIVE, name="sharp contours")
SHARP_MASK_MODEL = MASK_MODEL._replace(archive=ARCHIVE, name="sharp mask")
SHARP_HYBRID_MODEL = HYBRID_MODEL._replace(archive=ARCHIVE, name="sharp hybrid")

MODELS = (SHARP_CONTOUR_MODEL, SHARP_MASK_MODEL, SHARP_HYBRID_MODEL)
