"""Encodes one stripe of successive frames, each as a repeat, inter, intra or stored."""

import numpy as np

from mscvideo._bitstream.predictive import stripe_syntax
from mscvideo._bitstream.predictive.packet import Part, SampleModel
from mscvideo._bitstream.predictive.stripe_state import StripeState
from mscvideo._bitstream.predictive.stripe_syntax import StripeMode
from mscvideo._container.records import Layout
from mscvideo._encoder.hole_layers import encode_holes
from mscvideo._encoder.predictive.quantisers import Quantiser, decoded_samples
from mscvideo._encoder.predictive.scene_cuts import StripeModeDecision
from mscvideo._invalid import HoleRule, find_holes

_SMALL_STRIPE = 4096  # samples; up to this size, trying both inter and intra takes next to no time


class StripeEncoder:
    def __init__(self, layout: Layout, sample_model: SampleModel, invalid: HoleRule) -> None:
        self._layout, self._sample_model, self._invalid = layout, sample_model, invalid
        self._state: StripeState | None = None
        self._last: tuple[np.ndarray, Quantiser] | None = None
        self.mode_decision = StripeModeDecision()

    def encode(self, frames: list[np.ndarray], quantisers: list[Quantiser]) -> list[Part]:
        """A part for each frame."""
        parts = []
        for frame, quantiser in zip(frames, quantisers, strict=True):
            repeats = self._last and self._last[1] == quantiser and _same_bits(self._last[0], frame)
            parts.append(Part() if repeats else self._encode(frame, quantiser))
            self._last = frame, quantiser
        return parts

    def _encode(self, frame: np.ndarray, quantiser: Quantiser) -> Part:
        hole_mask = find_holes(frame, self._invalid)
        quantised = codes, patches, _ = quantiser.quantise(frame, hole_mask)

        def trial(state: StripeState, mode: StripeMode) -> Part:
            holes = encode_holes(frame, hole_mask, state.hole_mask, state.mask_coder)
            samples = stripe_syntax.write_samples(state, mode, quantiser.map, codes, hole_mask, frame)
            return Part(samples, holes, patches)

        decision, small, part = self.mode_decision, frame.size <= _SMALL_STRIPE, None
        decision.detect_cut(codes, hole_mask)
        if self._state is not None and (small or decision.should_try_inter):
            part = trial(self._state, StripeMode.INTER)
        if part is None or small or not decision.accept_inter_early(part.size):
            state = StripeState(self._layout, self._sample_model)
            intra = trial(state, StripeMode.INTRA)
            if not decision.choose_inter(None if part is None else part.size, intra.size) or part is None:
                part, self._state = intra, state
        if part.size < frame.nbytes:
            return part

        self._state = None
        return stripe_syntax.write_stored(decoded_samples(quantiser, quantised, frame, hole_mask))


def _same_bits(first: np.ndarray, second: np.ndarray) -> bool:
    """The middle row is compared first, since it tells most frames apart."""
    return all(first[rows].tobytes() == second[rows].tobytes() for rows in (len(first) // 2, slice(None)))
