"""Rate control for the paper's operators: finds the lambda at which one frame meets a goal for its error or its size.

It shares only `root_finding` with the multiscale operator's controller, because it moves two lambdas and the mask's
density together, and another trajectory would give other bytes.
"""

import math
from typing import NamedTuple

from mscvideo._bitstream.operators.mask import MAX_SPACING, PIXEL
from mscvideo._encoder.paper.segmenter import CRACK_BITS
from mscvideo._encoder.paper.trials import SPACINGS, Trial, TrialEncoder, TrialParameters
from mscvideo._encoder.rate_control.root_finding import clamp, false_position

# A trial's miss is ln(result / goal). It is on target from minus the tolerance to 0.
ERROR_TOLERANCE, SIZE_TOLERANCE = 0.06, 0.025  # a little inside the promised 0.3 dB and 3%
ERROR_EPSILON = 1e-9  # keeps the logarithm of a zero error finite
NEGLIGIBLE_BYTES = 16  # a smaller frame is mostly header, so more error would save nothing
OFF_TARGET_PENALTY = 1.1  # a trial that beats the goal by more than the tolerance has to be this much better to win

# Lambda, in squared codes a bit
MIN_LAMBDA, MAX_LAMBDA = 1e-3, 1e22  # from as good as lossless to a single segment
LAMBDA_PER_ERROR = 20  # the first guess, over the mean squared error; a closer one saves trials
ASSUMED_ERROR = 2e-5  # of max_code^2, which is 47 dB; for the first guess when the goal is a size

# Steps of log lambda
ERROR_SLOPE, SIZE_SLOPE = 0.7, -0.45  # the expected d(miss) / d(log lambda) when both lambdas move
STEP_GROWTH = 1.4  # each step is this much bolder than the last until the goal is bracketed
MAX_STEP = 3  # the slopes do not hold over a longer one
BRACKET_MARGIN = 0.2  # of a bracket, kept clear at both ends; the miss is too jumpy to trust interpolation further

# When the mask is too sparse for the goal
DENSER_SPACING_RATIO = 0.7  # about doubles the density
RESTART_LAMBDA_PER_ERROR = 2  # lambda starts again just above the slope of noise, 2 ln 2 times the error

# The most trials in each stage of `land`. More hit the window more often, and take longer.
COARSE_TRIES, POLYNOMIAL_COARSE_TRIES = 3, 8  # both lambdas; polynomials have little fine control, and quick trials
FINE_TRIES = 3  # the values' lambda alone
FALLBACK_TRIES = 6  # both lambdas again, if that fails
LAST_TRIES = 8  # the values' lambda alone, from the best trial, which is on the safe side if any is
# The miss, in tolerances, below which the values' lambda takes over. A larger one saves segmentations, and leaves the
# two lambdas further apart.
HANDOVER_MISS, FULL_SEARCH_HANDOVER_MISS = 3, 1.5


class Goal(NamedTuple):
    """What one frame is to meet. With neither `error` nor `size`, lambda alone sets the quality."""

    unit: float  # the size of one code, in the data's units
    error: float | None = None  # mean squared, in codes, over valid samples
    size: int | None = None  # bytes of contours and mask data


