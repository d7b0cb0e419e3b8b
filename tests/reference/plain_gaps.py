"""The pixels that no view covers: docs/spec/geometry.md, "Gaps"."""

import itertools

import numpy as np
from plain_cameras import NOTHING
from plain_notation import clip
from plain_warp import UNKNOWN, Ranks


def mark_unknown(layers, height, width):
    """Returns the mask of the unseen pixels."""
    unknown, unseen = np.zeros((height, width), bool), np.zeros((height, width), bool)
    for pixel in np.ndindex(height, width):
        if layers.base[pixel] == NOTHING and layers.cover[pixel] == 0:
            layers.cover[pixel], unknown[pixel] = UNKNOWN, True
    for y, x in itertools.product(range(0, height - 4, 4), range(0, width - 4, 4)):
        unseen[y : y + 8, x : x + 8] |= unknown[y : y + 8, x : x + 8].all()
    return unseen


def end(rank, middle, last, jump):
    return rank, rank - last if rank != NOTHING and abs(rank - 2 * middle + last) <= jump >> 4 else 0


def guesses(n, before, rise, after, fall, jump):
    """A run's span, and the guess for each of its pixels."""
    ends, places = (before != NOTHING) + (after != NOTHING), range(1, n + 1)
    span = (2**29, 2 * n, n)[ends]
    if ends == 2 and abs(after - before - (rise - fall) * (n + 1) // 8) <= jump:
        return span, [before + ((after - before << 8) // (n + 1) * i >> 8) for i in places]
    if after != NOTHING and (before == NOTHING or after < before):
        return span, [after + (fall * (n + 1 - i) >> 2) for i in places]
    return span, [before + (rise * i >> 2) for i in places]


def fill_gaps(base, height, width, camera, jump):
    unfilled, spans = Ranks(base), {}
    rows = [[(y, x) for x in range(width)] for y in range(height)]
    for (dy, dx), lines in ((0, 1), rows), ((1, 0), zip(*rows, strict=True)):
        groups = (group for line in lines for group in itertools.groupby(line, lambda p: unfilled[p] == NOTHING))
        for run in (list(pixels) for is_gap, pixels in groups if is_gap):
            (y, x), (last_y, last_x) = run[0], run[-1]
            before = end(*(base[y - k * dy, x - k * dx] for k in (1, 3, 5)), jump)
            after = end(*(unfilled[last_y + k * dy, last_x + k * dx] for k in (1, 3, 5)), jump)
            span, ranks = guesses(len(run), *before, *after, jump)
            for pixel, guess in zip(run, ranks, strict=True):
                if dx or span < spans[pixel]:
                    base[pixel], spans[pixel] = clip(guess, camera.lowest, camera.highest), span
