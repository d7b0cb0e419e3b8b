"""Greedy Mumford-Shah region merging, with a constant-time estimate in place of the operator's real error.

Two regions merge if that costs less than the bits of their joint boundary. The cost is the lesser of two estimates:
the error that one plane for both would add, over lambda; and the bits that an interpolating operator would spend on
bridging the jumps along the boundary.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import root
from mscvideo._encoder.segmentation import initial_regions
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import f32, i64, lowest_bit
from mscvideo._jit.vectors import ROW_LANES, load, load_wide, store, to_bits, total, zeros


class MergeCosts(NamedTuple):
    """The model of what a merge saves and costs. Jumps are in multiples of sqrt(lambda)."""

    crack_bits: float = 1.1  # saved for each crack of the boundary
    boundary_bits: float = 4.0  # saved once: a start point or two junctions, and a segment's own value
    jump_bits: float = 2.2  # spent on each crack to bridge a jump of 1; infinite for an operator that cannot
    free_jump: float = 0.05  # this much of each jump is taken for noise, and costs nothing
    initial_region_jump: float = 0.33  # pixels that differ by less may start in one region: faster, and coarser
    crease_bits: float = 0.0  # spent on each crack to bridge a change of 1 in slope; it goes with the square root
    ridge: float = 8.0  # regularises the plane fit's slopes; a huge one fits constants
    bridging_handicap: float = 3.0  # in crack_bits a crack; puts merges that fit a plane before those that bridge


DEFAULT_COSTS = MergeCosts()
MAX_JUMP = 16.0  # the bits for bridging a jump hardly grow past this
MIN_LAMBDA = 1e-12  # avoids a division by zero
MAX_PASSES = 16  # over all edges; bounds the time, where merges keep making others worthwhile

# A heap entry is an integer: a priority in fixed point above an edge's number. Lower priorities merge first.
_EDGE_BITS, _FRACTION_BITS = 32, 24
_EDGE_MASK = (1 << _EDGE_BITS) - 1
_WHOLE_SHIFT = _EDGE_BITS + _FRACTION_BITS  # leaves the priority's whole part, which is 0 for a worthwhile merge
_MAX_PRIORITY = 2.0
# An entry whose priority has risen by more than 1/128 is queued again. Less is closer to greedy, and slower.
REQUEUE_MARGIN = 1 << _WHOLE_SHIFT - 7

_EDGES_PER_REGION = 3  # Euler's bound for a planar graph
_HEAP_ENTRIES_PER_EDGE = 4  # ample room: the heap holds each edge at most once

# A multiplicative hash of an edge's two regions
_HASH_PAIR, _HASH_MIX, _HASH_SHIFT = 0x9E3779B1, 0x2545F491, 20

# The columns of a region's moments: sums over its pixels, and the sum of squares that its plane explains. Each channel
# has its own F, FX and FY. The samples' sum of squares is not needed, since it cancels in every difference.
N, X, Y, XX, XY, YY, EXPLAINED, F, FX, FY = range(10)
_PER_CHANNEL = 3
_PLACES = np.arange(8, dtype=np.float32)


class _Graph(NamedTuple):
    """The region adjacency graph. An edge is the whole boundary between two regions."""

    moments: np.ndarray
    parents: np.ndarray  # the union-find forest of merged regions
    degree: np.ndarray  # the length of each region's list of half-edges
    head: np.ndarray  # each region's first half-edge; half-edge h belongs to edge h // 2
    next_half: np.ndarray  # the next half-edge of the same region
    ends: np.ndarray  # each half-edge's region
    length: np.ndarray  # of each edge, in cracks; 0 once it is gone
    jumps: np.ndarray  # of each edge: the sum of its cracks' billable jumps
    slots: np.ndarray  # a hash table of edges by their ends, with linear probing


def merge(planes: np.ndarray, uncoded: np.ndarray, lambda_: float, costs: MergeCosts = DEFAULT_COSTS) -> np.ndarray:
    """Segment float32 planes (channels, height, width). `lambda_` is in squared error a bit.

    Returns int32 labels, with -1 at `uncoded` pixels.
    """
    unit = max(lambda_, MIN_LAMBDA) ** 0.5
    jump = initial_regions.jumps(planes, uncoded, costs.jump_bits < np.inf)
    labels, count = initial_regions.label_regions(jump, uncoded, costs.initial_region_jump * unit)
    graph = _new_graph(count, len(planes))
    return _merge_labels(labels, graph, _build_graph(graph, labels, planes, jump, 1 / unit, costs), costs)


def merge_again(
    labels: np.ndarray, planes: np.ndarray, lambda_: float, borders: np.ndarray, costs: MergeCosts
) -> np.ndarray:
    """Merge connected segments, in place, by what is known of their boundaries.

    A row of `borders` has two labels, the bits of a piece of their contour, and the bits of bridging that piece.
    """
    graph, no_jumps = _new_graph(int(labels.max()) + 1, len(planes)), np.zeros((2, *labels.shape), np.float32)
    edges = _build_graph(graph, labels, planes, no_jumps, max(lambda_, MIN_LAMBDA) ** -0.5, costs)
    graph.length[:] = 0
    _add_borders(graph, borders)
    return _merge_labels(labels, graph, edges, costs._replace(crack_bits=1.0, jump_bits=1.0, crease_bits=0.0))


def _merge_labels(labels: np.ndarray, graph: _Graph, edges: int, costs: MergeCosts) -> np.ndarray:
    _merge(graph, edges, costs, np.empty(_HEAP_ENTRIES_PER_EDGE * len(graph.length), np.int64))
    _relabel(labels, graph.parents)
    return labels


def _new_graph(count: int, channels: int) -> _Graph:
    max_edges = _EDGES_PER_REGION * count + 1
    return _Graph(
        np.zeros((count, F + _PER_CHANNEL * channels)),
        np.arange(count, dtype=np.int32),
        np.zeros(count, np.int32),
        np.full(count, -1, np.int32),
        np.empty(2 * max_edges, np.int32),
        np.empty(2 * max_edges, np.int32),
        np.zeros(max_edges, np.float32),
        np.zeros(max_edges, np.float32),
        np.full(2 << max_edges.bit_length(), -1, np.int32),
    )


@step
def _slot(graph: _Graph, a: int, b: int) -> int:
    """Where the edge between two regions is in the hash table, or would be."""
    mask = len(graph.slots) - 1
    slot = (min(a, b) * _HASH_PAIR + max(a, b)) * _HASH_MIX >> _HASH_SHIFT & mask
    while graph.slots[slot] >= 0:
        edge = graph.slots[slot]
        one, other = graph.ends[2 * edge], graph.ends[2 * edge + 1]
        if (one == a and other == b) or (one == b and other == a):
            break
        slot = slot + 1 & mask
    return slot


@step
def _clear_slot(graph: _Graph, slot: int) -> None:
    """Empty a slot, and reinsert the edges after it, whose probing may have passed over it."""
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
    """Put a half-edge at the head of a region's list."""
    graph.ends[half], graph.next_half[half] = region, graph.head[region]
    graph.head[region] = half
    graph.degree[region] += 1


