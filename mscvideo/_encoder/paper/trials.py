"""Trial encodes of one frame with one of the paper's operators, each at given parameters."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.operators.inpainting import MAX_LEVELS, Inpainting
from mscvideo._bitstream.operators.mask import PIXEL
from mscvideo._bitstream.operators.polynomial import Polynomial
from mscvideo._bitstream.operators.registry import Operator
from mscvideo._container.records import Stream
from mscvideo._encoder.paper import polynomial_fit, tonal
from mscvideo._encoder.paper.segmenter import Segmenter
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.segmentation.label_images import encode_contours
from mscvideo._settings import Settings

# The spacings that are tried. They are whole pixels, since an uneven grid spoils the prediction of its values.
SPACINGS = tuple(PIXEL * pixels for pixels in (1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 48, 64, 128, 256))
QSTEP_SCALE = 2.7  # unless it is searched; a larger one spends fewer bits on each mask value, and adds error
DRAFT_TONAL_ROUNDS = 1  # drafts only have to compare parameters, so speed counts for more than the last bytes
CRACKS_PER_BYTE = 8  # estimates the chain codes' size, where it is not measured


class TrialParameters(NamedTuple):
    """Lambdas are in squared codes a bit."""

    contour_lambda: float
    value_lambda: float
    spacing: int  # of the mask's grid, in sixteenths of a pixel
    qstep_scale: float = QSTEP_SCALE  # the quantiser step is this times sqrt(value_lambda) over the spacing in pixels
    exact_spacing: int | None = None  # the spacing that exact merging assumes; None for fast merging alone


class Trial(NamedTuple):
    parameters: TrialParameters
    draft: bool  # whether tonal optimisation was cut short
    streams: Callable[[], dict[Stream, bytes]]  # runs the entropy coder on the first call
    codes: np.ndarray
    error: float  # mean squared, in codes
    size: int  # in bytes, measured or estimated
    rd_cost: float  # squared error plus value_lambda times bits


class _MaskData(NamedTuple):
    stream: Callable[[], bytes]
    codes: np.ndarray
    size: int


class TrialEncoder:
    """Caches the last segmentation and mask fit, since a search mostly changes one parameter at a time."""

    def __init__(
        self,
        operator: Operator,
        planes: np.ndarray,
        hole_mask: np.ndarray,
        max_code: int,
        settings: Settings,
        measure: Callable[[np.ndarray], float],
    ) -> None:
        self.max_code, self.settings, self.preset = max_code, settings, Preset(settings.preset)
        self.has_mask = isinstance(operator, Inpainting)
        self.samples = len(planes) * int(np.count_nonzero(~hole_mask))
        self._operator, self._planes, self._measure = operator, planes, measure
        self._value_range = tonal.covering_quantiser(planes, hole_mask, max_code)
        self._segmenter = Segmenter(operator, planes, hole_mask)
        self._segmented_with: tuple[float, float, int | None] | None = None
        self._fit: tonal.MaskFit | None = None

    def encode(self, parameters: TrialParameters, draft: bool, measure_size: bool) -> Trial:
        """Without `measure_size`, the size is an estimate and entropy coding is put off."""
        self._segment(parameters)
        contours = self._contours
        if isinstance(self._operator, Inpainting):
            mask = self._inpaint(self._operator, parameters, draft, measure_size)
        else:
            mask = self._approximate(self._operator)
        stream = mask.stream
        size = mask.size + (len(contours()) if measure_size else self._cracks // CRACKS_PER_BYTE)
        error = self._measure(mask.codes)
        rd_cost = error * self.samples + parameters.value_lambda * 8 * size

        def streams() -> dict[Stream, bytes]:
            return {Stream.CONTOURS: contours(), Stream.MASK: stream()}

        return Trial(parameters, draft, streams, mask.codes, error, size, rd_cost)

    def _segment(self, parameters: TrialParameters) -> None:
        # A polynomial has no values to quantise. So that value_lambda is still a fine control, it steers refinement.
        refinement_lambda = parameters.contour_lambda if self.has_mask else parameters.value_lambda
        arguments = parameters.contour_lambda, refinement_lambda, parameters.exact_spacing
        if self._segmented_with != arguments:
            self._segmented_with, self._fit = arguments, None
            self._labels = self._segmenter.segment(*arguments)
            self._contours = functools.cache(functools.partial(encode_contours, self._labels, self.settings.entropy))
            self._cracks = sum(int(np.count_nonzero(np.diff(self._labels, axis=axis))) for axis in (0, 1))

    def _inpaint(self, operator: Inpainting, parameters: TrialParameters, draft: bool, measure_size: bool) -> _MaskData:
        if self._fit is None or self._fit.spacing != parameters.spacing:
            self._fit = tonal.MaskFit(operator, self._planes, self._labels, parameters.spacing, self.max_code)
        qstep = parameters.qstep_scale * math.sqrt(parameters.value_lambda) * PIXEL / parameters.spacing
        levels = min(self.settings.levels or round(self._value_range.qstep / qstep) + 2, MAX_LEVELS)
        quantiser = self._value_range._replace(levels=levels)
        rounds = DRAFT_TONAL_ROUNDS if draft else self.preset.paper_tonal_rounds
        values = self._fit.quantise(quantiser, parameters.value_lambda, rounds)
        stream = functools.cache(functools.partial(self._fit.write, quantiser, values, self.settings.entropy))
        size = len(stream()) if measure_size and not draft else self._fit.estimate_size(values)
        return _MaskData(stream, self._fit.reconstruct(quantiser, values), size)

    def _approximate(self, polynomial: Polynomial) -> _MaskData:
        backend = self.settings.entropy
        data = polynomial.write(polynomial_fit.fit(polynomial, self._planes, self._labels), backend)
        codes = polynomial.decode(data, self._labels, len(self._planes), self.max_code, backend)
        return _MaskData(lambda: data, codes, len(data))
