"""Predictive packets, holes and patches: docs/spec/predictive.md. Packed bytes are unpacked by the package."""

import copy
import struct

import numpy as np
from plain_notation import exp
from plain_perceptrons import DeepModel, DenseModel
from plain_predictive_models import FastModel, FullModel, InterleavedModel, Lanes, Masks, Reader

from mscvideo._bitstream.entropy import bytewise
from mscvideo._container.fields import Fields
from mscvideo._container.records import Stream

STREAMS = Stream.SAMPLES, Stream.HOLES, Stream.PATCHES
INTRA, INTER, STORED = range(3)
MODELS = [
    (FastModel, False),
    (FullModel, False),
    (FullModel, True),
    *2 * [(FastModel, True)],
    (DenseModel,),
    (DeepModel,),
    (InterleavedModel, False),
    *2 * [(FullModel, False, 10)],
]


def sized(fields):
    return fields.take(fields.varint())


def unpack(data, backend, dtype="u1"):
    return np.frombuffer(bytewise.unpack(data, backend, 1 << 24), dtype)


def from_planes(data, size, dtype):
    return np.frombuffer(unpack(data, "zstd").reshape(size, -1).T.tobytes(), dtype)


def key_list(fields, backend):
    keys, gap = [fields.varint()], 0
    changes = Fields(unpack(sized(fields), backend).tobytes())
    while changes.position < len(changes.data):
        gap = (gap + changes.signed_varint()) % 2**64
        keys.append(keys[-1] + gap)
    return keys


def read_map(tag, fields, before):
    """A table is a list, a lattice is (flags, step), and an ordinal is None."""
    if tag in (1, 2, 6, 7):
        return sorted({*key_list(fields, "zstd" if tag > 5 else "context"), *(before if tag in (2, 7) else [])})
    if tag == 3:
        first, step, last = fields.varint(), fields.varint(), fields.varint()
        return [*range(first, last, step), last]
    return struct.unpack("<Bd", fields.take(9)) if tag == 4 else None if tag == 5 else before


def samples_of(codes, mapping, dtype):
    if isinstance(mapping, tuple):
        flags, step = mapping
        measures = (codes + (flags >> 1 & 1) / 2) * step
        return (exp(measures) if flags & 4 else 1 / measures if flags & 1 else measures).astype(dtype)
    unsigned = np.dtype(f"u{dtype.itemsize}")
    if mapping is None:
        keys = (codes.astype(int) + 2**31).astype(unsigned) << 8 * dtype.itemsize - 32
    else:
        keys = np.array(mapping, unsigned)[codes]
    sign = unsigned.type(1 << 8 * dtype.itemsize - 1)
    return keys if dtype.kind == "u" else np.where(keys & sign, keys ^ sign, ~keys).view(dtype)


def read_holes(data, out, masks, reference):
    """Writes the holes' values into `out`, which is (H, W, channels), and returns the hole mask."""
    if not data:
        return np.zeros(out.shape[:2], bool)
    fields, size, shape = Fields(data), out[0, 0].nbytes, out.shape[:2]
    names = [0, 256**out.itemsize - 1] if out.dtype.kind == "u" else [0, np.nan, np.inf, -np.inf, 65504, 1e10]

    def value(name):
        return names[name - 1] if name else np.frombuffer(fields.take(size), out.dtype)

    head = fields.byte()
    filling = value(head >> 4)
    layers = [(value(fields.byte()), sized(fields)) for _ in range(head >> 2 & 3)]
    if head & 2:
        mask = sized(fields)
        layers.append((from_planes(sized(fields), size, out.dtype).reshape(-1, out.shape[2]), mask))
    hole_mask = reference if head & 1 else masks.decode(fields.rest(), shape, reference)
    out[hole_mask] = filling
    for values, mask in layers:
        out[Masks().decode(mask, shape, hole_mask) & hole_mask] = values
    return hole_mask


