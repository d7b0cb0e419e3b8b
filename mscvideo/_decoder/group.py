"""Decodes the packets of one group, by whichever method each names."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mscvideo._container.records import Chunk, Layout, Method
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._decoder.predictive import PredictiveDecoder
    from mscvideo._decoder.segments import SegmentsDecoder


class GroupDecoder:
    """A method's code is imported only when a packet needs it."""

    def __init__(self, layout: Layout, workers: Workers) -> None:
        self._layout, self._workers = layout, workers

    def decode(self, chunk: Chunk, out: np.ndarray, labels: np.ndarray | None = None) -> None:
        """Fill `out`, and `labels` with each pixel's segment if the frames have segments."""
        if chunk.method == Method.PREDICTIVE:
            self._predictive.decode(chunk, out)
        else:
            self._segments.decode(chunk, out, labels)

    @cached_property
    def _predictive(self) -> "PredictiveDecoder":
        from mscvideo._decoder.predictive import PredictiveDecoder

        return PredictiveDecoder(self._layout, self._workers)

    @cached_property
    def _segments(self) -> "SegmentsDecoder":
        from mscvideo._decoder.segments import SegmentsDecoder

        return SegmentsDecoder(self._layout, self._workers)
