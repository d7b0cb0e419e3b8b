"""The paper's Algorithm 1: greedy region merging, decided by the operator's real error."""

import heapq
from typing import NamedTuple, Protocol

import numpy as np

_FAR = 1 << 30  # beyond any coordinate


class Box(NamedTuple):
    """A bounding box. `bottom` and `right` are exclusive."""

    top: int
    left: int
    bottom: int
    right: int

    def joined(self, other: "Box") -> "Box":
        return Box(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))

    def window(self, margin: int = 0) -> tuple[slice, slice]:
        """The rows and columns of the box, widened by `margin`."""
        rows = slice(max(self.top - margin, 0), self.bottom + margin)
        return rows, slice(max(self.left - margin, 0), self.right + margin)


class ExactMergeCost(Protocol):
    """An operator's error, which merging treats as a black box."""

    margin: int | None  # `added_error` looks at most this far beyond the box; None for no limit

    def added_error(self, labels: np.ndarray, a: int, b: int, box: Box) -> float:
        """The squared error that joining two segments adds. `box` holds the pixels along their joint boundary."""

    def join(self, kept: int, absorbed: int) -> None:
        """Note that one segment has become a part of another."""


class _Boundary(NamedTuple):
    length: int  # in cracks
    box: Box


def _boxes(groups: np.ndarray, count: int, first: np.ndarray, last: np.ndarray) -> list[Box]:
    """Each group's bounding box. Item i spans from the (y, x) in `first[:, i]` to that in `last[:, i]`."""
    low, high = np.full((2, count), _FAR), np.zeros((2, count), int)
    for axis in range(2):
        np.minimum.at(low[axis], groups, first[axis])
        np.maximum.at(high[axis], groups, last[axis] + 1)
    return [Box(*row) for row in np.vstack([low, high]).T.tolist()]


def _boundaries(labels: np.ndarray, count: int) -> list[dict[int, _Boundary]]:
    """For each segment, the boundary that it shares with each neighbour."""
    across, down = np.argwhere(labels[:, :-1] != labels[:, 1:]), np.argwhere(labels[:-1] != labels[1:])
    first, last = np.vstack([across, down]).T, np.vstack([across + (0, 1), down + (1, 0)]).T
    low, high = np.sort([labels[*first], labels[*last]], axis=0).astype(int)
    inner = low >= 0
    pairs, groups, lengths = np.unique((low * count + high)[inner], return_inverse=True, return_counts=True)
    boxes = _boxes(groups, len(pairs), first[:, inner], last[:, inner])
    boundaries: list[dict[int, _Boundary]] = [{} for _ in range(count)]
    for pair, length, box in zip(pairs.tolist(), lengths.tolist(), boxes, strict=True):
        a, b = divmod(pair, count)
        boundaries[a][b] = boundaries[b][a] = _Boundary(length, box)
    return boundaries


def merge(labels: np.ndarray, cost: ExactMergeCost, lambda_: float, overhead: float = 0.0) -> np.ndarray:
    """Join segments, cheapest first, while the error added for each crack saved is below `lambda_`.

    A boundary counts as `overhead` cracks longer than it is, for its start point and for what a segment stores.
    """
    labels, count = labels.copy(), int(labels.max()) + 1
    boundaries, pixels = _boundaries(labels, count), np.array(np.nonzero(labels >= 0))
    extents = _boxes(labels[*pixels], count, pixels, pixels)
    pair_lambdas: dict[tuple[int, int], float] = {}  # the least lambda at which each pair would merge
    heap: list[tuple[float, int, int]] = []

    def update(a: int, b: int, pair_lambda: float | None = None) -> None:
        if pair_lambda is None:
            pair_lambda = cost.added_error(labels, a, b, boundaries[a][b].box) / (boundaries[a][b].length + overhead)
        pair_lambdas[a, b] = pair_lambdas[b, a] = pair_lambda
        if pair_lambda < lambda_:
            heapq.heappush(heap, (pair_lambda, min(a, b), max(a, b)))

    for a in range(count):
        for b in boundaries[a]:
            if a < b:
                update(a, b)
    while heap:
        pair_lambda, kept, absorbed = heapq.heappop(heap)
        if absorbed not in boundaries[kept] or pair_lambda != pair_lambdas[kept, absorbed]:
            continue  # the entry is out of date
        del boundaries[kept][absorbed], boundaries[absorbed][kept]
        # A boundary keeps its lambda if the merge adds no pixel within the margin around it.
        unchanged = {
            other: pair_lambdas[own, other]
            for own, added in ((kept, absorbed), (absorbed, kept))
            for other, boundary in boundaries[own].items()
            if cost.margin is not None and not (labels[boundary.box.window(cost.margin)] == added).any()
        }
        part = labels[extents[absorbed].window()]
        part[part == absorbed] = kept
        extents[kept] = extents[kept].joined(extents[absorbed])
        cost.join(kept, absorbed)
        for other, boundary in boundaries[absorbed].items():
            del boundaries[other][absorbed]
            if shared := boundaries[kept].get(other):
                boundary = _Boundary(boundary.length + shared.length, boundary.box.joined(shared.box))
                unchanged.pop(other, None)
            boundaries[kept][other] = boundaries[other][kept] = boundary
        boundaries[absorbed] = {}
        for other in boundaries[kept]:
            update(kept, other, unchanged.get(other))
    return labels
