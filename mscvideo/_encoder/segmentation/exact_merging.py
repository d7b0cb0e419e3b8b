"""The paper's Algorithm 1: greedy region merging, decided by the operator's real error."""

import heapq
from typing import NamedTuple, Protocol

import numpy as np


class Box(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int

    def joined(self, other: "Box") -> "Box":
        return Box(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))

    def window(self, margin: int = 0) -> tuple[slice, slice]:
        return slice(max(self.top - margin, 0), self.bottom + margin), slice(
            max(self.left - margin, 0), self.right + margin
        )


class Judge(Protocol):
    """The operator, as a black box."""

    margin: int | None  # how far from a boundary's box the segments' shapes matter to `increase`; None for no limit

    def increase(self, labels: np.ndarray, a: int, b: int, box: Box) -> float:
        """The squared error that joining two segments adds. `box` holds the pixels along their joint boundary."""

    def join(self, keep: int, lose: int) -> None: ...


class _Boundary(NamedTuple):
    length: int
    box: Box


def _boxes(groups: np.ndarray, count: int, first: np.ndarray, last: np.ndarray) -> list[Box]:
    """The box of each group. An item stretches from (y, x) in `first` to that in `last`."""
    low, high = np.full((2, count), 1 << 30), np.zeros((2, count), int)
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
    around: list[dict[int, _Boundary]] = [{} for _ in range(count)]
    for pair, length, box in zip(pairs.tolist(), lengths.tolist(), boxes, strict=True):
        a, b = divmod(pair, count)
        around[a][b] = around[b][a] = _Boundary(length, box)
    return around


def merge(labels: np.ndarray, judge: Judge, lambda_: float, overhead: float = 0.0) -> np.ndarray:
    """Join segments, cheapest first, while the error added for each crack saved is below `lambda_`.

    A boundary counts as `overhead` cracks longer than it is, for its start point and for what a segment stores.
    """
    labels, count = labels.copy(), int(labels.max()) + 1
    around, pixels = _boundaries(labels, count), np.array(np.nonzero(labels >= 0))
    extents = _boxes(labels[*pixels], count, pixels, pixels)
    prices: dict[tuple[int, int], float] = {}
    heap: list[tuple[float, int, int]] = []

    def offer(a: int, b: int, price: float | None = None) -> None:
        if price is None:
            price = judge.increase(labels, a, b, around[a][b].box) / (around[a][b].length + overhead)
        prices[a, b] = prices[b, a] = price
        if price < lambda_:
            heapq.heappush(heap, (price, min(a, b), max(a, b)))

    for a in range(count):
        for b in around[a]:
            if a < b:
                offer(a, b)
    while heap:
        price, keep, lose = heapq.heappop(heap)
        if lose not in around[keep] or price != prices[keep, lose]:
            continue
        del around[keep][lose], around[lose][keep]
        unchanged = {
            other: prices[own, other]
            for own, added in ((keep, lose), (lose, keep))
            for other, boundary in around[own].items()
            if judge.margin is not None and not (labels[boundary.box.window(judge.margin)] == added).any()
        }
        part = labels[extents[lose].window()]
        part[part == lose] = keep
        extents[keep] = extents[keep].joined(extents[lose])
        judge.join(keep, lose)
        for other, boundary in around[lose].items():
            del around[other][lose]
            if shared := around[keep].get(other):
                boundary = _Boundary(boundary.length + shared.length, boundary.box.joined(shared.box))
                unchanged.pop(other, None)
            around[keep][other] = around[other][keep] = boundary
        around[lose] = {}
        for other in around[keep]:
            offer(keep, other, unchanged.get(other))
    return labels
