"""The context models of warped frames, which format version 2 adds: which rows of warped.npz belong to which symbol."""

from pathlib import Path

from mscvideo._bitstream.priors.model import Features, Heads, Model
from mscvideo._bitstream.priors.version1 import CONTOUR_MODEL, MASK_MODEL, MOTION_MODEL

ARCHIVE = Path(__file__).with_name("warped.npz")

# It begins with the motion model's rows, so the same syntax serves for number lists and skipped tiles.
GEOMETRY_MODEL = Model(
    ARCHIVE,
    "geometry",
    {
        **MOTION_MODEL.parts,
        "SELECTION_HEADS": Heads(MOTION_MODEL.rows, 3),
        "SELECTION": Features(
            MOTION_MODEL.rows + 3, (256, 512, 256, 256, 512, 256, 256, 128, 16, 18, 19, 49, 49, 81, 81, 10)
        ),
    },
)
WARPED_CONTOUR_MODEL = CONTOUR_MODEL._replace(archive=ARCHIVE, name="warped contours")
WARPED_MASK_MODEL = MASK_MODEL._replace(archive=ARCHIVE, name="warped mask")

MODELS = (GEOMETRY_MODEL, WARPED_CONTOUR_MODEL, WARPED_MASK_MODEL)
