import numpy as np
import pytest

from mscvideo._bitstream.entropy.bytewise import unpack
from mscvideo._bitstream.operators.registry import operator
from mscvideo._encoder.paper.polynomial_fit import fit

MAX_CODE = 2**22


@pytest.mark.parametrize("degree", range(3))
def test_fit_is_least_squares_even_where_it_is_degenerate(degree):
    labels = np.zeros((12, 3000), np.int32)
    labels[0, 2999], labels[2, 2900:], labels[3:, 2990], labels[5:7, 2980:2982], labels[9, 9] = 1, 2, 3, 4, -1
    labels[np.arange(3, 12), np.arange(2950, 2959)] = 5
    planes = np.random.default_rng(0).uniform(1e6, 3e6, (2, *labels.shape)).astype(np.float32)
    polynomial = operator(f"p{degree}")
    data = polynomial.write(fit(polynomial, planes, labels), "zstd")
    assert len(unpack(data, "zstd", 1000)) == 6 * 2 * 4 * (1, 3, 6)[degree]
    codes = polynomial.decode(data, labels, 2, MAX_CODE, "zstd")
    for label in range(6):
        y, x = np.nonzero(labels == label)
        u, v = x - x.mean(), y - y.mean()
        terms = np.array([u**i * v**j for i in range(degree + 1) for j in range(degree + 1 - i)]).T
        expected = terms @ np.linalg.lstsq(terms, planes[:, y, x].T.astype(float))[0]
        assert np.abs(codes[:, y, x].T - expected).max() < 2
    assert not codes[:, 9, 9].any()
