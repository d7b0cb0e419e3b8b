import io
import pickle
import tracemalloc

import numpy as np
import pytest
from sample_files import depth, flow, npy, read, refused, same, saved, source, times, write

from mscvideo._formats import npy as npy_reader


@pytest.mark.parametrize(
    ("stored", "expected", "options"),
    [
        (depth()[0], depth()[:1], {}),
        (depth(), depth(), {}),
        (depth()[..., None], depth(), {}),
        (depth()[:, None], depth(), {}),
        (depth()[0, ..., None], depth()[:1], {}),
        (depth("float64").astype(">f8"), depth("float64"), {}),
        (flow()[0], flow()[:1], {}),
        (flow(), flow(), {}),
        (np.moveaxis(flow(), -1, 1), flow(), {}),
        (depth(height=1, width=1), depth(height=1, width=1), {}),
        (np.moveaxis(flow()[0], -1, 0), flow()[:1], {"flow": True}),
        (depth(width=2), depth(width=2), {"flow": False}),
        (depth().astype(np.int32), depth().astype(np.float64), {}),
        (-depth().astype(np.int64), -depth().astype(np.float64), {}),
        (depth(count=5)[None], depth(count=5), {}),
        (depth()[None], depth(), {"flow": False}),
        (depth()[None, :, None], depth(), {"flow": False}),
        (depth()[None, ..., None], depth(), {}),
        (flow()[None], flow(), {}),
    ],
    ids=range(19),
)
@pytest.mark.parametrize("order", "CF")
def test_shapes_and_types(tmp_path, stored, expected, options, order, monkeypatch):
    monkeypatch.setattr(npy_reader, "_GATHER", 3000)
    stored = np.array(stored, order=order)
    np.savez_compressed(tmp_path / "a.npz", depths=stored)
    for given in (saved(tmp_path / "a.npy", npy(stored)), npy(stored), tmp_path / "a.npz"):
        same(read(given, **options), expected)


def test_whole_numbers_never_wrap():
    values = np.array([[[1] * 5], [[-1] * 5]], np.int32)
    same(read(npy(values), dtype="float32"), values.astype(np.float32))
    refused("do not all fit", npy(np.full((5, 5), 2**60 + 1)))


@pytest.mark.parametrize(
    ("cause", "data"),
    [
        ("ends early", npy(depth())[:-1]),
        ("longer than", npy(depth()) * 2),
        ("shape", npy(np.zeros(5))),
        ("no frames", npy(np.zeros((0, 5, 5)))),
        ("dtype", npy(np.zeros((5, 5), complex))),
        ("false-colour", npy(np.moveaxis(depth("float32"), 0, -1))),
        ("1 to 16384", npy(np.zeros((5, 5))).replace(b"(5, 5), }    ", b"(5, 55555), }")),
    ],
    ids=range(7),
)
def test_refusals(cause, data):
    refused(cause, data)


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    objects = np.full((5, 5), Marker(), object)
    np.savez(tmp_path / "a.npz", depths=objects)
    for given in (npy(objects), tmp_path / "a.npz", saved(tmp_path / "b.npy", pickle.dumps(Marker()))):
        refused("pickle", given)
    assert not (tmp_path / "ran").exists()


def test_npz_keys(tmp_path):
    np.savez(tmp_path / "a.npz", intrinsics=np.eye(3), poses=np.zeros((9, 4, 4)), depths=depth(), names=["a"])
    same(read(tmp_path / "a.npz"), depth())
    np.savez(tmp_path / "b.npz", depth_map=depth(), optical_flow=flow(), intrinsics=np.eye(3))
    refused("--channel: 'depth_map', 'optical_flow'$", tmp_path / "b.npz")
    same(read(tmp_path / "b.npz", channel="optical_flow"), flow())
    refused("not one of its arrays", tmp_path / "b.npz", channel="z")
    refused("no tracks, layers or keys", npy(depth()), channel="z")


def test_npz_timestamps(tmp_path):
    np.savez(tmp_path / "a.npz", depths=depth(), timestamps=[0.5, 0.75, 4])
    assert times(tmp_path / "a.npz") == [0.5, 0.75, 4]


def test_a_damaged_npz():
    file = io.BytesIO()
    np.savez(file, depths=depth())
    data = bytearray(file.getvalue())
    refused("ends early", bytes(data[:-40]))
    data[2000] ^= 1
    refused("damaged", bytes(data))


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.y4m", "a.mkv"])
def test_memory_does_not_grow_with_the_length(tmp_path, name):
    frames = np.broadcast_to(depth(count=1, height=96, width=128), (200, 96, 128))
    write(tmp_path / f"warm-{name}", frames[:1])
    read(tmp_path / f"warm-{name}")
    tracemalloc.start()
    try:
        write(tmp_path / name, frames)
        with source(tmp_path / name) as clip:
            count = sum(1 for _ in clip)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == 200 and peak < frames.nbytes / 5
