"""Searches the paper's knobs for one frame: lambda, the mask's density and the quantiser's levels.

One price, the squared error that a bit is worth, sets lambda and the levels. At a given price, the best density is the
one with the least error plus price times bits. The price then moves until the goal is met.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.operators import registry
from mscvideo._bitstream.operators.inpainting import Inpainting
from mscvideo._bitstream.operators.mask import PIXEL, WIDEST
from mscvideo._container.records import Stream
from mscvideo._encoder.paper.trials import CRACK_BITS, Knobs, Trial, Trials
from mscvideo._settings import Settings

# Whole pixels only: an uneven grid spoils the prediction of its values.
SPACINGS = tuple(PIXEL * pixels for pixels in (1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 48, 64, 128, 256))
FINE_SPACINGS = tuple(sorted({*SPACINGS, *(PIXEL * pixels for pixels in (5, 7, 9, 10, 13, 19, 27))}))
COARSENESSES = (1.5, 1.8, 2.1, 2.4, 2.7, 3.0, 3.4, 3.9)
ERROR_TOLERANCE, SIZE_TOLERANCE = 0.06, 0.025  # natural logarithms, a little inside 0.3 dB and 3%
CHEAPEST, DEAREST = 1e-3, 1e22


class Goal(NamedTuple):
    """With neither `error` nor `size`, lambda alone sets the quality."""

    unit: float  # data units a code
    error: float | None = None  # mean squared, in codes, over valid samples
    size: int | None = None  # bytes of contours and mask data


def encode_frame(
    planes: np.ndarray,
    hole_mask: np.ndarray,
    top: int,
    settings: Settings,
    goal: Goal,
    measure: Callable[[np.ndarray], float],
) -> tuple[dict[Stream, bytes], np.ndarray]:
    """Code float32 planes (channels, height, width) of codes from 0 to `top`. Returns the streams and their codes.

    `measure` gives the mean squared error of codes. If the goal is out of reach, the result is the closest found.
    """
    if hole_mask.all():
        return {}, np.zeros(planes.shape, np.int32)
    if goal.error is None and goal.size is None and settings.lambda_ is None:
        goal = goal._replace(error=top**2 * 1e-5)  # 50 dB

    def search_with(name: str) -> _Search:
        return _Search(Trials(registry.operator(name), planes, hole_mask, top, settings, measure), goal)

    search = search_with(settings.operator)
    # Other inpainting operators want much the same knobs as Shepard's, and take far longer to try.
    scout = search_with("shepard") if search.has_mask and settings.operator != "shepard" else search
    trial = search.finish(scout.explore())
    return trial.streams(), trial.codes


class _Search:
    def __init__(self, trials: Trials, goal: Goal) -> None:
        self.trials, self.goal, self.settings = trials, goal, trials.settings
        self.has_mask = isinstance(trials.operator, Inpainting)
        self.samples = len(trials.planes) * np.count_nonzero(~trials.hole_mask)
        self.aimed = goal.error is not None or goal.size is not None
        self.tolerance = SIZE_TOLERANCE if goal.error is None else ERROR_TOLERANCE
        self.slope = -0.45 if goal.error is None else 0.7  # the usual change of `miss` with the price's logarithm
        self.best: Trial | None = None
        self.drafting = False
        self.widest = WIDEST  # lowered when a mask proves too sparse for the goal

    def miss(self, trial: Trial) -> float:
        """The logarithm of the result over the goal: positive on the wrong side."""
        if self.goal.error is not None:
            return math.log((trial.error + 1e-9) / (self.goal.error + 1e-9))
        return 0.0 if self.goal.size is None else math.log(trial.size / max(self.goal.size, 1))

    def landed(self, trial: Trial) -> bool:
        miss = self.miss(trial)
        nothing_to_gain = trial.error == 0 if self.goal.error is None else trial.size < 16
        return miss <= 0 and (miss >= -self.tolerance or nothing_to_gain)

    def energy(self, trial: Trial) -> float:
        return trial.error * self.samples + trial.knobs.value_price * 8 * trial.size

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Least is best. A result that overshoots the goal wins only if it is clearly better all the same."""
        if not self.aimed:
            return 0, self.energy(trial)
        cost = trial.error if self.goal.error is None else trial.size
        return max(self.miss(trial), 0), cost * (1 if self.landed(trial) else 1.1)

    def run(self, knobs: Knobs) -> Trial:
        trial = self.trials.run(knobs, self.drafting, self.goal.size is not None or self.settings.preset == "best")
        if not self.drafting:
            self.best = min(self.best or trial, trial, key=self.rank)
        return trial

    def first_knobs(self) -> Knobs:
        settings, spacing = self.settings, 8 * PIXEL
        if self.goal.size is not None:  # about four bits of the frame for each mask point
            wanted = PIXEL * math.sqrt(self.samples / max(2 * self.goal.size, 1))
            spacing = min(SPACINGS, key=lambda other: abs(other - wanted))
        if settings.density is not None:
            spacing = min(round(PIXEL / math.sqrt(settings.density)), WIDEST)
        if settings.lambda_ is not None:
            price = settings.lambda_ / self.goal.unit**2 / CRACK_BITS
        else:
            price = 20 * (self.trials.top**2 * 2e-5 if self.goal.error is None else self.goal.error)
        price = min(max(price, CHEAPEST), DEAREST)
        return Knobs(price, price, spacing)

    def climb(self, trial: Trial, knob: str, ladder: Sequence[Any], patient: bool) -> Trial:
        """Step one knob along its ladder while the energy falls. A `patient` climb goes on past one rise."""
        now = getattr(trial.knobs, knob)
        ways = [[value for value in ladder if value > now], [value for value in ladder[::-1] if value < now]]
        if self.goal.error is not None and self.miss(trial) > 0:
            ways.reverse()
        for steps in ways:
            before, rises = trial, 0
            for value in steps:
                other = self.run(trial.knobs._replace(**{knob: value}))
                gain = 1 - self.energy(other) / self.energy(trial)
                trial, rises = (other, 0) if gain > 0 else (trial, rises + 1)
                # Denser masks are slow to try, so a small gain is not followed up.
                if rises > 1 or (not patient and gain < 0.05 * (value < now)):
                    break
            if trial is not before:
                break
        return trial

    def choose_spacing(self, trial: Trial, ladder: Sequence[int], patient: bool) -> Trial:
        if not self.has_mask or self.settings.density is not None:
            return trial
        # A full mask seldom wins, and `aim` comes to it when an error cannot be reached otherwise.
        densest = PIXEL if patient or self.goal.error is None else 2 * PIXEL
        return self.climb(
            trial, "spacing", [spacing for spacing in ladder if densest <= spacing <= self.widest], patient
        )

    def aim(self, trial: Trial, tries: int, contours: bool, near: float = 0.0) -> Trial:
        """Move the price of values, and of `contours` too, until a trial lands or misses by less than `near`."""
        contours = contours and self.settings.lambda_ is None
        slope = self.slope if contours else self.slope / 2
        sides: dict[bool, tuple[float, float]] = {}  # the last (log price, offset) on each side of the aim
        for attempt in range(tries):
            if self.landed(trial) or abs(self.miss(trial)) < near:
                break
            at, offset = math.log(trial.knobs.value_price), self.miss(trial) + self.tolerance / 2
            sides[offset > 0] = at, offset
            if len(sides) == 2:
                (low, below), (high, above) = sides[False], sides[True]
                at = low + (high - low) * min(max(below / (below - above), 0.2), 0.8)
            else:
                at -= min(max(offset / slope * 1.4**attempt, -3), 3)
            price = min(max(math.exp(at), CHEAPEST), DEAREST)
            knobs = trial.knobs
            # Even noise is worth 2 ln 2 times its error a bit. Below that, the mask is what holds the error up.
            floor = self.goal.error or 0
            if price < floor and self.has_mask and self.settings.density is None and knobs.spacing > PIXEL:
                self.widest = max(spacing for spacing in SPACINGS if spacing <= max(0.7 * knobs.spacing, PIXEL))
                knobs, price, sides = knobs._replace(spacing=self.widest), 2 * floor, {}
            knobs = knobs._replace(value_price=price)
            knobs = knobs._replace(contour_price=price) if contours else knobs
            if knobs == trial.knobs:
                break
            trial = self.run(knobs)
        return trial

    def explore(self) -> Knobs:
        """Come near the goal with the best density, in drafts, and leaving all merges to the stand-ins."""
        knobs = self.first_knobs()
        if not self.has_mask:
            return knobs
        self.drafting = True
        trial = self.run(knobs)
        # The size depends so much on the density that the price must move in small steps, or the two would swing.
        tries, settled = (1, 1.6) if self.goal.error is None else (2, 3)
        for _ in range(6):
            price = trial.knobs.value_price
            trial = self.aim(self.choose_spacing(trial, SPACINGS, patient=False), tries, contours=True, near=0.12)
            if 1 / settled < trial.knobs.value_price / price < settled:
                break
        self.drafting = False
        return trial.knobs

    def finish(self, knobs: Knobs) -> Trial:
        """Polish the knobs if the preset asks for it, and land."""
        thorough = self.settings.preset == "best"
        trial = self.run(knobs._replace(judged_at=knobs.spacing) if thorough else knobs)
        if thorough and self.has_mask:
            trial = self.choose_spacing(self.aim(trial, 2, contours=True, near=0.1), FINE_SPACINGS, patient=True)
            if self.settings.levels is None:
                trial = self.climb(trial, "coarseness", COARSENESSES, patient=True)
        near = self.tolerance * (0 if not self.has_mask else 1.5 if thorough else 3)
        trial = self.aim(trial, 3 if self.has_mask else 8, contours=True, near=near)
        # Values are the fine control. Boundaries come and go in jumps, so the last try starts from the safe side.
        if not self.landed(self.aim(trial, 3, contours=False)):
            self.aim(trial, 6, contours=True)
        self.aim(self.best or trial, 8, contours=False)
        return self.best or trial
