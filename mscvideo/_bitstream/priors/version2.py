"""The context model of hybrid blocks: which rows of version2.npz belong to which symbol."""

from pathlib import Path

from mscvideo._bitstream.priors.model import Counters, Features, Heads, Model

ARCHIVE = Path(__file__).with_name("version2.npz")


def _in_order(**sizes: int | tuple[int, ...]) -> dict[str, Heads | Features | Counters]:
    """Parts that follow each other: heads for a number, and features for a tuple."""
    parts: dict[str, Heads | Features | Counters] = {}
    row = 0
    for name, size in sizes.items():
        parts[name] = Heads(row, size) if isinstance(size, int) else Features(row, size)
        row += parts[name].rows
    return parts


HYBRID_MODEL = Model(
    ARCHIVE,
    "hybrid",
    _in_order(
        SPLIT_HEADS=2,
        KIND_HEADS=3,
        CANDIDATE_HEADS=5,
        MOTION_HEADS=3,
        VECTOR_HEADS=23,
        ANGLE_HEADS=22,
        MATCH_HEADS=3,
        LAYER_HEADS=16,
        BASIS_HEADS=3,
        LEVEL_HEADS=34,
        LAST_HEAD=1,
        FILTER_HEADS=34,
        NODE=(36, 8, 36, 36, 49, 25, 14, 14, 36, 16, 16),
        MOTION=(7, 12, 4, 12),
        VECTOR=(4, 11, 11, 13, 11, 11),
        ANGLE=(8, 16, 11),
        MATCH=(28, 12, 25, 12, 11, 8),
        RESIDUAL=(28, 25, 20, 10, 12, 13, 36, 8, 17, 17, 16, 14),
        LEVEL=(44, 144, 49, 48, 25, 48, 48, 32, 40, 12, 8, 24, 28),
        FILTER=(9, 8, 9),
    ),
)

MODELS = (HYBRID_MODEL,)
