import contextlib

import numpy as np
import pytest

from mscvideo._jit import scratch


def test_a_plane_is_recycled_only_when_its_last_view_is_gone():
    part = scratch.recycled_plane(1234)[:1200].reshape(30, 40)[None]
    address = part.ctypes.data
    other = scratch.recycled_plane(1234)
    assert not np.shares_memory(part, other)
    del part
    assert scratch.recycled_plane(1234).ctypes.data == address


def test_the_pool_of_planes_is_bounded():
    planes = [scratch.recycled_plane(1 << 22) for _ in range(9)]
    planes.clear()
    assert 0 < sum(memory.nbytes for memory in scratch._PLANES.spare) <= scratch._KEPT_PLANE_BYTES


@pytest.mark.parametrize(("shape", "borrowers", "kept"), [((9, 9), 3, 3), ((9, 9), 7, 4), ((2000, 2000), 1, 0)])
def test_a_release_keeps_only_a_few_small_sets(shape, borrowers, kept):
    def make(*_):
        return []

    for _ in range(2):
        with contextlib.ExitStack() as stack:
            for _ in range(borrowers):
                stack.enter_context(scratch.borrow(make, shape))
        scratch.release()
        assert len(scratch._SPARE[make]) == kept


def test_arrays_of_no_shape_are_made_once():
    def make():
        return []

    with scratch.borrow(make, ()) as first:
        assert first == []
    with scratch.borrow(make, ()) as second:
        assert second is first
