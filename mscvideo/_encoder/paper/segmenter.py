"""Segments a frame for one of the paper's operators: fast merging, then optionally the paper's exact merging."""

import math

import numpy as np

from mscvideo._bitstream.operators.polynomial import Polynomial
from mscvideo._bitstream.operators.registry import Operator
from mscvideo._encoder.paper.merge_costs import InpaintingMergeCost, PolynomialMergeCost
from mscvideo._encoder.segmentation import exact_merging, merging, refinement
from mscvideo._encoder.segmentation.label_images import renumber

# What a merge saves
CRACK_BITS = 0.8  # for each crack. The paper's lambda, which is per crack, is this times the lambda per bit
START_BITS = 16  # for the boundary's start point
COEFFICIENT_BITS = 26  # for each of a polynomial's float32 coefficients, once packed

# Fast merging. Jumps are in multiples of sqrt(lambda); a larger initial one is faster, and loses faint edges.
INITIAL_REGION_JUMP = 0.3
# Whole-numbered samples make terraces on a slope. The initial jump is raised just above their height, up to a limit,
# so that they count as edges only when the error is to be far below that height.
TERRACE_MARGIN, MAX_INITIAL_REGION_JUMP = 1.01, 1.0
POLYNOMIAL_RIDGE = 1e-3  # just enough to keep the plane fit defined, since a polynomial's own fit has no ridge
CONSTANT_RIDGE = 1e30  # turns the plane fit into the fit of a constant
CONSTANT_INITIAL_REGION_JUMP = 0.02  # a constant cannot follow a slope, so only flat areas may start merged

# Exact merging is slow. Fast merging runs first, at the lowest of these shares of lambda that leaves few segments.
FAST_MERGING_SHARES = (0.3, 0.6, 1.0)
FEW_SEGMENTS = 1000
MAX_EXACT_SEGMENTS = 10_000  # with more, exact merging is left out

REFINEMENT_LAMBDA_RATIO = 2.0  # a byte coder pays more for a ragged boundary than refinement assumes
REFINEMENT_PASSES = 4  # more let a boundary move further, and take longer


class Segmenter:
    def __init__(self, operator: Operator, planes: np.ndarray, hole_mask: np.ndarray) -> None:
        self._operator, self._planes, self._hole_mask = operator, planes, hole_mask
        self._terrace_height = _smallest_difference(planes, hole_mask)
        self._segment_bits = COEFFICIENT_BITS * operator.terms * len(planes) if isinstance(operator, Polynomial) else 0

    def segment(self, merging_lambda: float, refinement_lambda: float, exact_spacing: int | None) -> np.ndarray:
        """The label image, numbered as a decoder numbers it. Lambdas are in squared codes a bit.

        With an `exact_spacing`, the operator's real error decides the last merges. Inpainting uses a grid that wide.
        """
        costs = self._fast_merge_costs(merging_lambda)
        for share in FAST_MERGING_SHARES if exact_spacing else (1.0,):
            scaled = costs._replace(crack_bits=share * costs.crack_bits, boundary_bits=share * costs.boundary_bits)
            labels = merging.merge(self._planes, self._hole_mask, merging_lambda, scaled)
            labels = self._refined(labels, refinement_lambda)
            if labels.max() < FEW_SEGMENTS:
                break
        if not exact_spacing or labels.max() >= MAX_EXACT_SEGMENTS:
            return labels
        return self._refined(self._merge_exactly(labels, merging_lambda, exact_spacing), refinement_lambda)

    def _fast_merge_costs(self, lambda_: float) -> merging.MergeCosts:
        terrace = TERRACE_MARGIN * self._terrace_height / math.sqrt(lambda_)
        costs = merging.MergeCosts(initial_region_jump=min(max(INITIAL_REGION_JUMP, terrace), MAX_INITIAL_REGION_JUMP))
        if isinstance(self._operator, Polynomial):
            boundary_bits = costs.boundary_bits + self._segment_bits
            costs = costs._replace(jump_bits=np.inf, ridge=POLYNOMIAL_RIDGE, boundary_bits=boundary_bits)
            if self._operator.degree == 0:
                costs = costs._replace(ridge=CONSTANT_RIDGE, initial_region_jump=CONSTANT_INITIAL_REGION_JUMP)
        return costs

    def _merge_exactly(self, labels: np.ndarray, lambda_: float, spacing: int) -> np.ndarray:
        cost: exact_merging.ExactMergeCost
        if isinstance(self._operator, Polynomial):
            cost = PolynomialMergeCost(self._operator, self._planes, labels)
        else:
            cost = InpaintingMergeCost(self._operator, self._planes, spacing)
        overhead = (START_BITS + self._segment_bits) / CRACK_BITS
        return exact_merging.merge(labels, cost, CRACK_BITS * lambda_, overhead)

    def _refined(self, labels: np.ndarray, lambda_: float) -> np.ndarray:
        refinement.refine(labels, self._planes, REFINEMENT_LAMBDA_RATIO * lambda_, REFINEMENT_PASSES)
        return renumber(labels)


def _smallest_difference(planes: np.ndarray, hole_mask: np.ndarray) -> float:
    """The smallest non-zero difference between valid horizontal neighbours, or 0 if there is none."""
    differences = np.abs(np.diff(planes))[:, ~(hole_mask[:, 1:] | hole_mask[:, :-1])]
    return float(differences[differences > 0].min()) if differences.any() else 0.0
