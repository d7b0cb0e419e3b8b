"""Finds the motion between two frames: Gauss-Newton on cells, from coarse to fine, held together by smoothness."""

from typing import NamedTuple

import numpy as np

from mscvideo._kernel import kernel, routine, step
from mscvideo._lean import f32, i64, lean

SIDE = 4  # of a cell, in its level's pixels; the finest level has half the frame's size
XX, XY, YY, X, Y, ERROR = range(6)  # a cell's error near its vector: ERROR - 2 (X, Y) d + d (XX, XY; XY, YY) d
MEAN_REMOVED = 0.9  # a change of level is cheap to code, so it should not pass for motion
T = dict(smooth=3.0, its=3, robust=1.0, cap=20.0, pull=0.002)


class Estimate(NamedTuple):
    motion: np.ndarray  # float32 (2, rows, columns), in pixels
    stiffness: np.ndarray  # (3, rows, columns): XX, XY and YY of the squared error that leaving it adds


def pyramid(planes: np.ndarray) -> list[np.ndarray]:
    """Float32 planes at half their size, a quarter, and so on."""
    levels: list[np.ndarray] = []
    while not levels or (len(levels) < 5 and min(planes.shape[1:]) >= 24):
        half = np.empty((len(planes), (planes.shape[1] + 1) // 2, (planes.shape[2] + 1) // 2), np.float32)
        _halve(planes, half)
        levels.append(planes := half)
    return levels


def estimate(frame: list[np.ndarray], reference: list[np.ndarray], expected: np.ndarray, weight: float) -> Estimate:
    """From two pyramids, and the motion that costs nothing to code. `weight` is lambda."""
    guesses = [expected]
    for _ in frame[1:]:
        half = np.empty((2, (guesses[-1].shape[1] + 1) // 2, (guesses[-1].shape[2] + 1) // 2), np.float32)
        _halve(guesses[-1], half)
        guesses.append(half)
    change = np.zeros_like(guesses[-1])
    for level in reversed(range(len(frame))):
        guess = guesses[level] / f32(2 << level)
        change = (
            2 * change.repeat(2, 1).repeat(2, 2)[:, : guess.shape[1], : guess.shape[2]]
            if level + 1 < len(frame)
            else change
        )
        motion = guess + change
        terms = np.empty((*guess.shape[1:], 6), np.float32)
        _descend(
            frame[level],
            reference[level],
            guess,
            motion,
            terms,
            np.empty_like(motion),
            T["smooth"] * weight,
            T["its"],
            T["robust"],
            T["pull"],
        )
        change = motion - guess
    stiffness = np.empty((3, *motion.shape[1:]), np.float32)
    _stiffen(frame[0], reference[0], guess, motion, terms, T["cap"] * weight, stiffness)
    return Estimate(2 * motion, stiffness)


@kernel
def _halve(planes: np.ndarray, out: np.ndarray) -> None:
    planes, out = lean((planes, out))
    height, width = planes.shape[1], planes.shape[2]
    for channel in range(len(out)):
        for y in range(out.shape[1]):
            upper, lower, row = planes[channel, 2 * y], planes[channel, min(2 * y + 1, height - 1)], out[channel, y]
            row[len(row) - 1] = f32(0.5) * (upper[width - 1] + lower[width - 1])
            for x in range(width // 2):
                row[x] = f32(0.25) * (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1])


@routine
def _linearise(
    frame: np.ndarray, reference: np.ndarray, row: int, column: int, dx: float, dy: float, terms: np.ndarray
) -> float:
    """Set a cell's terms for one vector, and return its error."""
    height, width = frame.shape[1], frame.shape[2]
    left, up = i64(np.floor(dx)), i64(np.floor(dy))
    across, down = f32(dx - left), f32(dy - up)
    xx = xy = yy = bx = by = error = f32(0)
    for channel in range(len(frame)):
        plane, other = frame[channel], reference[channel]
        sum_x = sum_y = sum_r = f32(0)
        for y in range(SIDE * row, min(SIDE * row + SIDE, height)):
            line, above, below = plane[y], plane[max(y - 1, 0)], plane[min(y + 1, height - 1)]
            upper, lower = other[min(max(y + up, 0), height - 1)], other[min(max(y + up + 1, 0), height - 1)]
            at = min(max(SIDE * column + left, 0), width - 1)
            before = upper[at] + down * (lower[at] - upper[at])
            for x in range(SIDE * column, min(SIDE * column + SIDE, width)):
                at = min(max(x + left + 1, 0), width - 1)
                after = upper[at] + down * (lower[at] - upper[at])
                r = line[x] - before - across * (after - before)
                gx, gy = (
                    f32(0.5) * (line[min(x + 1, width - 1)] - line[max(x - 1, 0)]),
                    f32(0.5) * (below[x] - above[x]),
                )
                xx, xy, yy = xx + gx * gx, xy + gx * gy, yy + gy * gy
                bx, by, error = bx + gx * r, by + gy * r, error + r * r
                sum_x, sum_y, sum_r, before = sum_x + gx, sum_y + gy, sum_r + r, after
        share = f32(MEAN_REMOVED / SIDE**2)
        xx, xy, yy = xx - share * sum_x * sum_x, xy - share * sum_x * sum_y, yy - share * sum_y * sum_y
        bx, by, error = bx - share * sum_x * sum_r, by - share * sum_y * sum_r, error - share * sum_r * sum_r
    terms[XX], terms[XY], terms[YY], terms[X], terms[Y], terms[ERROR] = xx, xy, yy, bx, by, error
    return error


@step
def _relax(
    terms: np.ndarray,
    guess: np.ndarray,
    motion: np.ndarray,
    start: np.ndarray,
    row: int,
    column: int,
    smooth: float,
    pull: float,
) -> None:
    """Solve for one cell's vector, given its neighbours'. Smoothness applies to the change from the guess."""
    cell = terms[row, column]
    up, down, left, right = (
        max(row - 1, 0),
        min(row + 1, terms.shape[0] - 1),
        max(column - 1, 0),
        min(column + 1, terms.shape[1] - 1),
    )
    hold = 4 * smooth * (1 + pull)
    bx = (
        cell[X]
        + smooth * (motion[0, up, column] + motion[0, down, column] + motion[0, row, left] + motion[0, row, right])
        - hold * start[0, row, column]
    )
    by = (
        cell[Y]
        + smooth * (motion[1, up, column] + motion[1, down, column] + motion[1, row, left] + motion[1, row, right])
        - hold * start[1, row, column]
    )
    xx, xy, yy = cell[XX] + hold, cell[XY], cell[YY] + hold
    inverse = 1 / (xx * yy - xy * xy)
    motion[0, row, column] = start[0, row, column] + min(max((yy * bx - xy * by) * inverse, -1.5), 1.5)
    motion[1, row, column] = start[1, row, column] + min(max((xx * by - xy * bx) * inverse, -1.5), 1.5)


@kernel
def _descend(
    frame: np.ndarray,
    reference: np.ndarray,
    guess: np.ndarray,
    motion: np.ndarray,
    terms: np.ndarray,
    start: np.ndarray,
    smooth: float,
    rounds: int,
    robust: float,
    pull: float,
) -> None:
    frame, reference, guess, motion, terms, start = lean((frame, reference, guess, motion, terms, start))
    rows, columns = terms.shape[0], terms.shape[1]
    for _ in range(rounds):
        for row in range(rows):
            for column in range(columns):
                cell = terms[row, column]
                error = _linearise(frame, reference, row, column, motion[0, row, column], motion[1, row, column], cell)
                # Every edge has about the same say, and one that matches badly has less.
                trust = 1 / (1 + (0.02 * (cell[XX] + cell[YY]) + robust * 0.05 * error) / smooth)
                for term in range(ERROR):
                    cell[term] *= trust
                for axis in range(2):
                    start[axis, row, column] = motion[axis, row, column] - guess[axis, row, column]
        for axis in range(2):
            for row in range(rows):
                for column in range(columns):
                    motion[axis, row, column] = start[axis, row, column]
        for sweep in range(8):
            for row in range(rows):
                for column in range(row + sweep & 1, columns, 2):
                    _relax(terms, guess, motion, start, row, column, smooth, pull)
        for axis in range(2):
            for row in range(rows):
                for column in range(columns):
                    motion[axis, row, column] += guess[axis, row, column]


@kernel
def _stiffen(
    frame: np.ndarray,
    reference: np.ndarray,
    guess: np.ndarray,
    motion: np.ndarray,
    terms: np.ndarray,
    cap: float,
    out: np.ndarray,
) -> None:
    """The quadratic model overrates a long vector, so scale it to what the vector really gains over the guess."""
    frame, reference, guess, motion, terms, out = lean((frame, reference, guess, motion, terms, out))
    for row in range(terms.shape[0]):
        for column in range(terms.shape[1]):
            cell, x, y = terms[row, column], motion[0, row, column], motion[1, row, column]
            dx, dy = x - guess[0, row, column], y - guess[1, row, column]
            before = _linearise(frame, reference, row, column, guess[0, row, column], guess[1, row, column], cell)
            after = _linearise(frame, reference, row, column, x, y, cell)
            modelled = cell[XX] * dx * dx + 2 * cell[XY] * dx * dy + cell[YY] * dy * dy
            share = 1 / (1 + after / cap) / np.sqrt(1 + modelled / cap)
            for term in range(3):
                out[term, row, column] = cell[term] * share
