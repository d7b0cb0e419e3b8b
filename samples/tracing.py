"""Records every decision that the decoder's context models make."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import numba
import numpy as np

from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.priors.model import Model

TRACE_BYTES = 1 << 27


class Trace(NamedTuple):
    """One stream's decisions."""

    model: str
    words: np.ndarray  # for each decision: the number of features, the head, the bit, and the features' rows
    weights: np.ndarray  # as the stream leaves them


@contextlib.contextmanager
def tracing() -> Iterator[list[Trace]]:
    """On leaving, the list holds the streams that were read meanwhile. Decode with one thread."""
    traces: list[Trace] = []
    opened, reader = [], streams.reader

    def tracing_reader(data: bytes, model: Model, *rest: Any) -> Coder:
        coder, start = reader(data, model, *rest), len(data) // 2 * 2 + 64
        room = np.zeros(TRACE_BYTES, np.uint8)
        room[: len(data)], coder.state["trace"] = coder.data, start
        opened.append((model.name, start, coder._replace(data=room)))
        return opened[-1][2]

    with mock.patch.object(streams, "reader", tracing_reader):
        yield traces
    for name, start, coder in opened:
        traces.append(Trace(name, coder.data[start : coder.state["trace"]].view("<u2").copy(), coder.weights))


@numba.njit
def decision_starts(words: np.ndarray) -> np.ndarray:
    starts, at = [], 0
    while at < len(words):
        starts.append(at)
        at += 3 + words[at]
    return np.array(starts)
