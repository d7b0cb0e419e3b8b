import numpy as np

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


def test_arrays_of_no_shape_are_made_once():
    def make():
        return []

    with scratch.borrow(make, ()) as first:
        assert first == []
    with scratch.borrow(make, ()) as second:
        assert second is first
