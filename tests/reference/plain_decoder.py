"""A slow decoder for undamaged `multiscale` files: docs/spec/README.md, from "Parameters" to "Frame order".

It uses the package only for what other pages describe: the container, packed bytes, holes and patches.
"""

import itertools
import math

import numpy as np
from plain_frame import decode_frame
from plain_notation import LN2, exp, short_exp2

from mscvideo._bitstream.values import holes, patches
from mscvideo._container.records import Stream


class Parameters:
    def __init__(self, data, dtype, frames):
        self.dtype, self.inverse, count = dtype, data[0] >> 5 & 1, 2 + (data[0] >> 6 & 1)
        self.backend, self.fast_contours = (
            ("context", "lpaq2", "zstd", "context")[data[0] >> 3 & 3],
            data[0] >> 3 & 3 == 3,
        )
        self.limits = np.frombuffer(data, dtype.newbyteorder("<"), count, 1).astype(float).tolist()
        rest = np.frombuffer(data[1 + count * dtype.itemsize :], np.uint8)
        self.repeats = np.unpackbits(rest)[:frames].tolist() if data[0] >> 7 else [0] * frames
        flags, *self.choices = rest[math.ceil(frames / 8) if data[0] >> 7 else 0 :].tolist() or [0]
        self.log, self.fast_mask = flags & 1, flags & 4

        low, high = self.limits[:2]
        self.origin = 1 / high if self.inverse else low
        span = (1 / low if self.inverse else high) - self.origin
        if self.log:
            self.origin = (math.frexp(low)[1] - 1) * LN2
            span = math.frexp(high)[1] * LN2 - self.origin
        self.unit = 2.0 ** (max(math.frexp(span)[1], -100) - 22)
        self.max_code = math.ceil(span / self.unit)

    def samples(self, codes):
        low, high, *gaps = self.limits
        value = self.origin + codes * self.unit
        sample = np.clip(exp(value) if self.log else 1 / value if self.inverse else value, low, high)
        if self.dtype.kind == "u":
            if self.log:
                octaves = codes.astype(np.float32) * np.float32(self.unit * 1.4426950408889634)
                sample = np.clip(short_exp2(octaves, math.frexp(low)[1] - 1), np.float32(low), np.float32(high))
            sample = np.floor(sample + 0.5)
            return (sample + np.isin(sample, gaps)).astype(self.dtype)
        sample = sample.astype(np.float32 if self.dtype == np.float16 else self.dtype).astype(self.dtype)
        for gap in gaps + [far for far in (-65504, 65504) if low < far < high]:
            sample[sample == gap] = np.nextafter(self.dtype.type(gap), self.dtype.type(np.inf))
        return sample

    def rescale(self, codes, old):
        """Converts the codes of an earlier packet, whose parameters are `old`, to this packet's scale."""
        if old.limits == self.limits:
            return codes
        return np.rint(np.clip((codes * old.unit + (old.origin - self.origin)) / self.unit, 0, self.max_code)).astype(
            np.int64
        )


def coding_order(n, continued):
    """Each frame's number, temporal layer and references, in the order of the records."""
    if n == 0:
        return
    yield 0, 0, [-1] if continued else []
    listed = sorted({*range(0, n, 16), n - 1})
    for a, b in itertools.pairwise(listed):
        yield b, 1, [a]
    temporal_layer = 2
    while pairs := [(a, b) for a, b in itertools.pairwise(sorted(listed)) if b - a > 1]:
        for a, b in pairs:
            listed.append((a + b) // 2)
            yield (a + b) // 2, temporal_layer, [a, b]
        temporal_layer += 1


def with_choices(order, choices):
    """The same, with the chosen references, and whether they are chosen."""
    earlier = []
    for (number, temporal_layer, others), choice in itertools.zip_longest(order, choices):
        if choice:
            start = (number - 1) // 16 * 16
            candidates = [other for other in earlier if start <= other <= start + 16]
            others = [candidates[choice >> 4], candidates[choice & 15]]
        earlier.append(number)
        yield number, temporal_layer, others, bool(choice)


def decode(version, layout, pieces):
    """All frames of a file, given its packets."""
    clip, last, scale = [], None, None
    for piece in pieces:
        _, fields, records, *_ = piece.chunk
        parameters, frames, samples = Parameters(fields, layout.dtype, len(records)), {}, {}
        if piece.starts:
            last = None
        if last:
            frames[-1] = last._replace(codes=parameters.rescale(last.codes, scale), temporal_layer=0)
        n = parameters.repeats.count(0)
        order = with_choices(coding_order(n, last is not None), parameters.choices[:n])
        for (number, temporal_layer, others, chosen), record in zip(order, records, strict=False):
            if version == 2 and record.tag >> 15:
                others, chosen = (), False
            references = [frames[other] for other in others]
            distance = (others[0] - number, others[-1] - number) if others else (-1, -1)
            distance = (-1, 1) if chosen else distance
            earlier = references[0].hole_mask if references else None
            hole_mask, marks = holes.read(record.streams.get(Stream.HOLES, b""), layout, earlier)
            frames[number] = decode_frame(
                version, record, parameters, layout.channels, hole_mask, references, distance, temporal_layer, chosen
            )
            picture = np.moveaxis(parameters.samples(frames[number].codes), 0, -1).reshape(layout.shape).copy()
            marks.put(picture)
            patches.apply(record.streams.get(Stream.PATCHES, b""), picture, parameters.log)
            samples[number] = picture
        coded = (samples[number] for number in range(n))
        for repeat in parameters.repeats:
            clip.append(clip[-1] if repeat else next(coded))
        if n:
            last, scale = frames[n - 1], parameters
    return np.stack(clip)
