"""The predictive method's kernels agree with the reference decoder, and its table look-ups with NumPy."""

import golden_files
import numpy as np
import plain_predictive
import pytest
import version2_files
from predictive_clips import DTYPES, VARIANTS, decode, encode, layout_of, random_bits, scene

import mscvideo
from mscvideo._bitstream.predictive import lookups
from mscvideo._bitstream.values.domain import Domain
from mscvideo._container.records import Stream
from mscvideo._encoder.patching import encode_patches
from mscvideo._encoder.predictive import histogram, key_search
from mscvideo._encoder.predictive.encoder import PredictiveEncoder
from mscvideo._encoder.predictive.key_search import keys_of
from mscvideo._invalid import find_holes


def agreed(clip, **options):
    chunks, _ = encode(clip, **options)
    assert plain_predictive.decode(chunks, layout_of(clip)).tobytes() == decode(chunks, layout_of(clip)).tobytes()
    return [record for chunk in chunks for record in chunk.records]


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_edges_holes_and_runs(variant):
    clip = scene("u2", (19, 70), noise=0.4)
    clip[:, :12, 30:] = 77
    clip[1:, 3:, :40] = clip[0, 3:, :40]
    clip[2, 17, 5] += 900
    agreed(clip, **variant)


@pytest.mark.parametrize("variant", [*VARIANTS[:3], VARIANTS[4]], ids=str)
def test_codes_that_wrap(variant):
    clip = scene("f4", (6, 20, 2), frames=2, holes=False) - 150
    odd = np.random.default_rng(0).random(clip.shape) < 0.05
    clip[odd] = random_bits("f4", clip.shape)[odd]
    assert agreed(clip, **variant)[0].size < clip[0].nbytes


def test_every_map_and_mode():
    rng, wide = np.random.default_rng(0), scene("f8", (6, 20, 2), frames=2)
    wide[1, :3], wide[0, 0, 0] = wide[0, :3], 1e8
    grows = np.stack([3 * scene("u2", (8, 30), 1, 2, holes=False, seed=i // 2)[0] + 90 * (i > 1) for i in range(3)])
    grows[1, 2, 2] = 7
    records = agreed(wide, preset="fast") + agreed(grows, preset="fast", low_latency=True)
    records += agreed(wide.astype("f4"), max_error=1e-3, preset="fast", invalid=0)
    records += agreed(wide, max_error=1e-5, inverse=True, preset="fast")
    records += agreed(-scene("f2", (9, 20))[[0, 0, 1]], preset="fast")
    records += agreed(rng.integers(0, 256, (2, 4, 9), np.uint8), preset="fast")
    assert {record.tag for record in records} == set(range(6))
    assert any(record.streams[Stream.PATCHES] for record in records)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_logarithmic_lattice(dtype):
    first, *_ = agreed(scene(dtype, (12, 30), frames=2), max_error=1e-3, relative=True, preset="fast")
    assert (first.tag, first.streams[Stream.SAMPLES][0] & 4) == (4, 4)


@pytest.mark.parametrize("name", [*version2_files.MODELS, *version2_files.TREES])
def test_the_golden_files(name):
    file = version2_files.data(name)
    layout, pieces = golden_files.packets(file)
    frames = plain_predictive.decode([piece.chunk for piece in pieces], layout)
    assert frames.tobytes() == mscvideo.decode(file).tobytes()


def test_stripes(monkeypatch):
    monkeypatch.setattr(PredictiveEncoder, "_stripe_count", lambda *_: 3)
    agreed(scene("u2", (70, 9), frames=2), preset="fast")


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("domain", "bound"), [(Domain.LINEAR, 1), (Domain.INVERSE, 1e-4), (Domain.LOG, 0.01)])
def test_patches(dtype, domain, bound):
    frame = scene(dtype, (7, 9, 2), frames=1, holes=False)[0]
    lossy = scene(dtype, (7, 9, 2), frames=1, noise=9, holes=False)[0]
    patched = lossy.copy()
    data = encode_patches(frame, patched, find_holes(frame, 0), bound, domain)
    plain_predictive.patch(data, lossy, domain == Domain.LOG)
    assert lossy.tobytes() == patched.tobytes()


@pytest.mark.parametrize("dtype", ["u4", "u8"])
@pytest.mark.parametrize("entries", [0, 1, 20_000])
def test_the_table_search(dtype, entries):
    values = random_bits(dtype, (30_000,))
    table, keys = np.unique(values[:entries]), np.random.default_rng(0).choice(values, (200, 300))
    assert np.array_equal(key_search.search_sorted(table, keys), np.searchsorted(table, keys))
    assert np.array_equal(key_search.unique(keys.ravel()), np.unique(keys))


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4", "f8"])
@pytest.mark.parametrize("size", [5, 7, 1002])
def test_the_histogram_and_the_look_up(dtype, size):
    frame = (random_bits("u1", (1, size)) % (size // 5)).astype(dtype)
    keys, counts = histogram.of_frame(frame, None)
    assert all(map(np.array_equal, (keys, counts), np.unique(keys_of(frame), return_counts=True)))
    places = np.arange(-2, len(keys) + 2, dtype=np.int32)
    assert np.array_equal(lookups.look_up(keys, places), keys.take(places, mode="clip"))
