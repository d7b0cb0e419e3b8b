import numpy as np
import pytest

from mscvideo._bitstream.entropy.context_model import octave
from mscvideo._jit import vectors
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step


@step
def twice(value):
    return 2 * value


@routine
def twice_and_one(value):
    return twice(value) + 1


@kernel
def from_a_kernel(value):
    return twice_and_one(value) + octave(value, 9)


@pytest.mark.parametrize("part", [twice, twice_and_one])
def test_calling_a_part_from_python_raises(part):
    assert from_a_kernel(20) == 41 + 5
    with pytest.raises(TypeError, match="cannot be called from Python"):
        part(20)


def test_calling_a_kernel_from_a_kernel_raises():
    with pytest.raises(TypeError, match="make it a @routine"):
        kernel(lambda value: from_a_kernel(value))(1)


def test_views_and_vectors_raise_outside_a_kernel():
    values = np.zeros(8, np.int32)
    for misuse in (lambda: view(values), lambda: vectors.load(values, 0), lambda: vectors.minimum(values, values)):
        with pytest.raises((TypeError, NotImplementedError)):
            misuse()
