import numpy as np

from mscvideo._bitstream.values.domain import Domain


def test_the_exponential_has_nine_digits():
    powers = np.random.default_rng(0).uniform(-700, 700, 10_000)
    assert np.allclose(Domain.LOG.to_values(powers), np.exp(powers), rtol=1e-9, atol=0)


def test_the_exponential_is_finite_for_any_input():
    values = Domain.LOG.to_values(np.array([np.nan, -np.inf, np.inf, 0]))
    assert values.tolist() == [1, 2.0**-1022, 2.0**1023, 1]
