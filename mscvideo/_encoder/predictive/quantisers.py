"""The three quantisers that turn samples into codes, one for each kind of value map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive import lookups, maps
from mscvideo._bitstream.predictive.maps import Lattice, Ordinal, Table, from_keys
from mscvideo._bitstream.values.domain import Domain
from mscvideo._container.records import Loss
from mscvideo._encoder.distortion import distance
from mscvideo._encoder.patching import encode_patches
from mscvideo._encoder.predictive import bins, key_search
from mscvideo._encoder.predictive.error_metric import ErrorMetric
from mscvideo._encoder.predictive.histogram import Histogram
from mscvideo._encoder.predictive.key_search import keys_of
from mscvideo._jit.fork import cached_property

_CODE_BYTES = 4  # codes are int32
_SIGN_BIT = 1 << 31
_MAX_CODE = 2**31 - 1


class Quantised(NamedTuple):
    codes: np.ndarray
    patches: bytes = b""
    decoded: np.ndarray | None = None  # None if it is just `maps.samples_of` the codes


@dataclass(frozen=True, eq=False)
class Binned:
    """A table of reconstruction levels, for frames that use few enough values to have a histogram."""

    map: Table
    keys: np.ndarray  # the values seen so far, sorted
    levels: np.ndarray  # the key that each decodes to
    radius: float  # the largest error that a value added by `extended` may get
    metric: ErrorMetric

    @classmethod
    def from_levels(cls, keys: np.ndarray, levels: np.ndarray, radius: float, metric: ErrorMetric) -> "Binned":
        return cls(Table(np.unique(levels) if len(keys) else np.ones(1, keys.dtype)), keys, levels, radius, metric)

    def levels_of(self, histogram: Histogram) -> np.ndarray:
        return self.levels[np.searchsorted(self.keys, histogram.keys)]

    @cached_property
    def _codes(self) -> np.ndarray:
        """The code for each bit pattern of an 8- or 16-bit sample; for wider samples, for each index into `keys`."""
        codes = np.searchsorted(self.map.keys, self.levels).astype(np.int32)
        if self.keys.itemsize > 2:
            return np.append(codes, np.int32(0))
        by_bits = np.zeros(1 << 8 * self.keys.itemsize, np.int32)
        by_bits[from_keys(self.keys, self.metric.dtype).view(self.keys.dtype)] = codes
        return by_bits

    def quantise(self, frame: np.ndarray, hole_mask: np.ndarray) -> Quantised:
        if frame.itemsize > 2:
            indices = key_search.search_sorted(self.keys, keys_of(frame))
        else:
            indices = frame.view(self.keys.dtype)
        return Quantised(lookups.look_up(self._codes, indices))

    def loss(self, histogram: Histogram, domain: Domain) -> Loss:
        if np.array_equal(self.levels, self.keys):
            return Loss(samples=int(histogram.counts.sum()))
        values, levels = (from_keys(keys, self.metric.dtype) for keys in (histogram.keys, self.levels_of(histogram)))
        return loss_of(distance(values, levels, domain), histogram.counts)

    def extended(self, histogram: Histogram) -> "Binned":
        """Add a histogram's new values. Old values keep their levels, and new ones share those where they can."""
        old = np.isin(histogram.keys, self.keys, assume_unique=True)
        if old.all() and np.isin(self.levels_of(histogram), self.map.keys).all():
            return self
        new, metric, entries = histogram.keys[~old], self.metric, self.map.keys
        levels, unassigned = new.copy(), np.ones(len(new), bool)
        for side in (0, 1) if self.radius else ():
            entry = entries.take(np.searchsorted(entries, new) - side, mode="clip")
            fits = unassigned & metric.allows(from_keys(new, metric.dtype), from_keys(entry, metric.dtype), self.radius)
            levels[fits], unassigned = entry[fits], unassigned & ~fits
        levels[unassigned] = bins.assign_levels(
            new[unassigned], histogram.counts[~old][unassigned], self.radius, metric
        )
        keys, levels = np.concatenate([self.keys, new]), np.concatenate([self.levels, levels])
        order = np.argsort(keys)
        keys, levels = keys[order], levels[order]
        entries = np.union1d(entries, levels[np.searchsorted(keys, histogram.keys)])
        return Binned(
            self.map if len(entries) == len(self.map.keys) else Table(entries), keys, levels, self.radius, metric
        )

    def pruned(self, histogram: Histogram) -> "Binned":
        """The same bins, with a table of only the levels that this histogram uses."""
        table = Table(np.unique(self.levels_of(histogram))) if len(histogram.keys) else self.map
        return Binned(table, self.keys, self.levels, self.radius, self.metric)


@dataclass(frozen=True)
class Uniform:
    """A uniform quantiser for floats. Patches mend what overflows, rounds past the bound, or decodes to a hole."""

    map: Lattice
    bound: float
    metric: ErrorMetric

    def quantise(self, frame: np.ndarray, hole_mask: np.ndarray) -> Quantised:
        with np.errstate(all="ignore"):
            steps = self.metric.measure(frame) / self.map.step
            steps = np.floor(steps) if self.map.halves else np.rint(steps)
        codes = np.where(np.abs(steps) < _MAX_CODE, steps, 0).astype(np.int32)
        decoded = maps.samples_of(self.map, codes, frame.dtype)
        decoded[hole_mask] = frame[hole_mask]
        data = encode_patches(frame, decoded, hole_mask, self.bound, self.metric.domain, self.metric.invalid)
        return Quantised(codes, data, decoded)


@dataclass(frozen=True)
class Exact:
    """Lossless for floats: a code is the top 32 bits of a sample's key."""

    map: Ordinal = Ordinal()

    def quantise(self, frame: np.ndarray, hole_mask: np.ndarray) -> Quantised:
        top = (keys_of(frame) >> 8 * (frame.itemsize - _CODE_BYTES)).astype(np.uint32, copy=False)
        return Quantised((top ^ _SIGN_BIT).view(np.int32), b"", frame)


Quantiser = Binned | Uniform | Exact


def decoded_samples(quantiser: Quantiser, quantised: Quantised, frame: np.ndarray, hole_mask: np.ndarray) -> np.ndarray:
    """The frame as a decoder will get it."""
    if quantised.decoded is not None:
        return quantised.decoded
    decoded = maps.samples_of(quantiser.map, quantised.codes, frame.dtype)
    np.copyto(decoded, frame, where=hole_mask if frame.ndim == 2 else hole_mask[..., None])
    return decoded


def loss_of(errors: np.ndarray, counts: np.ndarray | None = None) -> Loss:
    """The loss for these absolute errors, each of which occurs once or `counts` times."""
    with np.errstate(over="ignore"):
        squares = errors**2 if counts is None else errors**2 * counts
    samples = errors.size if counts is None else counts.sum()
    return Loss(float(squares.sum()), float(errors.max(initial=0)), int(samples))
