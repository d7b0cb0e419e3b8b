import numpy as np
import pytest

from mscvideo._bitstream.operators.registry import operator
from mscvideo._encoder.paper.merge_costs import InpaintingJudge, SumsJudge
from mscvideo._encoder.segmentation import exact_merging


def pairs(labels):
    """Each pair of neighbouring segments, with the pixels on both sides of each crack between them."""
    found = {}
    for y, x in np.ndindex(labels.shape):
        for other in ((y + 1, x), (y, x + 1)):
            if other[0] < labels.shape[0] and other[1] < labels.shape[1]:
                a, b = sorted((int(labels[y, x]), int(labels[other])))
                if 0 <= a < b:
                    found.setdefault((a, b), []).extend([(y, x), other])
    return {pair: np.array(pixels) for pair, pixels in found.items()}


def naive(labels, increase, lambda_, overhead=0):
    """Algorithm 1, with every price worked out afresh after every merge."""
    labels = labels.copy()
    while True:
        prices = [(increase(labels, *pair, at) / (len(at) / 2 + overhead), pair) for pair, at in pairs(labels).items()]
        price, (a, b) = min(prices, default=(np.inf, (0, 0)))
        if price >= lambda_:
            return labels
        labels[labels == b] = a


def picture(seed, shape, block, channels=1):
    random = np.random.default_rng(seed)
    y, x = np.indices(shape)
    labels = (y // block * shape[1] + x // block).astype(np.int32)
    planes = random.normal(100, 6, (channels, *shape)) + 40 * (x > y) + 3 * y
    labels[labels == labels[-1, 2]] = -1
    return planes.astype(np.float32), labels


@pytest.mark.parametrize(("degree", "block", "lambda_"), [(0, 1, 60), (1, 2, 100), (2, 3, 90)])
@pytest.mark.parametrize("seed", range(3))
def test_polynomials_merge_as_the_naive_version_does(degree, block, lambda_, seed):
    planes, labels = picture(seed, (4 * block, 5 * block), block, channels=1 + seed % 2)

    def error(inside):
        y, x = np.nonzero(inside)
        terms = np.array([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)], float).T
        values = planes[:, y, x].T.astype(float)
        return np.square(values - terms @ np.linalg.lstsq(terms, values)[0]).sum()

    def increase(labels, a, b, _):
        return error((labels == a) | (labels == b)) - error(labels == a) - error(labels == b)

    merged = exact_merging.merge(labels, SumsJudge(operator(f"p{degree}"), planes, labels), lambda_, seed)
    assert np.array_equal(merged, naive(labels, increase, lambda_, seed))
    assert 2 < len(np.unique(merged)) < len(np.unique(labels))


@pytest.mark.parametrize("name", ["shepard", "diffusion"])
def test_inpainting_merges_as_the_naive_version_does(name):
    planes, labels = picture(4, (9, 24), 3)
    judge = InpaintingJudge(operator(name), planes, 32)

    def increase(labels, a, b, at):
        return judge.increase(labels, a, b, exact_merging.Box(*at.min(axis=0), *at.max(axis=0) + 1))

    merged = exact_merging.merge(labels, judge, 15)
    assert np.array_equal(merged, naive(labels, increase, 15))
    assert 2 < len(np.unique(merged)) < len(np.unique(labels))


@pytest.mark.parametrize("name", ["shepard", "diffusion"])
def test_a_window_stands_for_the_whole_picture(name):
    x = np.tile(np.arange(96), (16, 1))
    labels, planes = (x > 45).astype(np.int32), (x + 80 * (x > 45)).astype(np.float32)[None]
    judge = InpaintingJudge(operator(name), planes, 64)
    whole = judge.error(planes, 0 * labels, (0, 0)) - judge.error(planes, labels, (0, 0))
    assert judge.increase(labels, 0, 1, exact_merging.Box(0, 45, 16, 47)) == pytest.approx(whole, rel=0.05)


@pytest.mark.parametrize("name", ["shepard", "diffusion"])
def test_a_window_that_cuts_a_segment_in_two_is_judged_soundly(name):
    labels = np.zeros((24, 24), np.int32)
    labels[:, 2] = -1
    plane = np.where(labels < 0, 0, np.where(np.arange(24) < 2, 100, 50)).astype(np.float32)
    assert InpaintingJudge(operator(name), plane[None], 8 * 16).error(plane[None], labels, (0, 0)) < 1
