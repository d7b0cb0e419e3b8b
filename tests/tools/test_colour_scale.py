import numpy as np

from mscvideo._tools.colours import Scale

RANDOM = np.random.default_rng(0)


def test_disparity_that_reaches_down_to_almost_nothing_stays_linear():
    assert not Scale.fitting(RANDOM.uniform(1, 255, 10_000)).logarithmic


def test_depth_that_spans_decades_is_logarithmic():
    assert Scale.fitting(1 / RANDOM.uniform(0.005, 1, 10_000)).logarithmic


def test_an_unmarked_sky_does_not_take_the_colours():
    scale = Scale.fitting(np.concatenate([RANDOM.uniform(2, 9, 6000), np.full(4000, 16000)]))
    assert 2 < scale.low < 2.1 and 8.9 < scale.high < 9


def test_given_ends_are_kept():
    assert Scale.fitting(RANDOM.uniform(-5, 5, 100), (-1, 1)) == Scale(-1, 1)
