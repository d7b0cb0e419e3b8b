"""Codes one stripe through a run of frames, choosing for each between starting afresh, going on, and storing."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.entropy.bitwise import new_coder
from mscvideo._bitstream.entropy.counters import coded_bytes
from mscvideo._bitstream.predictive import maps
from mscvideo._bitstream.predictive.steps import SPARE_BYTES, Bits
from mscvideo._bitstream.predictive.stripes import CONTINUED, FRESH, STORED, Stripe, Variant
from mscvideo._container.fields import varint
from mscvideo._container.records import Layout, Loss
from mscvideo._encoder.distortion import distance
from mscvideo._encoder.hole_layers import encode_holes
from mscvideo._encoder.predictive.quantisers import Exact, Quantised, Quantiser, Rounded, loss_of
from mscvideo._encoder.predictive.scene_cuts import CutWatch
from mscvideo._invalid import find_holes, valid_samples

_SMALL = 4096  # samples; trying both ways costs next to nothing


class Part(NamedTuple):
    """One stripe of one frame. With no bytes, it repeats the frame before."""

    samples: bytes = b""
    hole_bytes: bytes = b""
    patches: bytes = b""

    @property
    def size(self) -> int:
        return sum(map(len, self))


class StripeEncoder:
    def __init__(self, layout: Layout, variant: Variant, invalid: float | None) -> None:
        self._layout, self._variant, self._invalid = layout, variant, invalid
        self._stripe: Stripe | None = None
        self._last: tuple[np.ndarray, Quantiser] | None = None
        self._last_loss = Loss()
        self.watch = CutWatch()

    def encode(self, frames: list[np.ndarray], quantisers: list[Quantiser]) -> tuple[list[Part], Loss]:
        """The loss is only that of lattices: that of bins is known beforehand."""
        parts, loss = [], Loss()
        for frame, quantiser in zip(frames, quantisers, strict=True):
            repeats = self._last and self._last[1] == quantiser and _same_bits(self._last[0], frame)
            parts.append(Part() if repeats else self._encode(frame, quantiser))
            self._last = frame, quantiser
            loss += self._last_loss
        return parts, loss

    def _encode(self, frame: np.ndarray, quantiser: Quantiser) -> Part:
        hole_mask = find_holes(frame, self._invalid)
        quantised = quantiser.quantise(frame, hole_mask)
        self._last_loss = Loss(samples=valid_samples(frame, hole_mask).size) if isinstance(quantiser, Exact) else Loss()
        if isinstance(quantiser, Rounded) and quantised.decoded is not None:
            self._last_loss = loss_of(valid_samples(distance(frame, quantised.decoded, False), hole_mask))

        watch, small, part = self.watch, frame.size <= _SMALL, None
        watch.look(quantised.codes, hole_mask)
        if self._stripe is not None and (small or watch.worth_going_on):
            part = self._code(self._stripe, CONTINUED, frame, hole_mask, quantiser, quantised)
        if part is None or small or not watch.accepts(part.size):
            stripe = Stripe(self._layout, self._variant)
            fresh = self._code(stripe, FRESH, frame, hole_mask, quantiser, quantised)
            if not watch.prefers(None if part is None else part.size, fresh.size) or part is None:
                part, self._stripe = fresh, stripe
        if part.size < frame.nbytes:
            return part

        self._stripe, decoded = None, quantised.decoded
        if decoded is None:
            decoded = maps.samples_of(quantiser.map, quantised.codes, frame.dtype)
            decoded[hole_mask] = frame[hole_mask]
        return Part(bytes([STORED]) + decoded.astype(frame.dtype.newbyteorder("<")).tobytes())

    def _code(
        self,
        stripe: Stripe,
        mode: int,
        frame: np.ndarray,
        hole_mask: np.ndarray,
        quantiser: Quantiser,
        quantised: Quantised,
    ) -> Part:
        hole_bytes = encode_holes(frame, hole_mask, stripe.hole_mask, stripe.masks)
        stripe.advance(quantiser.map, hole_mask)
        stripe.codes = quantised.codes
        # What does not fit is lost, but then the part is too long to be chosen.
        packed = np.empty(frame.nbytes, np.uint8)
        room = (5 * frame.size if self._variant.backend else frame.nbytes) + SPARE_BYTES
        bits = Bits(new_coder(packed, decoding=False), packed, np.empty(room, np.uint8), np.zeros(1, np.int64))
        stripe.code(bits)

        plain = bits.plain[: (bits.position[0] + 7) // 8].tobytes()
        if self._variant.backend:
            plain = bytewise.pack(plain, self._variant.backend)
        low_words = (
            _low_words(stripe, frame, hole_mask) if isinstance(quantiser, Exact) and frame.itemsize == 8 else b""
        )
        coded = coded_bytes(bits.coder, packed)
        return Part(varint(4 * len(plain) + mode) + plain + low_words + coded, hole_bytes, quantised.patches)


def _same_bits(first: np.ndarray, second: np.ndarray) -> bool:
    """One row tells most frames apart."""
    return all(first[rows].tobytes() == second[rows].tobytes() for rows in (len(first) // 2, slice(None)))


def _low_words(stripe: Stripe, frame: np.ndarray, hole_mask: np.ndarray) -> bytes:
    words = stripe.expected_low_words()
    changes = (frame.view(np.uint64).astype(np.uint32).reshape(words.shape) ^ words)[~hole_mask]
    words[~hole_mask] ^= changes
    stripe.keep_low_words(words)
    packed = bytewise.pack(changes.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes(), "zstd")
    return varint(len(packed)) + packed
