"""What the corrections of one grid level are coded with, and the activity that they leave around them."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.operators.multiscale.grids import FULL_MASS, Grids, node, node_step
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.vectors import load, store

# A correction adds to the activity around it on its own level and on the next two down. Each has one byte of the sum.
_SAME, _CHILD, _GRANDCHILD = 1, 1 << 8, 1 << 16
_WEIGHTS = [0, 0, 1], [0, 2, 3, 2], [1, 3, 4, 3, 1], [1, 2, 2, 1], [2, 4, 4, 2], [1] * 8
_SPREAD = np.array([row + [0] * (8 - len(row)) for row in _WEIGHTS], np.int32)


class Workspace(NamedTuple):
    """Flat arrays over the stack of grids."""

    values: np.ndarray  # the segment's surface so far
    corrections: np.ndarray  # (channels, nodes): in steps; a writer fills them in beforehand
    activity: np.ndarray  # how many corrections have been made nearby, in any segment
    corrected: np.ndarray  # the nodes of this segment that were corrected


class Level(NamedTuple):
    number: int
    top: int
    channel: int
    qstep: int
    kind: int  # 1 if the segment adds to the prediction, else 0
    density: int  # about the share of nodes corrected on the level above, as a feature
    gain: int  # from codes to quarter steps, times 2^24


@step
def _spread(activity: np.ndarray, at: int, row: int, amount: int) -> None:
    store(activity, at, load(activity, at) + load(view(_SPREAD), 8 * row) * amount)


@step
def _add_activity(grids: Grids, activity: np.ndarray, level: int, y: int, x: int, size: int) -> None:
    for dy in range(-2, 3):
        _spread(activity, node(grids, level, y + dy, x - 2), 2 - abs(dy), size * _SAME)
    if level >= 1:
        for dy in range(4):
            _spread(activity, node(grids, level - 1, 2 * y - 1 + dy, 2 * x - 1), 3 + (0 < dy < 3), size * _CHILD)


@step
def add_far_activity(grids: Grids, activity: np.ndarray, level: int, y: int, x: int, value: int) -> None:
    """Two levels down, which only the full model looks at."""
    if level >= 2:
        for dy in range(8):
            at = node(grids, level - 2, 4 * y - 2 + dy, 4 * x - 2)
            _spread(activity, at, 5, (1 + (abs(value) > 1)) * _GRANDCHILD)


@step
def mass_at(grids: Grids, level: int, at: int) -> int:
    return grids.mass[at] if level else FULL_MASS


@step
def correct(grids: Grids, workspace: Workspace, level: Level, y: int, x: int, value: int, corrected: int) -> int:
    """Apply a correction that is not 0. Returns the new count of `workspace.corrected`."""
    at = node(grids, level.number, y, x)
    workspace.corrections[level.channel, at] = value
    workspace.values[at] += value * node_step(level.qstep, level.number, mass_at(grids, level.number, at))
    workspace.corrected[corrected] = at
    _add_activity(grids, workspace.activity, level.number, y, x, 1 + (abs(value) > 1))
    return corrected + 1
