"""Simple scenes land where they should. Ranks are disparities here, and a rank of UNIT is a nearness of 1."""

import numpy as np
import pytest

from mscvideo._bitstream.geometry.camera import Lens, projection
from mscvideo._bitstream.geometry.gaps import merge_and_fill
from mscvideo._bitstream.geometry.layers import BORDER, COVER, COVER_BITS, NO_RIM, NOTHING, Grid, clear_rims, new_views
from mscvideo._bitstream.geometry.source import Source
from mscvideo._bitstream.geometry.warp import new_scratch, warp
from mscvideo._bitstream.values.scale import Scale
from mscvideo._jit.vectors import ROW_LANES

GRID, SCALE, LENS = Grid.of(40, 70), Scale(np.dtype("u2"), 0, 60000), Lens(focal=60, octave=20, precision=3)
UNIT, JUMP, WHOLE = 1 << 20, 20000, np.array([[0, 0, 0, GRID.width, GRID.height, 1 << 30]])
Y, X = np.mgrid[: GRID.height, : GRID.width]
WALL, BOX = UNIT // 2, 2 * UNIT


def inside(plane):
    rows = plane[:-ROW_LANES].reshape(-1, GRID.stride)
    return rows[BORDER:-BORDER, ROW_LANES : ROW_LANES + GRID.width]


def drawn(ranks, right=0, down=0, ahead=0):
    """The scene moves by so many pixels at a nearness of 1. Returns the views, and the mask of unseen pixels."""
    views, source = new_views(GRID), Source(ranks.astype(np.int32), np.zeros(ranks.shape, bool), WHOLE)
    pose = (0, 0, 0, *(round(8 * shift) for shift in (right, down, ahead)))
    warp(source, GRID, projection(LENS, pose, SCALE, *GRID[:2]), JUMP, views.first, True, new_scratch(GRID))
    return views, merge_and_fill(views, GRID, JUMP, 0, SCALE.max_code, GRID.plane(0))


def warped(*arguments, **motion):
    return drawn(*arguments, **motion)[0].first


def box(left):
    return (left <= X) & (left + 20 > X) & (Y >= 10) & (Y < 30)


@pytest.mark.parametrize(("right", "down", "ahead"), [(3.5, -2, 0), (0, 0, -15), (-4, 1, 12)])
def test_a_tilted_plane_stays_one_and_has_no_cracks(right, down, ahead):
    x, y, (a, b, c) = X - 34.5, Y - 19.5, (0.004, -0.006, 1)
    base = inside(warped(np.rint(UNIT * (a * x + b * y + c)), right, down, ahead).base)
    nearness = (a * x + b * y + c) / (1 + a * right + b * down + c * ahead / 60)
    old_x, old_y = ((new - shift * nearness) / (1 - nearness * ahead / 60) for new, shift in ((x, right), (y, down)))
    margin = np.minimum(34.5 - abs(old_x), 19.5 - abs(old_y))
    assert (margin > 0.5).mean() > 0.5
    assert abs(base / UNIT - nearness)[margin > 0.5].max() < 0.002
    assert (base[margin < -0.5] == NOTHING).all()


@pytest.mark.parametrize("bend", [0, 200])
def test_a_steep_slope_is_a_surface_and_no_staircase(bend):
    def surface(x):
        return UNIT // 4 + 1.5 * JUMP * x + bend * x * x

    layers = warped(np.rint(surface(X)), right=0.4)  # steps would be off by up to 1.5 jumps
    old_x = np.linspace(0, GRID.width - 1, 2000)
    expected = np.interp(X, old_x + 0.4 * surface(old_x) / UNIT, surface(old_x))
    assert abs(inside(layers.base) - expected)[2:-2, 3:-1].max() < JUMP / 2
    assert not (inside(layers.rim) & COVER)[2:-2, 3:-1].any()


@pytest.mark.parametrize("right", [4, -4])
def test_a_box_moves_further_than_the_wall_and_hides_it(right):
    base = inside(warped(np.where(box(25), BOX, WALL), right).base)
    uncovered = box(25 + right // 2) | (right // 2 > X) | (GRID.width + right // 2 <= X)
    assert np.array_equal(base, np.where(box(25 + 2 * right), BOX, np.where(uncovered, NOTHING, WALL)))


def test_an_edge_between_pixels_covers_them_in_part():
    layers = warped(np.where(box(25), BOX, 0), 2.125)  # the box moves by 4.25 pixels
    base, rim = (inside(plane)[20] for plane in layers[:2])
    assert np.flatnonzero(base == BOX).tolist() == list(range(30, 49))
    assert [(rim[x] >> COVER_BITS, rim[x] & COVER, base[x]) for x in (29, 49)] == [(BOX, 12, NOTHING), (BOX, 4, 0)]


def test_what_a_box_uncovers_is_guessed_to_be_the_wall_and_a_wide_gap_is_unseen():
    views, unseen = drawn(np.where(box(20), BOX, WALL), 8)
    assert np.array_equal(inside(views.merged.base), np.where(box(36), BOX, WALL))
    assert np.array_equal(unseen, (X >= 24) & (X < 36) & (Y >= 12) & (Y < 28))


def test_clearing_leaves_no_rim_for_the_next_frame():
    views, _ = drawn(np.where((X + 2 * Y) % 9 < 4, BOX, WALL), 2.3, 1.6)
    assert (views.first.rim != NO_RIM).any() and (views.merged.rim != NO_RIM).any()
    clear_rims(views)
    assert all((layers.rim == NO_RIM).all() and not layers.marks.any() for layers in views)