class RateControl:
    """Runs a frame's trials, steers their lambdas, and keeps the best one that is not a draft."""

    def __init__(self, encoder: TrialEncoder, goal: Goal) -> None:
        self.max_spacing = MAX_SPACING  # lowered when a mask proves too sparse for the goal
        self._encoder, self._goal, self._settings = encoder, goal, encoder.settings
        self._tolerance = SIZE_TOLERANCE if goal.error is None else ERROR_TOLERANCE
        self._slope = SIZE_SLOPE if goal.error is None else ERROR_SLOPE
        self._best: Trial | None = None

    def first_lambda(self) -> float:
        if self._settings.lambda_ is not None:  # which is in squared data units a crack
            lambda_ = self._settings.lambda_ / self._goal.unit**2 / CRACK_BITS
        else:
            error = self._encoder.max_code**2 * ASSUMED_ERROR if self._goal.error is None else self._goal.error
            lambda_ = LAMBDA_PER_ERROR * error
        return clamp(lambda_, MIN_LAMBDA, MAX_LAMBDA)

    def run(self, parameters: TrialParameters, draft: bool) -> Trial:
        measure_size = self._goal.size is not None or self._encoder.preset.paper_full_search
        trial = self._encoder.encode(parameters, draft, measure_size)
        if not draft:
            self._best = min(self._best or trial, trial, key=self._rank)
        return trial

    def miss(self, trial: Trial) -> float:
        """ln(result / goal), which is positive if the trial fails the goal, and 0 if there is no goal."""
        if self._goal.error is not None:
            return math.log((trial.error + ERROR_EPSILON) / (self._goal.error + ERROR_EPSILON))
        return 0.0 if self._goal.size is None else math.log(trial.size / max(self._goal.size, 1))

    def approach(self, trial: Trial, tries: int, move_contours: bool, near: float = 0.0) -> Trial:
        """Move the values' lambda until a trial is on target or misses by less than `near`. Returns the last trial.

        With `move_contours`, the contours' lambda follows, unless the settings fix it.
        """
        move_contours = move_contours and self._settings.lambda_ is None
        slope = self._slope if move_contours else self._slope / 2
        bracket: dict[bool, tuple[float, float]] = {}  # the latest (log lambda, offset), by whether the offset is > 0
        for attempt in range(tries):
            if self._on_target(trial) or abs(self.miss(trial)) < near:
                break
            parameters = trial.parameters
            log_lambda = math.log(parameters.value_lambda)
            offset = self.miss(trial) + self._tolerance / 2  # from the middle of the window
            bracket[offset > 0] = log_lambda, offset
            if len(bracket) == 2:
                log_lambda = false_position(bracket[False], bracket[True], BRACKET_MARGIN)
            else:
                log_lambda -= clamp(offset / slope * STEP_GROWTH**attempt, -MAX_STEP, MAX_STEP)
            lambda_ = clamp(math.exp(log_lambda), MIN_LAMBDA, MAX_LAMBDA)
            # Even on noise, one more bit removes 2 ln 2 times the error. So if lambda has to fall below the goal's
            # error, quantisation is not the limit: the mask is too sparse.
            goal_error = self._goal.error or 0
            if lambda_ < goal_error and self._can_densify(parameters.spacing):
                limit = max(DENSER_SPACING_RATIO * parameters.spacing, PIXEL)
                self.max_spacing = max(spacing for spacing in SPACINGS if spacing <= limit)
                parameters = parameters._replace(spacing=self.max_spacing)
                lambda_, bracket = RESTART_LAMBDA_PER_ERROR * goal_error, {}
            parameters = parameters._replace(value_lambda=lambda_)
            if move_contours:
                parameters = parameters._replace(contour_lambda=lambda_)
            if parameters == trial.parameters:
                break
            trial = self.run(parameters, trial.draft)
        return trial

    def land(self, trial: Trial) -> Trial:
        """Bring a trial on target, and return the best of all trials.

        Boundaries come and go in jumps, so the contours' lambda is the coarse control and the values' the fine one.
        """
        if self._encoder.has_mask:
            handover = FULL_SEARCH_HANDOVER_MISS if self._encoder.preset.paper_full_search else HANDOVER_MISS
            trial = self.approach(trial, COARSE_TRIES, move_contours=True, near=self._tolerance * handover)
        else:
            trial = self.approach(trial, POLYNOMIAL_COARSE_TRIES, move_contours=True)
        if not self._on_target(self.approach(trial, FINE_TRIES, move_contours=False)):
            self.approach(trial, FALLBACK_TRIES, move_contours=True)
        self.approach(self._best or trial, LAST_TRIES, move_contours=False)
        return self._best or trial

    def _can_densify(self, spacing: int) -> bool:
        return self._encoder.has_mask and self._settings.density is None and spacing > PIXEL

    def _on_target(self, trial: Trial) -> bool:
        miss = self.miss(trial)
        nothing_to_gain = trial.error == 0 if self._goal.error is None else trial.size < NEGLIGIBLE_BYTES
        return miss <= 0 and (miss >= -self._tolerance or nothing_to_gain)

    def _rank(self, trial: Trial) -> tuple[float, float]:
        """A sort key, best first: by how far the goal is failed, then by whichever of error and size is not fixed."""
        if self._goal.error is None and self._goal.size is None:
            return 0, trial.rd_cost
        cost = trial.error if self._goal.error is None else trial.size
        return max(self.miss(trial), 0), cost * (1 if self._on_target(trial) else OFF_TARGET_PENALTY)