@step
def _add_cracks(graph: _Graph, edges: int, a: int, b: int, count: int, jumps: float) -> int:
    """Add `count` cracks to the edge between two regions, creating it if need be. Returns the number of edges."""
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
def _sum_run(row: np.ndarray, start: int, stop: int) -> tuple[float, float]:
    """The sum of the values, and of each times its place in the run. Less the first value, they suit float32."""
    first, count, whole = row[start], stop - start, stop - start & -8
    values = by_place = zeros(row)
    for place in range(0, whole, 8):
        rest = load(row, start + place) - first
        values, by_place = values + rest, by_place + rest * (load(view(_PLACES), 0) + f32(place))
    plain, weighted = np.float64(first) * count + total(values), first * (count * (count - 1) / 2) + total(by_place)
    for place in range(whole, count):
        plain, weighted = plain + (row[start + place] - first), weighted + (row[start + place] - first) * place
    return plain, weighted


@step
def _end_of_pair(row: np.ndarray, above: np.ndarray, x: int) -> int:
    """The first column at which either row's label changes."""
    own, other = row[x], above[x]
    while x + ROW_LANES <= len(row):
        changes = to_bits((load_wide(row, x) != own) | (load_wide(above, x) != other))
        if changes:
            return x + lowest_bit(changes)
        x += ROW_LANES
    while x < len(row) and row[x] == own and above[x] == other:
        x += 1
    return x


