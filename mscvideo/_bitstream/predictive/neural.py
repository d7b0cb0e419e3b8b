"""What the dense and deep models add to the full and extended ones: perceptrons that start from priors."""

import functools
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.perceptron import Perceptrons, Schedule, new_perceptrons
from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._bitstream.predictive.wavefront import Wavefront
from mscvideo._jit.vectors import zero_rows

ARCHIVE = Path(__file__).parents[1] / "priors" / "perceptrons.npz"


class Design(NamedTuple):
    name: str  # of its priors in the archive
    perceptrons: int
    widths: tuple[int, ...]  # of the inputs and the layers
    schedule: Schedule
    network_rate: int  # the learning rate of the network of contexts

    @property
    def size(self) -> int:
        """The weights of one perceptron."""
        return sum(rows * columns for rows, columns in pairwise(self.widths))


DESIGNS = {
    SampleModel.DENSE: Design("dense", 1, (64, 32, 32, 32), Schedule(64, 20, 100, 1000), 20),
    SampleModel.DEEP: Design("deep", 4, (128, 64, 32, 32), Schedule(32, 10, 15, 500), 14),
}


class Neural(NamedTuple):
    nets: Perceptrons
    network_rate: int
    errors: np.ndarray  # a plane of prediction errors, with a wider range than the full model's
    known: np.ndarray  # [input, lane]: what the inputs of a step's decisions are made from
    scratch: np.ndarray


def new_neural(wavefront: Wavefront, design: Design) -> Neural:
    nets = new_perceptrons(design.widths, priors(design.name), design.schedule)
    known, scratch = zero_rows(design.widths[0], np.int32), zero_rows(2, np.int32)
    return Neural(nets, design.network_rate, wavefront.new_plane(np.int16), known, scratch)


@functools.cache
def priors(name: str) -> np.ndarray:
    """A row of weights for each perceptron: its layers' matrices in turn, each with a row for each input."""
    with np.load(ARCHIVE) as arrays:
        return arrays[name]
