"""The context models of format version 1: which rows of version1.npz belong to which symbol.

Released files depend on every number here and every weight there. A new tool brings a model of its own.
"""

from pathlib import Path

from mscvideo._bitstream.priors.model import Counters, Features, Heads, Model

_ARCHIVE = Path(__file__).with_name("version1.npz")

CONTOUR_MODEL = Model(
    _ARCHIVE,
    "contours",
    {
        "MOVE_HEADS": Heads(0, 7),
        "START_HEADS": Heads(7, 4),
        "SPAN_COUNTERS": Counters(11, 48),
        "STRETCH_COUNTERS": Counters(14, 9),
        "HISTORY": Features(15, (256, 48, 1024, 256, 256, 81, 25, 72, 576)),
        "LINES": Features(2609, (50, 17) * 5),
        "NEARBY": Features(2944, (32,) * 10),
        "GUIDE": Features(3264, (49, 49, 49, 49, 91, 91, 13, 13, 13, 64)),
        "START": Features(3745, (9, 256, 12, 8) + (32,) * 12),
        "START_GUIDE": Features(4414, (7, 7, 7, 7)),
    },
)
FAST_CONTOUR_MODEL = CONTOUR_MODEL._replace(name="brief contours", few_features=True)

# Number lists occur in the motion and the mask stream, and have the same rows in both models.
_LISTS: dict[str, Heads | Features] = {"LIST_HEADS": Heads(0, 22), "LIST": Features(22, (8, 18, 20, 144))}

MOTION_MODEL = Model(
    _ARCHIVE,
    "motion",
    {
        **_LISTS,
        # Skipped tiles
        "SKIP_HEADS": Heads(212, 2),
        "SKIP": Features(214, (81, 9, 2)),
        # The motion field
        "SPLIT_HEAD": Heads(306, 1),
        "CANDIDATE_HEADS": Heads(307, 5),
        "CHANGED_HEAD": Heads(312, 1),
        "USE_HEADS": Heads(313, 2),
        "DELTA_HEADS": Heads(315, 22),
        "BLOCK": Features(337, (16, 25, 4, 16, 16, 16, 10, 16)),
        "CANDIDATE": Features(456, (20, 8, 8, 8, 5)),
        "COMPONENT": Features(505, (16, 9, 9, 9, 9, 16, 9)),
    },
)

MASK_MODEL = Model(
    _ARCHIVE,
    "mask",
    {
        **_LISTS,
        # The multiscale operator
        "CORRECTION_HEADS": Heads(212, 34),
        "BASE_HEADS": Heads(246, 22),
        "SLOPE_HEADS": Heads(268, 22),
        "FLAG_HEADS": Heads(290, 8),
        "QUIET_COUNTERS": Counters(298, 540),
        "SPAN_COUNTERS": Counters(332, 18),
        "NODE": Features(334, (16, 84, 19, 49, 7, 8, 12, 81, 152)),
        "AROUND": Features(762, (11,) * 11 + (13, 13, 13, 9)),
        "PREDICTED": Features(931, (13, 13, 64, 64)),
        "SEGMENT": Features(1085, (20, 20, 15, 20, 24, 24, 14, 40)),
        # The transform residual
        "PARTITION_HEADS": Heads(1262, 3),
        "COEFFICIENT_HEADS": Heads(1265, 34),
        "LAST_HEAD": Heads(1299, 1),
        "PARTITION": Features(1300, (16, 16, 14, 14, 17, 10, 10)),
        "COEFFICIENT": Features(1397, (16, 64, 64, 7, 7, 7, 7, 7, 8, 15, 8, 8, 14, 17, 8)),
    },
)

MODELS = (CONTOUR_MODEL, FAST_CONTOUR_MODEL, MOTION_MODEL, MASK_MODEL)
