"""Greedy Mumford-Shah region merging, with stand-ins for the operator's error that cost constant time.

A merge is worth its price when the error that it adds is below lambda times the bits that it saves. The error is the
growth of the plane fit's, or, if that is less, what an interpolating operator would spend on the jumps along the
lost boundary.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import root
from mscvideo._encoder.segmentation import initial_regions
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64


class Prices(NamedTuple):
    """In bits, and for jumps in multiples of sqrt(lambda)."""

    crack: float = 1.1
    boundary: float = 4.0  # a start or two junctions, and a segment's own value
    jump: float = 2.2  # bits a crack for bridging a unit jump; infinite for an operator that cannot
    noise: float = 0.05  # a jump this small is free
    weak: float = 0.33  # pixels that differ by less may start in one region
    ridge: float = 8.0  # holds the plane fit's slopes back; a huge one fits constants
    planar: float = 3.0  # merges go in the order of their plane fits, but for those that a jump makes this much cheaper


# The columns of a region's moments. Each channel has F, FX and FY; the sum of squares cancels in every difference.
N, X, Y, XX, XY, YY, FIT, F, FX, FY = range(10)
LARGEST_JUMP = 16.0  # past this, the bits for a jump hardly grow


class _Graph(NamedTuple):
    moments: np.ndarray
    parents: np.ndarray
    degree: np.ndarray
    head: np.ndarray  # each region's first half-edge; half-edge h belongs to edge h // 2
    following: np.ndarray  # the next half-edge of the same region
    ends: np.ndarray  # each half-edge's region
    length: np.ndarray  # of each edge, in cracks; 0 once it is gone
    jumps: np.ndarray
    slots: np.ndarray  # a hash table of edges, by their ends


def merge(planes: np.ndarray, hole_mask: np.ndarray, weight: float, prices: Prices = Prices()) -> np.ndarray:  # noqa: B008
    """Segment float32 planes (channels, height, width). `weight` is lambda, in squared error a bit.

    Returns int32 labels, with -1 in holes.
    """
    unit = max(weight, 1e-12) ** 0.5
    jump = initial_regions.jumps(planes, hole_mask, prices.jump < np.inf)
    labels, count = initial_regions.zones(jump, hole_mask, prices.weak * unit)
    most = 3 * count + 1  # a planar graph has no more edges
    graph = _Graph(
        np.zeros((count, F + 3 * len(planes))),
        np.arange(count, dtype=np.int32),
        np.zeros(count, np.int32),
        np.full(count, -1, np.int32),
        np.empty(2 * most, np.int32),
        np.empty(2 * most, np.int32),
        np.zeros(most, np.int32),
        np.zeros(most, np.float32),
        np.full(2 << most.bit_length(), -1, np.int32),
    )
    edges = _measure(graph, labels, planes, jump, 1 / unit, prices)
    _merge(graph, edges, prices, np.empty(4 * most, np.int64))
    _relabel(labels, graph.parents)
    return labels


@step
def _slot(graph: _Graph, a: int, b: int) -> int:
    """Where the edge between two regions is in the hash table, or would be."""
    mask = len(graph.slots) - 1
    slot = (min(a, b) * 0x9E3779B1 + max(a, b)) * 0x2545F491 >> 20 & mask
    while graph.slots[slot] >= 0:
        edge = graph.slots[slot]
        one, other = graph.ends[2 * edge], graph.ends[2 * edge + 1]
        if (one == a and other == b) or (one == b and other == a):
            break
        slot = slot + 1 & mask
    return slot


@step
def _unlist(graph: _Graph, slot: int) -> None:
    """Empty a slot, and put back the edges after it, which may have been pushed past it."""
    mask = len(graph.slots) - 1
    graph.slots[slot] = -1
    slot = slot + 1 & mask
    while graph.slots[slot] >= 0:
        edge = graph.slots[slot]
        graph.slots[slot] = -1
        graph.slots[_slot(graph, graph.ends[2 * edge], graph.ends[2 * edge + 1])] = edge
        slot = slot + 1 & mask


@step
def _attach(graph: _Graph, half: int, region: int) -> None:
    graph.ends[half], graph.following[half] = region, graph.head[region]
    graph.head[region] = half
    graph.degree[region] += 1


@step
def _add_cracks(graph: _Graph, edges: int, a: int, b: int, count: int, jumps: float) -> int:
    slot = _slot(graph, a, b)
    if graph.slots[slot] < 0:
        graph.slots[slot] = edges
        _attach(graph, 2 * edges, a)
        _attach(graph, 2 * edges + 1, b)
        edges += 1
    graph.length[graph.slots[slot]] += count
    graph.jumps[graph.slots[slot]] += jumps
    return edges


@step
def _add_run(sums: np.ndarray, planes: np.ndarray, y: int, start: int, stop: int, scale: float) -> None:
    count, middle = stop - start, (start + stop - 1) / 2
    sums[N] += count
    sums[X] += count * middle
    sums[Y] += count * y
    sums[XX] += count * (middle * middle + (count * count - 1) / 12)
    sums[XY] += count * middle * y
    sums[YY] += count * y * y
    for channel in range(len(planes)):
        plain = stacked = 0.0
        for x in range(start, stop):
            plain += planes[channel, y, x]
            stacked += plain
        sums[F + 3 * channel] += plain * scale
        sums[FX + 3 * channel] += (plain * stop - stacked) * scale
        sums[FY + 3 * channel] += plain * y * scale


@step
def _price(jump: float, scale: float, prices: Prices) -> float:
    return min(max(jump * scale - prices.noise, 0.0), LARGEST_JUMP)


@kernel
def _measure(
    graph: _Graph, labels: np.ndarray, planes: np.ndarray, jump: np.ndarray, scale: float, prices: Prices
) -> int:
    """Fill in the graph, with values in multiples of sqrt(lambda). Returns the number of edges."""
    graph, labels, planes, jump = view((graph, labels, planes, jump))
    height, width = labels.shape
    edges = i64(0)
    for y in range(height):
        row, above, down, x = labels[y], labels[max(y - 1, 0)], jump[1, y], 0
        while x < width:
            start, label = x, row[x]
            while x < width and row[x] == label:
                other, begin = above[x], x
                while x < width and row[x] == label and above[x] == other:
                    x += 1
                if other != label and min(other, label) >= 0:
                    jumps = 0.0
                    for column in range(begin, x):
                        jumps += _price(down[column], scale, prices)
                    edges = _add_cracks(graph, edges, label, other, x - begin, jumps)
            if label >= 0:
                _add_run(graph.moments[label], planes, y, start, x, scale)
                if start and row[start - 1] >= 0:
                    edges = _add_cracks(
                        graph, edges, label, row[start - 1], 1, _price(jump[0, y, start], scale, prices)
                    )
    return edges


@routine
def _explained(moments: np.ndarray, a: int, b: int, both: float, ridge: float) -> float:
    """The sum of squares that a plane explains on region a, and on b as well if `both` is 1."""
    one, other = moments[a], moments[b]
    inverse = 1 / (one[N] + both * other[N])
    x, y = one[X] + both * other[X], one[Y] + both * other[Y]
    # The ridge keeps the fit defined on a line, and a tiny region from passing a jump off as a slope.
    xx = one[XX] + both * other[XX] - x * x * inverse + ridge
    yy = one[YY] + both * other[YY] - y * y * inverse + ridge
    xy = one[XY] + both * other[XY] - x * y * inverse
    flat = sloped = 0.0
    for at in range(F, len(one), 3):
        f = one[at] + both * other[at]
        fx = one[at + 1] + both * other[at + 1] - f * x * inverse
        fy = one[at + 2] + both * other[at + 2] - f * y * inverse
        flat += f * f * inverse
        sloped += fx * fx * yy - 2 * fx * fy * xy + fy * fy * xx
    return flat + sloped / (xx * yy - xy * xy)


@step
def _entry(graph: _Graph, edge: int, prices: Prices) -> int:
    """A heap entry: the merge's cost over its saving, in fixed point, above the edge's number."""
    a, b = graph.ends[2 * edge], graph.ends[2 * edge + 1]
    length = prices.crack * graph.length[edge]
    saving = length + prices.boundary
    growth = graph.moments[a, FIT] + graph.moments[b, FIT] - _explained(graph.moments, a, b, 1.0, prices.ridge)
    cost = growth / saving
    if prices.jump < np.inf:
        bridged = prices.jump * graph.jumps[edge]
        cost = min(cost, bridged / saving)
        if cost < 1:
            order = min(growth, bridged + prices.planar * length) / length
            cost = order / (1 + order)
    return i64(min(max(cost, 0.0), 2.0) * (1 << 24)) << 32 | edge


@step
def _push(heap: np.ndarray, size: int, entry: int) -> int:
    if entry >> 56:  # it costs more than it saves
        return size
    at = size
    while at and heap[at - 1 >> 1] > entry:
        heap[at] = heap[at - 1 >> 1]
        at = at - 1 >> 1
    heap[at] = entry
    return size + 1


@step
def _drop_first(heap: np.ndarray, size: int) -> int:
    size -= 1
    entry, at = heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += heap[child + 1] < heap[child]
        if heap[child] >= entry:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = entry
    return size


@step
def _join(graph: _Graph, edge: int, ridge: float) -> None:
    """Hand the edges of the region that has fewer to the other, adding up those that they share."""
    keep, lose = graph.ends[2 * edge], graph.ends[2 * edge + 1]
    if graph.degree[keep] < graph.degree[lose]:
        keep, lose = lose, keep
    graph.parents[lose] = keep
    graph.moments[keep, FIT] = _explained(graph.moments, keep, lose, 1.0, ridge) - graph.moments[lose, FIT]
    for column in range(graph.moments.shape[1]):
        graph.moments[keep, column] += graph.moments[lose, column]
    half = graph.head[lose]
    while half >= 0:
        following, moved, other = graph.following[half], half >> 1, graph.ends[half ^ 1]
        if graph.length[moved]:
            _unlist(graph, _slot(graph, lose, other))
            slot = _slot(graph, keep, other)
            if other == keep:
                graph.length[moved] = 0
            elif graph.slots[slot] >= 0:
                graph.length[graph.slots[slot]] += graph.length[moved]
                graph.jumps[graph.slots[slot]] += graph.jumps[moved]
                graph.length[moved] = 0
            else:
                _attach(graph, half, keep)
                graph.slots[slot] = moved
        half = following


@kernel
def _merge(graph: _Graph, edges: int, prices: Prices, heap: np.ndarray) -> None:
    """Costs are brought up to date only as they reach the top of the heap, so passes repeat until none has fallen."""
    graph, heap = view((graph, heap))
    for region in range(len(graph.moments)):
        graph.moments[region, FIT] = _explained(graph.moments, region, region, 0.0, prices.ridge)
    for _ in range(16):
        size = i64(0)
        for edge in range(edges):
            if graph.length[edge]:
                size = _push(heap, size, _entry(graph, edge, prices))
        if not size:
            return
        while size:
            listed = heap[0]
            size = _drop_first(heap, size)
            edge = listed & 0xFFFFFFFF
            if graph.length[edge]:
                entry = _entry(graph, edge, prices)
                if entry >> 56 or entry > listed + (1 << 49):
                    size = _push(heap, size, entry)
                else:
                    _join(graph, edge, prices.ridge)


@kernel
def _relabel(labels: np.ndarray, parents: np.ndarray) -> None:
    labels, parents = view((labels, parents))
    for region in range(len(parents)):
        parents[region] = root(parents, region)
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            if labels[y, x] >= 0:
                labels[y, x] = parents[labels[y, x]]
