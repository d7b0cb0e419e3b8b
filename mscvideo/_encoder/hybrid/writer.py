"""Searches and writes the channels of one hybrid frame."""

import functools
from typing import Any

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.loop_filter import Filter
from mscvideo._bitstream.hybrid.state import Picture
from mscvideo._bitstream.hybrid.transform import BASIS_BITS, bases
from mscvideo._encoder.hybrid.effort import Effort
from mscvideo._encoder.hybrid.filter_search import choose_filter
from mscvideo._encoder.hybrid.hole_filling import filled_codes
from mscvideo._encoder.hybrid.state import NODES, SEARCH, Search
from mscvideo._encoder.hybrid.tree_search import write_blocks
from mscvideo._jit import aligned
from mscvideo._jit.scratch import borrow


class HybridWriter:
    spare_blocks = NODES

    def __init__(
        self, planes: np.ndarray, hole_mask: np.ndarray, uncoded: np.ndarray, lambda_: float, effort: Effort
    ) -> None:
        """The error of the `uncoded` pixels does not count."""
        self._sources = [filled_codes(plane, hole_mask) for plane in planes]
        self._uncoded, self._lambda, self._effort = uncoded, lambda_, effort

    def write(self, coder: Coder, picture: Picture, channel: int) -> Filter | None:
        effort = self._effort
        with borrow(_new_memory, ()) as memory:
            memory["gain"], memory["step_bits"] = self._lambda**-0.5, float(picture.work["qstep"]) ** 2 / self._lambda
            memory["tree_effort"], memory["efforts"] = effort.tree, [effort.quiet, effort.trial, effort.final]
            search = Search(memory, self._sources[channel], self._uncoded, *_float_bases())
            write_blocks(coder, picture, search)
            return choose_filter(picture, search, effort.filter)


def _new_memory() -> Any:
    return aligned.zeros((), SEARCH)


@functools.cache
def _float_bases() -> tuple[np.ndarray, np.ndarray]:
    table = (bases() / (1 << BASIS_BITS)).astype(np.float32)
    return aligned.copy(table), aligned.copy(table.swapaxes(2, 3))
