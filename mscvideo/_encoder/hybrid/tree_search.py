"""Chooses each tree's splits by dynamic programming, and then searches its blocks again as it writes them.

A node can be reached by several orders of splits. It is searched once, under the neighbours that it has then, and that
result stands for the others. The second search, of the chosen blocks alone, is the more thorough and the exact one.
"""

from typing import Any

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.picture import start_picture
from mscvideo._bitstream.hybrid.state import (
    CELL,
    INTER,
    LAYERS,
    ORIGIN,
    SIDES,
    SPLIT_COLUMNS,
    SPLIT_ROWS,
    STRIDE,
    TREE,
    UNSPLIT,
    Block,
    Picture,
    mark_cells,
    node_number,
    side_class,
)
from mscvideo._bitstream.hybrid.syntax import code_split, describe_node
from mscvideo._bitstream.hybrid.tree import code_block, half, next_block, put_block, start_tree
from mscvideo._encoder.hybrid.block_search import search_block
from mscvideo._encoder.hybrid.effort import NEVER
from mscvideo._encoder.hybrid.state import FINAL, NODES, QUIET, TRIAL, Search, error_at, float_zeros, take_bits
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import f32, i64
from mscvideo._jit.vectors import ROW_LANES, load_wide, store_wide, to_float, total

_CELL_NOISE_BITS, _MEAN_NOISE_BITS = 1, 3  # error up to this in a cell, or in the mean of 4 x 4 cells, is noise
_LARGE_SIDE = 32  # a larger square may be searched as parts first


@routine
def _load_tree(picture: Picture, search: Search, left: int, top: int) -> None:
    memory, height, width = search.memory, search.source.shape[0], search.source.shape[1]
    target, valid = view(memory.target), view(memory.valid)
    rows, columns = min(TREE, picture.work.height - top), min(TREE, picture.work.width - left)
    inside = min(columns, width - left)
    for y in range(-1, rows + 1):
        row, start = min(max(top + y, 0), height - 1), ORIGIN + y * STRIDE
        line, ignored, targets, valids = (
            search.source[row][left:],
            search.ignored[row][left:],
            target[start:],
            valid[start:],
        )
        for x in range(inside):
            targets[x], valids[x] = line[x], -i64(top + y < height and not ignored[x])
        for x in range(inside, columns + 1):
            targets[x], valids[x] = line[min(x, width - left - 1)], 0
        target[start - 1] = search.source[row, max(left - 1, 0)]
    scale = f32(memory.gain / 2)
    for y in range(rows):
        for at in range(ORIGIN + y * STRIDE, ORIGIN + y * STRIDE + columns, ROW_LANES):
            across, down = (
                load_wide(target, at + 1) - load_wide(target, at - 1),
                load_wide(target, at + STRIDE) - load_wide(target, at - STRIDE),
            )
            store_wide(view(memory.across), at, to_float(across & load_wide(valid, at)) * scale)
            store_wide(view(memory.down), at, to_float(down & load_wide(valid, at)) * scale)


@step
def _block_of(picture: Picture, node: int) -> Block:
    """The picture's last blocks are the nodes'."""
    return picture.blocks[len(picture.blocks) - NODES + node]


@step
def _shape_of(block: Block) -> int:
    return side_class(block.width) * SIDES + side_class(block.height)