def patch(data, out, log):
    fields = Fields(data)
    (step,) = struct.unpack("<f", fields.take(4))
    chosen = Masks().decode(sized(fields), (len(out), out[0].size), None).reshape(out.shape)
    steps, values = unpack(sized(fields), "context", "i1"), out[chosen].astype(float)
    change = steps * abs(step)
    values = np.nan_to_num(values * exp(change) if log else 1 / (1 / values + change) if step < 0 else values + change)
    values = (np.rint(values).clip(0, 256**out.itemsize - 1) if out.dtype.kind == "u" else values).astype(out.dtype)
    values[steps == 0] = unpack(fields.rest(), "zstd", out.dtype)
    out[chosen] = values


class Stripe:
    def __init__(self, shape, dtype, model):
        self.shape, self.dtype, self.model = shape, dtype, model

    def start(self):
        height, width, channels = self.shape
        kind, *options = MODELS[self.model]
        self.channels = [kind(height, width, *options) for _ in range(channels)]
        self.masks, self.hole_mask, self.mapping = Masks(self.model in (0, 7, 9)), None, None
        self.words = np.zeros(self.shape, np.uint32)

    def decode(self, mapping, samples, holes, patches):
        if samples:
            fields = Fields(samples)
            length, mode = divmod(fields.varint(), 4)
            if mode == INTRA:
                self.start()
            if mode == STORED:
                self.frame = np.frombuffer(fields.rest(), self.dtype).reshape(self.shape)
            else:
                self.frame = self.read(mapping, fields.take(length), fields, holes, patches)
        return self.frame

    def read(self, mapping, raw, fields, holes, patches):
        kept = np.zeros(self.shape, self.dtype)
        hole_mask = self.hole_mask = read_holes(holes, kept, self.masks, self.hole_mask)
        if self.model in (3, 4):
            raw = unpack(raw, ["lpaq2", "zstd"][self.model - 3]).tobytes()
        words = sized(fields) if mapping is None and self.dtype.itemsize == 8 else None
        lanes = Lanes(sized(fields)) if self.model == 7 else None
        reader, table = Reader(fields.rest(), raw, lanes), isinstance(mapping, list)
        for channel in self.channels if table and isinstance(self.mapping, list) else ():
            keys, old = (np.array(keys, np.uint64) for keys in (mapping, self.mapping))
            channel.codes[:-1] = np.searchsorted(keys, old)[channel.codes[:-1]]
        self.mapping, limits = mapping, (0, len(mapping) - 1) if table else (-(2**31), 2**31 - 1)
        codes = np.dstack([channel.decode(reader, hole_mask, *limits) for channel in self.channels])
        reader.close()
        frame = samples_of(codes, mapping, self.dtype)
        if words is not None:
            self.words *= codes == np.dstack([channel.reference[channel.pixels] for channel in self.channels])
            self.words[~hole_mask] ^= from_planes(words, 4, "<u4").reshape(-1, self.shape[2])
            frame = (frame.view(np.uint64) >> 32 << 32 | self.words).view(float)
        if patches:
            patch(patches, frame, isinstance(mapping, tuple) and mapping[0] & 4)
        frame[hole_mask] = kept[hole_mask]
        return frame


def decode(chunks, layout):
    model, count = chunks[0].parameters
    edges = [16 * (-(-layout.height // 16) * i // count) for i in range(count)] + [layout.height]
    stripes = [Stripe((int(rows), layout.width, layout.channels), layout.dtype, model) for rows in np.diff(edges)]
    frames, left = [], [(None, stripes)]  # by each frame: its map and its stripes
    for tag, streams in (record for chunk in chunks for record in chunk.records):
        readers = [Fields(streams.get(stream, b"")) for stream in STREAMS]
        mapping, stripes = copy.deepcopy(left[-1 - tag // 8])
        mapping = read_map(tag % 8, readers[0], mapping)
        left.append((mapping, stripes))
        readers = [Fields(fields.rest()) for fields in readers]
        parts = [[sized(fields) if fields.data else b"" for fields in readers] for _ in stripes[1:]]
        parts.append([fields.rest() for fields in readers])
        with np.errstate(all="ignore"):
            frames.append(np.vstack([stripe.decode(mapping, *own) for stripe, own in zip(stripes, parts, strict=True)]))
    return np.stack(frames).reshape(-1, *layout.shape)
