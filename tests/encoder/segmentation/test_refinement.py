import numpy as np

from mscvideo._encoder.segmentation import refinement


def test_refinement_straightens_a_faint_boundary_and_keeps_a_clear_one():
    straight = (np.indices((20, 20))[1] > 9).astype(np.int32)
    ragged = straight.copy()
    ragged[4:16:3, 10] = 0
    for jump, expected in ((1, straight), (100, ragged)):
        labels, planes = ragged.copy(), (jump * ragged[None]).astype(np.float32)
        refinement.refine(labels, planes, 50.0, passes=2)
        assert np.array_equal(labels, expected)
