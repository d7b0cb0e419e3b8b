"""Finds the paper's operators. A name in `OPERATORS` is a module here, whose `OPERATOR` is one of two kinds."""

import importlib
from typing import Protocol

import numpy as np

from mscvideo._bitstream.operators.inpainting import Inpainting


class Approximation(Protocol):
    """An operator that stores a function for each segment, and has no mask. Planes are (channels, height, width)."""

    @property
    def terms(self) -> int:
        """The numbers that it stores for each segment and channel. One is taken to be a constant."""

    def encode(self, planes: np.ndarray, labels: np.ndarray, backend: str) -> bytes: ...

    def decode(self, data: bytes, labels: np.ndarray, channels: int, top: int, backend: str) -> np.ndarray:
        """Returns int32 codes from 0 to `top`, and 0 in holes."""

    def sums(self, planes: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """A row for each segment. Those of two segments add up to their union's."""

    def error(self, sums: np.ndarray) -> float:
        """The squared error on a segment, from its row."""


def operator(name: str) -> Inpainting | Approximation:
    return importlib.import_module(f"mscvideo._bitstream.operators.{name}").OPERATOR
