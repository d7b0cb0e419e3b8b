import numpy as np
import pytest

from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.scale import Scale


def test_the_exponential_has_nine_digits():
    powers = np.random.default_rng(0).uniform(-700, 700, 10_000)
    assert np.allclose(Domain.LOG.to_values(powers), np.exp(powers), rtol=1e-9, atol=0)


def test_the_exponential_is_finite_for_any_input():
    values = Domain.LOG.to_values(np.array([np.nan, -np.inf, np.inf, 0]))
    assert values.tolist() == [1, 2.0**-1022, 2.0**1023, 1]


@pytest.mark.parametrize(("dtype", "low", "high"), [("u2", 1, 65535), ("u2", 700, 9000), ("u1", 3, 255), ("u2", 8, 8)])
def test_every_logarithmic_code_becomes_about_the_nearest_integer(dtype, low, high):
    scale = Scale(np.dtype(dtype), low, high, Domain.LOG)
    codes = np.arange(scale.max_code + 1, dtype=np.int32).reshape(1, 1, -1)
    samples = np.empty(codes.shape[1:], dtype)
    scale.samples(codes, samples)
    exact = np.clip(np.exp(scale.origin + codes[0] * scale.unit), low, high)
    assert (abs(samples - exact) <= 0.5 + 1e-6 * exact).all()
    assert np.array_equal(np.unique(samples), np.arange(low, high + 1))
