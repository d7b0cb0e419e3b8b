"""Encodes one stripe of successive frames, each as a repeat, inter, intra or stored."""

import copy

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
    def __init__(self, layout: Layout, sample_model: SampleModel, invalid: HoleRule, several_runs: bool) -> None:
        self._layout, self._sample_model, self._invalid = layout, sample_model, invalid
        self._state: StripeState | None = None
        self._last: tuple[np.ndarray, Quantiser] | None = None
        self._decision = StripeModeDecision(several_runs)
        self._shared = False  # whether other encoders hold the same state

    def copy(self) -> "StripeEncoder":
        """An encoder for one of several children. The original must not be used afterwards."""
        other = copy.copy(self)
        other._decision, other._shared = copy.copy(self._decision), True
        return other

    def encode(self, frame: np.ndarray, quantiser: Quantiser) -> tuple[Part, bool]:
        """A child of the frame that was encoded last, and whether inter coding failed on it."""
        last, self._last = self._last, (frame, quantiser)
        if last and last[1] == quantiser and same_bits(last[0], frame):
            return Part(), False
        part, self._shared = self._encode(frame, quantiser), False
        return part, self._decision.inter_failed

    def _encode(self, frame: np.ndarray, quantiser: Quantiser) -> Part:
        hole_mask = find_holes(frame, self._invalid)
        quantised = codes, patches, _ = quantiser.quantise(frame, hole_mask)

        def trial(state: StripeState, mode: StripeMode) -> Part:
            holes = encode_holes(frame, hole_mask, state.hole_mask, state.mask_coder)
            samples = stripe_syntax.write_samples(state, mode, quantiser.map, codes, hole_mask, frame)
            return Part(samples, holes, patches)

        decision, small, part = self._decision, frame.size <= _SMALL_STRIPE, None
        decision.detect_cut(codes, hole_mask)
        if self._state is not None and (small or decision.should_try_inter):
            self._state = self._state.copy() if self._shared else self._state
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


def same_bits(first: np.ndarray, second: np.ndarray) -> bool:
    """The middle row is compared first, since it tells most frames apart."""
    return all(first[rows].tobytes() == second[rows].tobytes() for rows in (len(first) // 2, slice(None)))
