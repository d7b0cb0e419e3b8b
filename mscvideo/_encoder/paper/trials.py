"""Codes one frame with the paper's codec, for given knobs."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.operators.inpainting import MOST_LEVELS, Inpainting
from mscvideo._bitstream.operators.mask import PIXEL
from mscvideo._bitstream.operators.registry import Approximation
from mscvideo._container.records import Stream
from mscvideo._encoder.paper import tonal
from mscvideo._encoder.paper.merge_costs import InpaintingJudge, SumsJudge
from mscvideo._encoder.segmentation import exact_merging, merging, refinement
from mscvideo._encoder.segmentation.label_images import encode_contours, renumber
from mscvideo._settings import Settings

CRACK_BITS = 0.8  # what dropping one crack of a boundary saves, so lambda is this times the price of a bit
START_BITS = 16  # what dropping a whole boundary saves besides
COEFFICIENT_BITS = 26
STAND_IN = merging.Prices(crack=1.1, boundary=4.0, jump=2.2, noise=0.05, weak=0.3, ridge=8.0, planar=3.0)
SMOOTHING = 2.0  # refinement's weight over merging's; a byte coder pays more for a ragged boundary than it assumes
# Stand-in costs decide the merges up to the first of these shares of lambda that leaves few segments.
SHARES, FEW, TOO_MANY = (0.3, 0.6, 1.0), 1000, 10_000
ROUNDS = {"fast": 2, "medium": 3, "best": 24}  # of tonal optimisation


class Knobs(NamedTuple):
    """Prices are in squared codes a bit."""

    contour_price: float
    value_price: float
    spacing: int
    coarseness: float = 2.7  # the quantiser's step, in units of sqrt(value_price) / spacing
    judged_at: int = 0  # the spacing at which the operator judges the final merges; 0 leaves them to the stand-ins


class Trial(NamedTuple):
    knobs: Knobs
    streams: Callable[[], dict[Stream, bytes]]  # packs them, once
    codes: np.ndarray
    error: float  # mean squared, in codes
    size: int  # bytes; an estimate unless the trial was asked to count them


def _quantum(planes: np.ndarray, hole_mask: np.ndarray) -> float:
    """The least step between neighbouring samples."""
    steps = np.abs(np.diff(planes))[:, ~(hole_mask[:, 1:] | hole_mask[:, :-1])]
    return float(steps[steps > 0].min()) if steps.any() else 0.0


class Trials:
    """Keeps the last segmentation and mask, since a search mostly turns one knob at a time."""

    def __init__(
        self,
        operator: Inpainting | Approximation,
        planes: np.ndarray,
        hole_mask: np.ndarray,
        top: int,
        settings: Settings,
        measure: Callable[[np.ndarray], float],
    ) -> None:
        self.operator, self.planes, self.hole_mask, self.top = operator, planes, hole_mask, top
        self.settings, self.measure = settings, measure
        self._range = tonal.value_range(planes, hole_mask, top)
        self._quantum = _quantum(planes, hole_mask)
        self._segmented: tuple[float, float, int] | None = None
        self._fit: tonal.MaskFit | None = None

    def run(self, knobs: Knobs, draft: bool, counted: bool) -> Trial:
        """A `draft` optimises its mask values only briefly. Unless bytes are to be `counted`, nothing is packed yet."""
        backend, operator = self.settings.entropy, self.operator
        # A polynomial has no values to quantise, so its fine control is how much the boundaries are smoothed.
        smoothing = SMOOTHING * (knobs.contour_price if isinstance(operator, Inpainting) else knobs.value_price)
        if self._segmented != (knobs.contour_price, smoothing, knobs.judged_at):
            self._segmented, self._fit = (knobs.contour_price, smoothing, knobs.judged_at), None
            self._labels = self._segment(*self._segmented)
            self._contours = functools.cache(functools.partial(encode_contours, self._labels, backend))
            self._cracks = sum(int(np.count_nonzero(np.diff(self._labels, axis=axis))) for axis in (0, 1))
        chains = self._contours
        if isinstance(operator, Inpainting):
            if self._fit is None or self._fit.spacing != knobs.spacing:
                self._fit = tonal.MaskFit(operator, self.planes, self._labels, knobs.spacing, self.top)
            step = knobs.coarseness * math.sqrt(knobs.value_price) * PIXEL / knobs.spacing
            levels = min(self.settings.levels or round(self._range.step / step) + 2, MOST_LEVELS)
            quantiser = self._range._replace(levels=levels)
            values = self._fit.quantise(quantiser, knobs.value_price, 1 if draft else ROUNDS[self.settings.preset])
            codes = self._fit.codes(quantiser, values)
            mask = functools.cache(functools.partial(self._fit.encode, quantiser, values, backend))
            size = len(mask()) if counted and not draft else self._fit.likely_size(values)
        else:
            mask = functools.cache(functools.partial(operator.encode, self.planes, self._labels, backend))
            codes, size = operator.decode(mask(), self._labels, len(self.planes), self.top, backend), len(mask())
        size += len(chains()) if counted else self._cracks // 8
        return Trial(knobs, lambda: {Stream.CONTOURS: chains(), Stream.MASK: mask()}, codes, self.measure(codes), size)

    def _segment(self, price: float, smoothing: float, judged_at: int) -> np.ndarray:
        operator, prices, stored = self.operator, STAND_IN, 0
        # The terraces of whole-numbered samples are no edges, unless the error is to be far below their height.
        prices = prices._replace(weak=min(max(prices.weak, 1.01 * self._quantum / math.sqrt(price)), 1.0))
        if not isinstance(operator, Inpainting):
            stored = COEFFICIENT_BITS * operator.terms * len(self.planes)
            prices = prices._replace(jump=np.inf, ridge=1e-3, boundary=prices.boundary + stored)
            if operator.terms == 1:
                prices = prices._replace(ridge=1e30, weak=0.02)
        for share in SHARES if judged_at else (1.0,):
            early = prices._replace(crack=share * prices.crack, boundary=share * prices.boundary)
            labels = self._refined(merging.merge(self.planes, self.hole_mask, price, early), smoothing)
            if labels.max() < FEW:
                break
        if not judged_at or labels.max() >= TOO_MANY:
            return labels
        judge: exact_merging.Judge
        if isinstance(operator, Inpainting):
            judge = InpaintingJudge(operator, self.planes, judged_at)
        else:
            judge = SumsJudge(operator, self.planes, labels)
        overhead = (START_BITS + stored) / CRACK_BITS
        return self._refined(exact_merging.merge(labels, judge, CRACK_BITS * price, overhead), smoothing)

    def _refined(self, labels: np.ndarray, price: float) -> np.ndarray:
        refinement.refine(labels, self.planes, self.planes, price, 4)
        return renumber(labels)
