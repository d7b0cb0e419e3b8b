"""Connected components, found in the plainest way."""

import numpy as np


def flooded(labels):
    """Each connected piece, numbered in raster order."""
    result, count = np.full(labels.shape, -1), 0
    for start in np.argwhere(labels >= 0):
        waiting, new = [tuple(start)], result[tuple(start)] < 0
        while waiting:
            y, x = waiting.pop()
            inside = 0 <= y < labels.shape[0] and 0 <= x < labels.shape[1]
            if inside and result[y, x] < 0 and labels[y, x] == labels[tuple(start)]:
                result[y, x] = count
                waiting += [(y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)]
        count += new
    return result