@step
def _add_run(sums: np.ndarray, planes: np.ndarray, y: int, start: int, stop: int, scale: float) -> None:
    """Add a horizontal run of pixels to a region's moments."""
    count, middle = stop - start, (start + stop - 1) / 2
    sums[N] += count
    sums[X] += count * middle
    sums[Y] += count * y
    sums[XX] += count * (middle * middle + (count * count - 1) / 12)
    sums[XY] += count * middle * y
    sums[YY] += count * y * y
    for channel in range(len(planes)):
        values, by_place = _sum_run(planes[channel, y], start, stop)
        sums[F + _PER_CHANNEL * channel] += values * scale
        sums[FX + _PER_CHANNEL * channel] += (values * start + by_place) * scale
        sums[FY + _PER_CHANNEL * channel] += values * y * scale


@step
def _billable_jump(jump: float, scale: float, costs: MergeCosts) -> float:
    """The part of a jump that costs bits to bridge, in multiples of sqrt(lambda)."""
    return min(max(jump * scale - costs.free_jump, 0.0), MAX_JUMP)


@kernel
def _build_graph(
    graph: _Graph, labels: np.ndarray, planes: np.ndarray, jump: np.ndarray, scale: float, costs: MergeCosts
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
                x = _end_of_pair(row, above, x)
                if other != label and min(other, label) >= 0:
                    jumps = 0.0
                    for column in range(begin, x):
                        jumps += _billable_jump(down[column], scale, costs)
                    edges = _add_cracks(graph, edges, label, other, x - begin, jumps)
            if label >= 0:
                _add_run(graph.moments[label], planes, y, start, x, scale)
                if start and row[start - 1] >= 0:
                    edges = _add_cracks(
                        graph, edges, label, row[start - 1], 1, _billable_jump(jump[0, y, start], scale, costs)
                    )
    return edges


@kernel
def _add_borders(graph: _Graph, borders: np.ndarray) -> None:
    graph, borders = view((graph, borders))
    for index in range(len(borders)):
        edge = graph.slots[_slot(graph, i64(borders[index, 0]), i64(borders[index, 1]))]
        graph.length[edge] += borders[index, 2]
        graph.jumps[edge] += borders[index, 3]


@step
def _slopes(sums: np.ndarray, at: int, ridge: float) -> tuple[float, float]:
    """Of one channel's plane."""
    x, y, f = sums[X] / sums[N], sums[Y] / sums[N], sums[at]
    xx, xy, yy = sums[XX] - x * sums[X] + ridge, sums[XY] - x * sums[Y], sums[YY] - y * sums[Y] + ridge
    fx, fy, inverse = sums[at + 1] - f * x, sums[at + 2] - f * y, 1 / (xx * yy - xy * xy)
    return (fx * yy - fy * xy) * inverse, (fy * xx - fx * xy) * inverse


@routine
def _crease(moments: np.ndarray, a: int, b: int, ridge: float) -> float:
    """The square root of the difference between two regions' slopes."""
    squares = 0.0
    for at in range(F, moments.shape[1], _PER_CHANNEL):
        one, other = _slopes(moments[a], at, ridge), _slopes(moments[b], at, ridge)
        squares += (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2
    return np.sqrt(np.sqrt(squares))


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
    for at in range(F, len(one), _PER_CHANNEL):
        f = one[at] + both * other[at]
        fx = one[at + 1] + both * other[at + 1] - f * x * inverse
        fy = one[at + 2] + both * other[at + 2] - f * y * inverse
        flat += f * f * inverse
        sloped += fx * fx * yy - 2 * fx * fy * xy + fy * fy * xx
    return flat + sloped / (xx * yy - xy * xy)


@step
def _heap_entry(graph: _Graph, edge: int, costs: MergeCosts) -> int:
    """The heap entry for merging along an edge. Its priority is below 1 if the merge saves more than it costs.

    The priority is the cost over the saving. If the operator can bridge jumps, the worthwhile merges are instead
    ordered by their cost for each crack, mapped to below 1.
    """
    a, b = graph.ends[2 * edge], graph.ends[2 * edge + 1]
    length_bits = costs.crack_bits * graph.length[edge]
    saving = length_bits + costs.boundary_bits
    apart = graph.moments[a, EXPLAINED] + graph.moments[b, EXPLAINED]
    added_error = apart - _explained(graph.moments, a, b, 1.0, costs.ridge)
    priority = added_error / saving
    if costs.jump_bits < np.inf:
        bridging_bits = costs.jump_bits * graph.jumps[edge]
        if costs.crease_bits and bridging_bits < min(added_error, saving):
            bridging_bits += costs.crease_bits * graph.length[edge] * _crease(graph.moments, a, b, costs.ridge)
        priority = min(priority, bridging_bits / saving)
        if priority < 1:
            order = min(added_error, bridging_bits + costs.bridging_handicap * length_bits) / length_bits
            priority = order / (1 + order)
    return i64(min(max(priority, 0.0), _MAX_PRIORITY) * (1 << _FRACTION_BITS)) << _EDGE_BITS | edge


@step
def _push(heap: np.ndarray, size: int, entry: int) -> int:
    """Add an entry to the binary heap, if its merge is worthwhile. Returns the heap's size."""
    if entry >> _WHOLE_SHIFT:  # the merge costs more than it saves
        return size
    at = size
    while at and heap[at - 1 >> 1] > entry:
        heap[at] = heap[at - 1 >> 1]
        at = at - 1 >> 1
    heap[at] = entry
    return size + 1


@step
def _pop(heap: np.ndarray, size: int) -> int:
    """Remove the heap's least entry. Returns the heap's size."""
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
    """Merge an edge's two regions. The one with fewer edges hands them to the other, and shared ones are added up."""
    kept, absorbed = graph.ends[2 * edge], graph.ends[2 * edge + 1]
    if graph.degree[kept] < graph.degree[absorbed]:
        kept, absorbed = absorbed, kept
    graph.parents[absorbed] = kept
    joint = _explained(graph.moments, kept, absorbed, 1.0, ridge)
    graph.moments[kept, EXPLAINED] = joint - graph.moments[absorbed, EXPLAINED]  # the loop below adds it back
    for column in range(graph.moments.shape[1]):
        graph.moments[kept, column] += graph.moments[absorbed, column]
    half = graph.head[absorbed]
    while half >= 0:
        next_half, moved, other = graph.next_half[half], half >> 1, graph.ends[half ^ 1]
        if graph.length[moved]:
            _clear_slot(graph, _slot(graph, absorbed, other))
            slot = _slot(graph, kept, other)
            if other == kept:
                graph.length[moved] = 0
            elif graph.slots[slot] >= 0:
                graph.length[graph.slots[slot]] += graph.length[moved]
                graph.jumps[graph.slots[slot]] += graph.jumps[moved]
                graph.length[moved] = 0
            else:
                _attach(graph, half, kept)
                graph.slots[slot] = moved
        half = next_half


@kernel
def _merge(graph: _Graph, edges: int, costs: MergeCosts, heap: np.ndarray) -> None:
    """Merge until no merge is worthwhile.

    A priority is updated only when it reaches the top of the heap. A further pass finds those that have fallen.
    """
    graph, heap = view((graph, heap))
    for region in range(len(graph.moments)):
        graph.moments[region, EXPLAINED] = _explained(graph.moments, region, region, 0.0, costs.ridge)
    for _ in range(MAX_PASSES):
        size = i64(0)
        for edge in range(edges):
            if graph.length[edge]:
                size = _push(heap, size, _heap_entry(graph, edge, costs))
        if not size:
            return
        while size:
            queued = heap[0]
            size = _pop(heap, size)
            edge = queued & _EDGE_MASK
            if graph.length[edge]:
                entry = _heap_entry(graph, edge, costs)
                if entry >> _WHOLE_SHIFT or entry > queued + REQUEUE_MARGIN:
                    size = _push(heap, size, entry)
                else:
                    _join(graph, edge, costs.ridge)


@kernel
def _relabel(labels: np.ndarray, parents: np.ndarray) -> None:
    labels, parents = view((labels, parents))
    for region in range(len(parents)):
        parents[region] = root(parents, region)
    for y in range(labels.shape[0] if len(parents) else 0):
        row = labels[y]
        for start in range(0, len(row), 8):
            if start + 8 <= len(row) and row[start] >= 0 and not to_bits(load(row, start) != row[start]):
                store(row, start, zeros(row) + parents[row[start]])
                continue
            for x in range(start, min(start + 8, len(row))):
                row[x] = parents[max(row[x], 0)] | -(row[x] < 0)  # -1 stays, with no branch
