"""Encodes one frame with one of the paper's operators, searching for the mask's density and the quantiser's levels.

At a given lambda, the best density and levels are those with the least RD cost. This search alternates with
`rate_control`, which moves lambda until the goal is met.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mscvideo._bitstream.operators import registry
from mscvideo._bitstream.operators.mask import MAX_SPACING, PIXEL
from mscvideo._container.records import Stream
from mscvideo._encoder.paper.rate_control import Goal, RateControl
from mscvideo._encoder.paper.trials import SPACINGS, Trial, TrialEncoder, TrialParameters
from mscvideo._settings import Settings

DEFAULT_ERROR = 1e-5  # of max_code^2, which is 50 dB; the goal when neither a goal nor lambda is given

# Where the search starts. A closer start saves trials.
FIRST_SPACING = 8 * PIXEL
MASK_POINTS_PER_BYTE = 2  # of a size goal: four bits of the frame for each mask point

# The coarse search, in drafts
COARSE_ROUNDS = 6  # the most alternations between density and lambda
COARSE_MISS = 0.12  # of ln(result / goal); drafts are too rough to be worth bringing closer
MIN_DENSER_GAIN = 0.05  # of the RD cost; denser masks are slow to try, so a smaller gain is not followed up
# A full mask seldom wins and is the slowest to try. Rate control moves to it if an error goal needs it.
MIN_COARSE_SPACING = 2 * PIXEL
# Lambda's steps in each round, and the factor by which it may move in a round that ends the search. The size depends
# so much on the density that lambda has to move in small steps for a size goal, or the two would oscillate.
ERROR_GOAL_TRIES, ERROR_GOAL_SETTLED = 2, 3
SIZE_GOAL_TRIES, SIZE_GOAL_SETTLED = 1, 1.6

# The fine search, with `Preset.paper_full_search`. More candidates come closer to the optimum, and take longer.
FINE_SPACINGS = tuple(sorted({*SPACINGS, *(PIXEL * pixels for pixels in (5, 7, 9, 10, 13, 19, 27))}))
QSTEP_SCALES = (1.5, 1.8, 2.1, 2.4, 2.7, 3.0, 3.4, 3.9)
FINE_TRIES, FINE_MISS = 2, 0.1  # lambda is first brought this near the goal, since exact merging shifts the result


def encode_frame(
    planes: np.ndarray,
    hole_mask: np.ndarray,
    max_code: int,
    settings: Settings,
    goal: Goal,
    measure: Callable[[np.ndarray], float],
) -> tuple[dict[Stream, bytes], np.ndarray]:
    """Encode float32 planes (channels, height, width) of codes. Returns the streams and the codes they decode to.

    `measure` gives the mean squared error of codes. If the goal is out of reach, the result is the closest found.
    """
    if hole_mask.all():
        return {}, np.zeros(planes.shape, np.int32)
    if goal.error is None and goal.size is None and settings.lambda_ is None:
        goal = goal._replace(error=max_code**2 * DEFAULT_ERROR)

    def search_with(name: str) -> _Search:
        return _Search(TrialEncoder(registry.operator(name), planes, hole_mask, max_code, settings, measure), goal)

    search = search_with(settings.operator)
    # The best parameters for diffusion are close to Shepard's, whose trials are far quicker.
    proxy = search_with("shepard") if search.encoder.has_mask and settings.operator != "shepard" else search
    trial = search.finish(proxy.coarse_search())
    return trial.streams(), trial.codes


class _Search:
    def __init__(self, encoder: TrialEncoder, goal: Goal) -> None:
        self.encoder, self._goal, self._settings = encoder, goal, encoder.settings
        self._rate_control = RateControl(encoder, goal)

    def coarse_search(self) -> TrialParameters:
        """Find the best density, and a lambda near the goal, with drafts and without exact merging."""
        lambda_ = self._rate_control.first_lambda()
        parameters = TrialParameters(lambda_, lambda_, self._first_spacing())
        if not self.encoder.has_mask:
            return parameters
        if self._goal.error is None:
            tries, settled, spacings = SIZE_GOAL_TRIES, SIZE_GOAL_SETTLED, list(SPACINGS)
        else:
            tries, settled = ERROR_GOAL_TRIES, ERROR_GOAL_SETTLED
            spacings = [spacing for spacing in SPACINGS if spacing >= MIN_COARSE_SPACING]
        trial = self._rate_control.run(parameters, draft=True)
        for _ in range(COARSE_ROUNDS):
            lambda_ = trial.parameters.value_lambda
            trial = self._search_spacing(trial, spacings, fine=False)
            trial = self._rate_control.approach(trial, tries, move_contours=True, near=COARSE_MISS)
            if 1 / settled < trial.parameters.value_lambda / lambda_ < settled:
                break
        return trial.parameters

    def finish(self, parameters: TrialParameters) -> Trial:
        """Run the fine search if the preset has it, and meet the goal."""
        full_search = self.encoder.preset.paper_full_search
        if full_search:
            parameters = parameters._replace(exact_spacing=parameters.spacing)
        trial = self._rate_control.run(parameters, draft=False)
        if full_search and self.encoder.has_mask:
            trial = self._rate_control.approach(trial, FINE_TRIES, move_contours=True, near=FINE_MISS)
            trial = self._search_spacing(trial, FINE_SPACINGS, fine=True)
            if self._settings.levels is None:
                trial = self._line_search(trial, "qstep_scale", QSTEP_SCALES, fine=True)
        return self._rate_control.land(trial)

    def _first_spacing(self) -> int:
        if self._settings.density is not None:
            return min(round(PIXEL / math.sqrt(self._settings.density)), MAX_SPACING)
        if self._goal.size is not None:
            wanted = PIXEL * math.sqrt(self.encoder.samples / max(MASK_POINTS_PER_BYTE * self._goal.size, 1))
            return min(SPACINGS, key=lambda spacing: abs(spacing - wanted))
        return FIRST_SPACING

    def _search_spacing(self, trial: Trial, spacings: Sequence[int], fine: bool) -> Trial:
        if self._settings.density is not None:
            return trial
        allowed = [spacing for spacing in spacings if spacing <= self._rate_control.max_spacing]
        return self._line_search(trial, "spacing", allowed, fine)

    def _line_search(self, trial: Trial, name: str, candidates: Sequence[Any], fine: bool) -> Trial:
        """Step the named parameter through its sorted candidates while the RD cost falls. Returns the best trial.

        The second direction is tried only if the first gains nothing. A `fine` search goes on past one rise.
        """
        start = getattr(trial.parameters, name)
        larger = [value for value in candidates if value > start]
        smaller = [value for value in candidates[::-1] if value < start]
        too_much_error = self._goal.error is not None and self._rate_control.miss(trial) > 0
        for values in (smaller, larger) if too_much_error else (larger, smaller):
            before, rises = trial, 0
            for value in values:
                other = self._rate_control.run(trial.parameters._replace(**{name: value}), trial.draft)
                gain = 1 - other.rd_cost / trial.rd_cost
                trial, rises = (other, 0) if gain > 0 else (trial, rises + 1)
                if rises > 1 or (not fine and gain < (MIN_DENSER_GAIN if value < start else 0)):
                    break
            if trial is not before:
                break
        return trial
