"""A context model's table of weights, and the named parts that its rows fall into."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

WIDTH = 32  # int16 weights in a row
_COUNTERS_IN_ROW = WIDTH // 2


class Heads(NamedTuple):
    """Output weights: a row for each binary decision."""

    first_row: int
    size: int

    @property
    def rows(self) -> int:
        return self.size


class Features(NamedTuple):
    """Input weights: a row for each value of each feature."""

    first_row: int
    sizes: tuple[int, ...]

    @property
    def rows(self) -> int:
        return sum(self.sizes)


class Counters(NamedTuple):
    """Plain counters, two weights each, for decisions that are nearly always zero."""

    first_row: int
    size: int

    @property
    def rows(self) -> int:
        return -(-self.size // _COUNTERS_IN_ROW)


class Model(NamedTuple):
    archive: Path
    name: str  # of its array in the archive
    parts: dict[str, Heads | Features | Counters]
    few_features: bool = False  # whether its symbols leave out those that take long to find

    @property
    def rows(self) -> int:
        return max(part.first_row + part.rows for part in self.parts.values())

    def first_head(self, name: str) -> int:
        part = self.parts[name]
        assert isinstance(part, Heads)
        return part.first_row

    def first_counter(self, name: str) -> int:
        part = self.parts[name]
        assert isinstance(part, Counters)
        return part.first_row * _COUNTERS_IN_ROW

    def feature_rows(self, name: str) -> np.ndarray:
        """The first row of each feature in a part."""
        part = self.parts[name]
        assert isinstance(part, Features)
        return part.first_row + np.cumsum([0, *part.sizes[:-1]])

    def priors(self) -> np.ndarray:
        """The weights that a group starts from, flat. They are shared, so copy them before learning."""
        return _load(self.archive, self.name)


@functools.cache
def _load(archive: Path, name: str) -> np.ndarray:
    with np.load(archive) as arrays:
        return arrays[name].ravel()
