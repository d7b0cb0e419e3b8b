"""A budget, and the secant step that brings log lambda nearer to meeting it."""

import math
from typing import NamedTuple

from mscvideo._encoder.rate_control.root_finding import clamp, false_position
from mscvideo._encoder.source import CodedFrame
from mscvideo._encoder.tuning import ERROR_WINDOW, SIZE_WINDOW, Secant

Tried = list[tuple[float, float]]  # each trial's log lambda, and what it spent


class Budget(NamedTuple):
    """What some frames may spend together: squared error, or else bytes."""

    total: float
    in_bytes: bool
    soft: bool = False  # whether the frames are coded in blocks
    slack: float | None = None  # for a live frame: how much it may leave to the next

    @property
    def live(self) -> bool:
        return self.slack is not None

    @property
    def window(self) -> float:
        return SIZE_WINDOW if self.in_bytes else ERROR_WINDOW

    @property
    def least(self) -> float:
        """Spending from here to `total` is on target."""
        return self.total * self.window if self.slack is None else self.total - self.slack

    @property
    def aim(self) -> float:
        return (self.total + self.least) / 2

    @property
    def slope(self) -> float:
        """The typical change of log spending with log lambda."""
        return Secant.SIZE_SLOPE if self.in_bytes else Secant.SOFT_ERROR_SLOPE if self.soft else Secant.ERROR_SLOPE

    def spent(self, coded: CodedFrame) -> float:
        return coded.record.size if self.in_bytes else coded.error

    def is_met_by(self, coded: CodedFrame) -> bool:
        return self.least <= self.spent(coded) <= self.total

    def rank(self, spent: float) -> tuple[bool, float]:
        """Lower is better: within the budget first, then close to it."""
        return spent > self.total, abs(spent - self.total)

    def merit(self, coded: CodedFrame) -> tuple[float, float]:
        """Lower is better: within the budget first, then by whichever of bytes and error the budget leaves free."""
        return max(self.spent(coded) - self.total, 0), coded.error if self.in_bytes else coded.record.size

    def share(self, part: float, whole: float) -> "Budget":
        return self._replace(total=self.total * part / whole)

    def plausible_slope(self, measured: float) -> float:
        return self.slope * clamp(measured / self.slope, *Secant.SLOPE_RANGE)


def log_miss(spent: float, aim: float) -> float:
    return math.log(max(spent, aim * Secant.MIN_SPENT_SHARE, Secant.TINY) / max(aim, Secant.TINY))


def next_log_lambda(tried: Tried, budget: Budget) -> float:
    """Interpolate if the trials bracket the aim, and else extrapolate from the last."""
    *others, (log_lambda, miss) = [(setting, log_miss(spent, budget.aim)) for setting, spent in tried]
    if opposite := [other for other in others if other[1] * miss < 0]:
        nearest = min(opposite, key=lambda other: abs(other[0] - log_lambda))
        return false_position((log_lambda, miss), nearest, Secant.BRACKET_MARGIN)
    slope = Secant.SOFT_RISING_SLOPE if budget.soft and not budget.in_bytes and miss < -1 else budget.slope
    if others and others[-1][0] != log_lambda:
        slope = budget.plausible_slope((miss - others[-1][1]) / (log_lambda - others[-1][0]))
    return log_lambda + clamp(-miss / slope, -Secant.MAX_STEP, Secant.MAX_STEP)
