"""A frame as one mode coded it, and how such trials compare."""

from collections.abc import Iterable
from typing import NamedTuple

from mscvideo._bitstream.frame_header import Mode
from mscvideo._encoder.source import CodedFrame
from mscvideo._encoder.tuning import Modes


class Trial(NamedTuple):
    mode: Mode
    coded: CodedFrame
    cost: float  # bits, plus the squared error over lambda

    @property
    def size(self) -> int:
        return self.coded.record.size


def cheapest(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.cost)


def cheapest_with_bonus(trials: list[Trial], bonus: float) -> Trial:
    """`bonus` is the share of its bits that a trial with blocks is forgiven."""
    return min(trials, key=lambda trial: trial.cost - bonus * 8 * trial.size * trial.mode.has_blocks)


def relative_gain(trial: Trial, intra: Trial) -> float:
    """The RD cost that a trial saves over intra coding, as a share of the intra frame's bits."""
    return (intra.cost - trial.cost) / 8 / intra.size


def beats_clearly(warped: list[Trial], rivals: list[Trial]) -> bool:
    return any(relative_gain(trial, cheapest(rivals)) > Modes.CLEAR_WARP_GAIN for trial in warped)
