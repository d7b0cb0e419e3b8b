"""Turns samples into codes: by bins, by a lattice, or by a float's own bits."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive import lookups, maps
from mscvideo._bitstream.predictive.maps import Lattice, Ordinal, Table, from_keys, keys_of
from mscvideo._container.records import Loss
from mscvideo._encoder.distortion import distance
from mscvideo._encoder.patching import encode_patches
from mscvideo._encoder.predictive import bins
from mscvideo._encoder.predictive.bins import Gauge
from mscvideo._encoder.predictive.histogram import Census


class Quantised(NamedTuple):
    codes: np.ndarray
    patches: bytes = b""
    decoded: np.ndarray | None = None  # if it is not simply what the codes stand for


@dataclass(frozen=True, eq=False)
class Binned:
    map: Table
    keys: np.ndarray  # the values met so far, sorted
    targets: np.ndarray  # the key that each decodes to
    radius: float
    gauge: Gauge

    @classmethod
    def listed(cls, keys: np.ndarray, targets: np.ndarray, radius: float, gauge: Gauge) -> "Binned":
        return cls(Table(np.unique(targets) if len(keys) else np.ones(1, keys.dtype)), keys, targets, radius, gauge)

    def targets_of(self, census: Census) -> np.ndarray:
        return self.targets[np.searchsorted(self.keys, census.keys)]

    @cached_property
    def _codes(self) -> np.ndarray:
        """For a narrow sample's bits; or for a wide one's place among the keys."""
        codes = np.searchsorted(self.map.keys, self.targets).astype(np.int32)
        if self.keys.itemsize > 2:
            return np.append(codes, np.int32(0))
        by_bits = np.zeros(256**self.keys.itemsize, np.int32)
        by_bits[from_keys(self.keys, self.gauge.dtype).view(self.keys.dtype)] = codes
        return by_bits

    def quantise(self, frame: np.ndarray, hole_mask: np.ndarray) -> Quantised:
        places = lookups.places_of(self.keys, keys_of(frame)) if frame.itemsize > 2 else frame.view(self.keys.dtype)
        return Quantised(lookups.look_up(self._codes, places))

    def loss(self, census: Census, inverse: bool) -> Loss:
        if np.array_equal(self.targets, self.keys):
            return Loss(samples=int(census.counts.sum()))
        values, targets = (from_keys(keys, self.gauge.dtype) for keys in (census.keys, self.targets_of(census)))
        return loss_of(distance(values, targets, inverse), census.counts)

    def extended(self, census: Census) -> "Binned":
        """Take in new values, and move no old one. Where an entry is near enough, no entry is added."""
        old = np.isin(census.keys, self.keys, assume_unique=True)
        if old.all() and np.isin(self.targets_of(census), self.map.keys).all():
            return self
        new, gauge, entries = census.keys[~old], self.gauge, self.map.keys
        targets, lacking = new.copy(), np.ones(len(new), bool)
        for side in (0, 1) if self.radius else ():
            entry = entries.take(np.searchsorted(entries, new) - side, mode="clip")
            fits = lacking & gauge.allows(from_keys(new, gauge.dtype), from_keys(entry, gauge.dtype), self.radius)
            targets[fits], lacking = entry[fits], lacking & ~fits
        targets[lacking] = bins.place(new[lacking], census.counts[~old][lacking], self.radius, gauge)
        keys, targets = np.concatenate([self.keys, new]), np.concatenate([self.targets, targets])
        order = np.argsort(keys)
        keys, targets = keys[order], targets[order]
        entries = np.union1d(entries, targets[np.searchsorted(keys, census.keys)])
        return Binned(
            self.map if len(entries) == len(self.map.keys) else Table(entries), keys, targets, self.radius, gauge
        )

    def pruned(self, census: Census) -> "Binned":
        """The same bins, with entries for these values alone."""
        table = Table(np.unique(self.targets_of(census))) if len(census.keys) else self.map
        return Binned(table, self.keys, self.targets, self.radius, self.gauge)


@dataclass(frozen=True)
class Rounded:
    """Patches catch what a lattice cannot hold: overflow, rounding to the dtype, and landing on a special value."""

    map: Lattice
    bound: float
    gauge: Gauge

    def quantise(self, frame: np.ndarray, hole_mask: np.ndarray) -> Quantised:
        with np.errstate(all="ignore"):
            steps = self.gauge.measure(frame) / self.map.step
            steps = np.floor(steps) if self.map.halves else np.rint(steps)
        codes = np.where(np.abs(steps) < 2**31 - 1, steps, 0).astype(np.int32)
        decoded = maps.samples_of(self.map, codes, frame.dtype)
        decoded[hole_mask] = frame[hole_mask]
        data = encode_patches(frame, decoded, hole_mask, self.bound, self.gauge.inverse, self.gauge.invalid)
        return Quantised(codes, data, decoded)


@dataclass(frozen=True)
class Exact:
    map: Ordinal = Ordinal()

    def quantise(self, frame: np.ndarray, hole_mask: np.ndarray) -> Quantised:
        top = (keys_of(frame) >> 8 * (frame.itemsize - 4)).astype(np.uint32, copy=False)
        return Quantised((top ^ 1 << 31).view(np.int32), b"", frame)


Quantiser = Binned | Rounded | Exact


def loss_of(errors: np.ndarray, counts: np.ndarray | None = None) -> Loss:
    with np.errstate(over="ignore"):
        squares = errors**2 if counts is None else errors**2 * counts
    samples = errors.size if counts is None else counts.sum()
    return Loss(float(squares.sum()), float(errors.max(initial=0)), int(samples))
