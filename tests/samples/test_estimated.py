import estimated
import numpy as np
import pytest


@pytest.fixture(scope="module")
def clips() -> list[np.ndarray]:
    return [estimated.clip(seed, 5, 128, 96) for seed in range(12)]


def test_a_seed_always_gives_the_same_clip(clips: list[np.ndarray]) -> None:
    for seed in range(4):
        assert np.array_equal(estimated.clip(seed, 5, 128, 96), clips[seed])


def test_samples_are_in_range_and_never_holes(clips: list[np.ndarray]) -> None:
    for frames in clips:
        assert frames.shape == (5, 96, 128)
        assert frames.min() >= 1
        assert frames.max() <= {"uint8": 255, "uint16": 1023}[frames.dtype.name]


@pytest.mark.parametrize("seed", range(4))
def test_a_single_small_frame(seed: int) -> None:
    assert estimated.clip(seed, 1, 17, 33).shape == (1, 33, 17)


def test_edges_are_ramps(clips: list[np.ndarray]) -> None:
    for frames in clips:
        steps = np.abs(np.diff(frames.astype(int)))
        steep = steps[..., 1:-1] >= np.quantile(steps, 0.995)
        beside = (steps[..., :-2] + steps[..., 2:])[steep]
        assert beside.sum() > 0.2 * steps[..., 1:-1][steep].sum()


def test_frames_change_but_resemble_their_neighbours(clips: list[np.ndarray]) -> None:
    for frames in clips:
        assert 0 < np.abs(np.diff(frames.astype(int), axis=0)).mean() < frames.std() / 2


def test_seeds_range_from_steady_to_restless(clips: list[np.ndarray]) -> None:
    change = [np.abs(np.diff(frames.astype(int), axis=0)).mean() / frames.std() for frames in clips]
    assert max(change) > 5 * min(change)
    assert {frames.dtype.name for frames in clips} == {"uint8", "uint16"}
