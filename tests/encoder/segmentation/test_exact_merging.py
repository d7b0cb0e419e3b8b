import numpy as np
import pytest

from mscvideo._bitstream.operators.registry import operator
from mscvideo._encoder.paper.merge_costs import InpaintingMergeCost, PolynomialMergeCost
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


def naive(labels, added_error, lambda_, overhead=0):
    """Algorithm 1, with every pair's lambda worked out afresh after every merge."""
    labels = labels.copy()
    while True:
        lambdas = [
            (added_error(labels, *pair, at) / (len(at) / 2 + overhead), pair) for pair, at in pairs(labels).items()
        ]
        least, (a, b) = min(lambdas, default=(np.inf, (0, 0)))
        if least >= lambda_:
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

    def added_error(labels, a, b, _):
        return error((labels == a) | (labels == b)) - error(labels == a) - error(labels == b)

    merged = exact_merging.merge(labels, PolynomialMergeCost(operator(f"p{degree}"), planes, labels), lambda_, seed)
    assert np.array_equal(merged, naive(labels, added_error, lambda_, seed))
    assert 2 < len(np.unique(merged)) < len(np.unique(labels))


@pytest.mark.parametrize("name", ["shepard", "diffusion"])
def test_inpainting_merges_as_the_naive_version_does(name):
    planes, labels = picture(4, (9, 24), 3)
    cost = InpaintingMergeCost(operator(name), planes, 32)

    def added_error(labels, a, b, at):
        return cost.added_error(labels, a, b, exact_merging.Box(*at.min(axis=0), *at.max(axis=0) + 1))

    merged = exact_merging.merge(labels, cost, 15)
    assert np.array_equal(merged, naive(labels, added_error, 15))
    assert 2 < len(np.unique(merged)) < len(np.unique(labels))
