"""A table look-up for whole pictures."""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel


def look_up(table: np.ndarray, selected: np.ndarray) -> np.ndarray:
    """As `table.take(indices, mode="clip")`, but without first widening every index to 64 bits."""
    found = np.empty(selected.shape, table.dtype)
    _look_up(table, selected.ravel(), found.ravel())
    return found


@kernel
def _look_up(table: np.ndarray, selected: np.ndarray, found: np.ndarray) -> None:
    table, selected, found = view((table, selected, found))
    for i in range(len(selected)):
        found[i] = table[min(max(selected[i], 0), len(table) - 1)]
