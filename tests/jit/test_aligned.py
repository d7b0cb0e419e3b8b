import os

import numpy as np
import pytest

from mscvideo._jit import aligned


@pytest.mark.parametrize("rows", [0, 3, 100_000])
def test_a_sparse_array_is_zero_and_starts_on_a_cache_line(rows):
    array = aligned.sparse((rows, 3), np.int32)
    assert (array.shape, array.dtype, array.flags.carray) == ((rows, 3), np.int32, True)
    assert not array.any()
    assert not rows or array.ctypes.data % aligned.CACHE_LINE == 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_has_its_own_sparse_array():
    array = aligned.sparse((1 << 20,), np.uint8)
    array[0] = 1
    if not (child := os.fork()):
        seen, array[:] = int(array[0]), 2
        os._exit(seen)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 1
    assert array.sum() == 1


def test_an_impossible_sparse_array_is_a_memory_error():
    with pytest.raises(MemoryError):
        aligned.sparse((1 << 62,), np.uint8)