@routine
def _remember(picture: Picture, search: Search, block: Block) -> None:
    """Keep what the picture holds in a node as the node's best."""
    pixels, cells = view(search.memory.node_pixels)[_shape_of(block)], view(search.memory.node_cells)[_shape_of(block)]
    for y in range(block.y, block.y + block.height):
        source, out = picture.codes[y * picture.work.width + block.x :], pixels[y % TREE * TREE + block.x % TREE :]
        if block.width >= ROW_LANES:
            for x in range(0, block.width, ROW_LANES):
                store_wide(out, x, load_wide(source, x))
        else:
            for x in range(block.width):
                out[x] = source[x]
    for y in range(block.y // CELL, (block.y + block.height) // CELL):
        for x in range(block.x // CELL, (block.x + block.width) // CELL):
            cells[y % (TREE // CELL), x % (TREE // CELL)] = picture.cells[y, x]


@routine
def _recall(picture: Picture, search: Search, block: Block) -> None:
    pixels, cells = view(search.memory.node_pixels)[_shape_of(block)], view(search.memory.node_cells)[_shape_of(block)]
    put_block(picture, block, pixels, block.y % TREE * TREE + block.x % TREE, TREE)
    for y in range(block.y // CELL, (block.y + block.height) // CELL):
        for x in range(block.x // CELL, (block.x + block.width) // CELL):
            picture.cells[y, x] = cells[y % (TREE // CELL), x % (TREE // CELL)]


@routine
def _map_mendable_error(search: Search, block: Block) -> None:
    """Note in `mendable` where the best block's error stands out from noise."""
    memory = search.memory
    lanes, scale = view(memory.lanes), memory.gain**2
    for x in range(0, block.width, ROW_LANES):
        sums = float_zeros()
        for y in range(0, block.height, CELL):
            squares, cells = (
                float_zeros(),
                view(memory.mendable)[(block.y + y) % TREE // CELL][(block.x + x) % TREE // CELL :],
            )
            for row in range(y, y + CELL):
                error = error_at(search, block, view(memory.best_pixels), x, row)
                squares, sums = squares + error * error, sums + error
            store_wide(lanes, 0, squares)
            for at in range(0, min(ROW_LANES, block.width - x), CELL):
                cells[at // CELL] = max(
                    (lanes[at] + lanes[at + 1] + lanes[at + 2] + lanes[at + 3]) * scale - _CELL_NOISE_BITS, 0
                )
            if y % ROW_LANES == ROW_LANES - CELL:
                cells[0] += max(total(sums) ** 2 * scale / ROW_LANES**2 - _MEAN_NOISE_BITS, 0)
                sums = float_zeros()


@routine
def _mendable_error(search: Search, block: Block) -> float:
    found, left, top = 0.0, block.x % TREE // CELL, block.y % TREE // CELL
    for row in range(top, top + block.height // CELL):
        for column in range(left, left + block.width // CELL):
            found += view(search.memory.mendable)[row, column]
    return found


@routine
def _open_node(picture: Picture, search: Search, depth: int, rectangle: tuple[int, int, int, int]) -> None:
    """A node that is likely to be split is deferred: its parts come first, and may rule out searching it whole."""
    memory, number, effort = search.memory, node_number(*rectangle), search.memory.tree_effort
    node, block = view(memory.nodes)[number], _block_of(picture, number)
    block.x, block.y, block.width, block.height = rectangle
    view(memory.path)[depth] = number
    node.visited, node.deferred, node.stage, node.split, node.mendable = 1, 0, 0, UNSPLIT, NEVER
    node.cost = node.whole_cost = node.potential = node.spent = NEVER
    node.in_picture = 0
    parent = view(memory.nodes)[view(memory.path)[max(depth - 1, 0)]]
    for index in range(4):
        view(node.vectors)[index] = view(parent.vectors)[index] if depth else 0
    if depth:
        aspect, error = abs(side_class(block.width) - side_class(block.height)), _mendable_error(search, block)
        large = aspect == 0 and block.width > _LARGE_SIDE
        node.deferred = error > effort.split_potential if aspect == 1 else large and error > effort.busy_error
        merged = not (parent.deferred or _block_of(picture, view(memory.path)[depth - 1]).layers)
        node.mendable = error if merged else NEVER


@routine
def _search_whole(coder: Coder, picture: Picture, search: Search, number: int) -> None:
    memory, block = search.memory, _block_of(picture, number)
    node = view(memory.nodes)[number]
    describe_node(picture, block)
    search_block(
        coder,
        picture,
        search,
        block,
        picture.blocks[0],
        QUIET if node.mendable < memory.tree_effort.quiet_error else TRIAL,
    )
    picture.blocks[len(picture.blocks) - NODES + number] = memory.best
    code_split(coder, picture, block, UNSPLIT)
    _map_mendable_error(search, block)
    node.whole_cost, node.mendable = memory.best_cost + take_bits(coder), _mendable_error(search, block)
    node.potential = node.whole_cost - memory.best_error + node.mendable
    node.potential -= memory.tree_effort.pixel_potential * block.width * block.height
    if node.whole_cost < node.cost:
        node.cost, node.in_picture, view(picture.work.splits)[number] = node.whole_cost, 1, UNSPLIT
        put_block(picture, block, view(memory.best_pixels), ORIGIN, STRIDE)
        mark_cells(picture, block, len(picture.blocks) - NODES + number)


@step
def _next_option(search: Search, node: Any, block: Block) -> int:
    """The next way of coding a node that is worth a search, or -1. The split across its long side goes first."""
    effort, wide = search.memory.tree_effort, side_class(block.width) - side_class(block.height)
    first, second = (SPLIT_COLUMNS, SPLIT_ROWS) if wide > 0 else (SPLIT_ROWS, SPLIT_COLUMNS)
    order = (
        (UNSPLIT, first, second)
        if not node.deferred
        else (first, UNSPLIT, second)
        if wide
        else (first, second, UNSPLIT)
    )
    while node.stage < len(order):
        split = order[node.stage]
        node.stage += 1
        if split == UNSPLIT:
            if not node.deferred or node.whole_cost < node.cost:
                return split
            node.potential = 0
        elif (block.height if split == SPLIT_ROWS else block.width) > CELL and (split == first or effort.both_ways):
            if split == first or not wide:
                if node.potential > effort.split_potential:
                    return split
            elif abs(wide) < effort.max_aspect and node.potential > effort.thin_potential:
                return split
    return -1


@routine
def _close_split(picture: Picture, search: Search, number: int) -> None:
    nodes, block = view(search.memory.nodes), _block_of(picture, number)
    node = nodes[number]
    if node.deferred and node.potential == NEVER and node.parts_done == 2:
        parts = nodes[node_number(*half(block, node.split, False))], nodes[node_number(*half(block, node.split, True))]
        node.whole_cost = min(
            node.whole_cost, parts[0].whole_cost + parts[1].whole_cost - search.memory.tree_effort.merge_bits
        )
    if node.spent < node.cost:
        node.cost, node.in_picture, view(picture.work.splits)[number] = node.spent, 1, node.split
    node.split = UNSPLIT


@routine
def _search_tree(coder: Coder, picture: Picture, search: Search, left: int, top: int) -> None:
    """Fill `splits`. The recursion is unrolled along `path`."""
    nodes, path, depth = view(search.memory.nodes), view(search.memory.path), 0
    _open_node(
        picture, search, 0, (left, top, min(TREE, picture.work.width - left), min(TREE, picture.work.height - top))
    )
    while True:
        node, block = nodes[path[depth]], _block_of(picture, path[depth])
        if node.split == UNSPLIT:
            option = _next_option(search, node, block)
            if option == UNSPLIT:
                _search_whole(coder, picture, search, path[depth])
            elif option > UNSPLIT:
                if node.in_picture and depth:
                    _remember(picture, search, block)
                describe_node(picture, block)
                code_split(coder, picture, block, option)
                node.split, node.spent, node.parts_done, node.in_picture = option, take_bits(coder), 0, 0
                mark_cells(picture, block, 0)
            else:
                if not depth:
                    break
                if not node.in_picture:
                    _recall(picture, search, block)
                elif search.memory.tree_effort.both_ways:  # another order of splits may reach it
                    _remember(picture, search, block)
                depth -= 1
                nodes[path[depth]].spent += node.cost
        elif node.parts_done < 2 and node.spent < node.cost:
            rectangle = half(block, node.split, node.parts_done == 1)
            node.parts_done += 1
            if nodes[node_number(*rectangle)].visited:
                node.spent += nodes[node_number(*rectangle)].cost
                _recall(picture, search, _block_of(picture, node_number(*rectangle)))
            else:
                depth += 1
                _open_node(picture, search, depth, rectangle)
        else:
            _close_split(picture, search, path[depth])
    mark_cells(picture, _block_of(picture, path[0]), 0)
    if (
        view(picture.work.splits)[path[0]] == UNSPLIT
        and nodes[path[0]].potential <= search.memory.tree_effort.split_potential
    ):
        nodes[path[0]].visited = 0  # it had no parts
        return
    for number in range(NODES):
        nodes[number].visited = 0


@routine
def _write_block(coder: Coder, picture: Picture, search: Search) -> None:
    """Search the tree's next block again, under its real neighbours, and write it."""
    work, memory, block = picture.work, search.memory, next_block(coder, picture)
    number = node_number(block.x, block.y, block.width, block.height)
    earlier = _block_of(picture, number)
    quiet = earlier.kind == INTER and not (earlier.layers or earlier.changed)
    quiet &= view(memory.nodes)[number].mendable < memory.tree_effort.quiet_error
    coder.state.measuring = 1
    search_block(coder, picture, search, block, earlier, QUIET if quiet else FINAL)
    coder.state.measuring, picture.blocks[work.block_count] = 0, memory.best
    for layer in range(LAYERS):
        view(work.counts)[layer] = view(memory.best_counts)[layer]
        for index in range(view(memory.best_counts)[layer]):
            view(work.levels)[layer, index] = view(memory.best_levels)[layer, index]
    code_block(coder, picture, block)


@kernel
def write_blocks(coder: Coder, picture: Picture, search: Search) -> None:
    coder, picture, search = view((coder, picture, search))
    start_picture(picture)
    for top in range(0, picture.work.height, TREE):
        for left in range(0, picture.work.width, TREE):
            _load_tree(picture, search, left, top)
            coder.state.measuring = 1
            _search_tree(coder, picture, search, left, top)
            coder.state.measuring = 0
            start_tree(picture, left, top)
            while picture.work.pending_count:
                _write_block(coder, picture, search)
