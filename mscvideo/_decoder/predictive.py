"""Decodes predictive packets. Each stripe goes through all of a packet's frames on its own thread."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.entropy.bitwise import POSITION, new_coder
from mscvideo._bitstream.predictive import maps
from mscvideo._bitstream.predictive.maps import Map, Ordinal
from mscvideo._bitstream.predictive.steps import SPARE_BYTES, Bits
from mscvideo._bitstream.predictive.stripes import CONTINUED, FRESH, STORED, Stripe, Variant, bands, most_stripes, split
from mscvideo._bitstream.values import holes, patches
from mscvideo._container.fields import Fields
from mscvideo._container.records import Chunk, Layout, Stream
from mscvideo._errors import FormatError
from mscvideo._workers import Workers

_DAMAGED = "a frame's samples are damaged"


class _Part(NamedTuple):
    """One stripe of one frame."""

    map: Map
    samples: bytes
    hole_bytes: bytes
    patches: bytes


class PredictiveDecoder:
    """Decodes one group's chunks, in order."""

    def __init__(self, layout: Layout, workers: Workers) -> None:
        self._layout, self._workers = layout, workers
        self._parameters = b""
        self._map: Map | None = None
        self._stripes: list[_StripeDecoder] = []

    def decode(self, chunk: Chunk, out: np.ndarray) -> None:
        if not self._stripes:
            self._start(bytes(chunk.parameters))
        if chunk.parameters != self._parameters:
            raise FormatError("the predictive method's parameters change within a group")
        count = len(self._stripes)
        parts: list[list[_Part]] = [[] for _ in range(count)]
        for tag, streams in chunk.records:
            samples, *others = (bytes(streams.get(s, b"")) for s in (Stream.SAMPLES, Stream.HOLES, Stream.PATCHES))
            fields = Fields(samples)
            self._map = maps.read(tag, fields, self._map, self._layout.dtype)
            for own, *pieces in zip(parts, *(split(data, count) for data in (fields.rest(), *others)), strict=True):
                own.append(_Part(self._map, *pieces))
        outs = [out[:, band] for band in bands(self._layout.height, count)]
        self._workers.map(_StripeDecoder.decode, self._stripes, parts, outs)

    def _start(self, parameters: bytes) -> None:
        if len(parameters) != 2 or not 1 <= parameters[1] <= most_stripes(self._layout.height):
            raise FormatError("the predictive method's parameters are damaged")
        if parameters[0] > max(Variant):
            raise FormatError(f"predictive model {parameters[0]} is unknown; a newer release may read it")
        self._parameters = parameters
        self._stripes = [
            _StripeDecoder(self._layout._replace(height=band.stop - band.start), Variant(parameters[0]))
            for band in bands(self._layout.height, parameters[1])
        ]


class _StripeDecoder:
    def __init__(self, layout: Layout, variant: Variant) -> None:
        self._layout, self._variant = layout, variant
        self._stripe: Stripe | None = None
        self._last: np.ndarray | None = None

    def decode(self, parts: list[_Part], outs: np.ndarray) -> None:
        last = self._last
        for part, out in zip(parts, outs, strict=True):
            if part.samples:
                self._decode(part, out)
            elif last is None or part.hole_bytes or part.patches:
                raise FormatError("a frame repeats one that is not there")
            else:
                out[:] = last
            last = out
        self._last = None if last is None else last.copy()

    def _decode(self, part: _Part, out: np.ndarray) -> None:
        fields = Fields(part.samples)
        length, mode = divmod(fields.varint(), 4)
        if mode == STORED:
            raw = fields.rest()
            if len(raw) != out.nbytes:
                raise FormatError(_DAMAGED)
            self._stripe = None
            out[:] = np.frombuffer(raw, out.dtype.newbyteorder("<")).reshape(out.shape)
            return
        if mode == FRESH:
            self._stripe = Stripe(self._layout, self._variant)
        if mode not in (FRESH, CONTINUED) or (stripe := self._stripe) is None:
            raise FormatError(_DAMAGED)

        hole_mask, kept = holes.read(part.hole_bytes, self._layout, stripe.hole_mask, stripe.masks)
        stripe.advance(part.map, hole_mask)
        plain = fields.take(length)
        if self._variant.backend:
            plain = bytewise.unpack(plain, self._variant.backend, 5 * out.size)
        low_words = fields.take(fields.varint()) if out.itemsize == 8 and part.map == Ordinal() else None
        _read_codes(stripe, plain, fields.rest())
        out[:] = maps.samples_of(part.map, stripe.codes, out.dtype).reshape(out.shape)
        if low_words is not None:
            _add_low_words(stripe, low_words, hole_mask, out)
        patches.apply(part.patches, out)
        out[hole_mask] = kept


def _read_codes(stripe: Stripe, plain: bytes, coded: bytes) -> None:
    packed, padded = (np.frombuffer(data, np.uint8).copy() for data in (coded, plain + bytes(SPARE_BYTES)))
    bits = Bits(new_coder(packed, decoding=True), packed, padded, np.zeros(1, np.int64))
    stripe.code(bits)
    if bits.coder[POSITION] + 1 != len(coded) or (bits.position[0] + 7) // 8 != len(plain):
        raise FormatError(_DAMAGED)


def _add_low_words(stripe: Stripe, data: bytes, hole_mask: np.ndarray, out: np.ndarray) -> None:
    words = stripe.expected_low_words()
    length = 4 * int(np.count_nonzero(~hole_mask)) * words.shape[2]
    planes = np.frombuffer(bytewise.unpack(data, "zstd", length), np.uint8)
    if len(planes) != length:
        raise FormatError(_DAMAGED)
    words[~hole_mask] ^= np.frombuffer(planes.reshape(4, -1).T.tobytes(), "<u4").reshape(-1, words.shape[2])
    stripe.keep_low_words(words)
    whole = out.view(np.uint64)
    whole[:] = whole >> 32 << 32 | words.reshape(out.shape)
