"""Frames that start from an earlier parent than the frame before."""

import random
from unittest import mock

import golden_files
import numpy as np
import pytest
import version2_files
from predictive_clips import DTYPES, VARIANTS, decode, encode, forced, layout_of, random_bits, scene

import mscvideo
from mscvideo._bitstream.predictive.packet import SampleModel, parent_distance
from mscvideo._decoder.predictive import PredictiveDecoder
from mscvideo._encoder.predictive import parents as choice
from mscvideo._encoder.predictive.encoder import PredictiveEncoder
from mscvideo._workers import Workers


def with_parents(parents):
    return mock.patch("mscvideo._encoder.predictive.encoder.choose_parents", lambda *_: list(parents))


def parents_of(clip, **options):
    (chunk,), _ = encode(clip, preset="fast", **options)
    assert decode([chunk], layout_of(clip), threads=2).tobytes() == clip.tobytes()
    return [n - parent_distance(record.tag, n, 2) for n, record in enumerate(chunk.records)]


@pytest.mark.parametrize("seed", range(15))
def test_any_tree_gives_the_frames_in_any_order(seed):
    rng, count = random.Random(seed), 9
    clip = scene(DTYPES[seed % 5], rng.choice([(34, 20), (34, 12, 2)]), count, seed=seed)
    parents = [-1, *(rng.randrange(n) for n in range(1, count))]
    for n in range(1, count):  # repeats, of a frame and of a stripe; new values; a stored stripe
        rows, own = rng.choice([slice(0), slice(16), slice(None)]), rng.random()
        clip[n] = clip[n] / 2 if own < 0.2 else clip[n]
        clip[n, rows] = clip[parents[n], rows] if own < 0.85 else random_bits(clip.dtype, clip[n, rows].shape, n)
    with with_parents(parents), mock.patch.object(PredictiveEncoder, "_stripe_count", lambda *_: 2):
        options = VARIANTS[seed // 3] | {"lossless": True}
        data = mscvideo.encode(clip, threads=2, **options)
        assert data == mscvideo.encode(clip, threads=1, **options)
    assert mscvideo.decode(data, threads=2).tobytes() == clip.tobytes()
    reader = mscvideo.open(data, threads=1 + seed % 2)
    assert all(reader[n].tobytes() == clip[n].tobytes() for n in rng.sample(range(count), count))


def test_siblings_start_from_the_same_state():
    clip = scene("u2", (18, 40), 3, noise=2)[[0, 1, 2, 1]]
    for model in SampleModel:
        with forced(model), with_parents([-1, 0, 1, 0]):
            (chunk,), _ = encode(clip)
        assert chunk.records[1].streams == chunk.records[3].streams
        assert decode([chunk], layout_of(clip)).tobytes() == clip.tobytes()


def test_noise_gets_short_runs_and_a_still_camera_one(monkeypatch):
    monkeypatch.setattr(choice, "_SMALL_FRAME", 0)
    clip = scene("u2", (64, 128), 10, noise=3)
    assert parents_of(clip) == [-1, 0, 1, 2, 0, 4, 5, 6, 0, 8]
    assert parents_of(clip[[0, 1, 1, 2, 3, 3, 4, 4, 5]]) == [-1, 0, 1, 2, 3, 4, 0, 6, 7]
    clip[:, :, 16:] = clip[0, :, 16:]
    assert parents_of(clip) == list(range(-1, 9))


def test_a_long_group_moves_its_hub():
    parents = parents_of(scene("u2", (64, 128), 50, noise=3))
    assert {n: parent for n, parent in enumerate(parents) if parent != n - 1} == {
        **dict.fromkeys([8, 16, 24, 32], 0),
        **dict.fromkeys([40, 48], 32),
    }


@pytest.mark.parametrize(("version", "tag"), [(1, 16), (2, 24)])
def test_a_parent_before_the_packet_or_in_version_1_is_refused(version, tag):
    layout, (piece,) = golden_files.packets(version2_files.data("tree"))
    records = [*piece.chunk.records[:3], piece.chunk.records[3]._replace(tag=tag)]
    with pytest.raises(mscvideo.FormatError, match="parent does not exist"):
        out = np.empty((4, *layout.shape), layout.dtype)
        PredictiveDecoder(version, layout, Workers(1)).decode(piece.chunk._replace(records=records), out)
