import bz2
import gzip
import lzma
import os
import pickle
import sqlite3
import struct

import numpy as np
import pytest
import zstandard
from recordings import tarred, zipped
from sample_files import depth, folder_of, npy, png, read, refused, same, saved, source

from mscvideo_cli.main import main

FRAMES = depth(count=11)
PICTURES = {f"scene/depth/{number}.png": png(FRAMES[number]) for number in np.random.default_rng(0).permutation(11)}
ARCHIVES = {
    "zip": zipped,
    "tar": tarred,
    **{f"tar.{how}": lambda files, how=how: tarred(files, how) for how in ("gz", "xz")},
}
COMPRESSIONS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zst": zstandard.compress}


@pytest.fixture(params=ARCHIVES)
def archive(request, tmp_path):
    return lambda files: saved(tmp_path / f"a.{request.param}", ARCHIVES[request.param](files))


def test_frames_come_in_natural_order_with_their_names(archive):
    clutter = {"README": b"text", "__MACOSX/scene/depth/._0.png": b"junk", "scene/rgb/0.png": png(FRAMES[0])}
    path = archive(PICTURES | clutter)
    same(read(path), FRAMES)
    same(read(path.read_bytes()), FRAMES)
    with source(path) as clip:
        assert [frame.name for frame in clip] == [f"{number}.png" for number in range(11)]


def test_several_sequences_need_a_choice(archive):
    path = archive(PICTURES | {"other/depth/0.npy": npy(FRAMES[5])})
    refused("--channel: 'other/depth', 'scene/depth'", path)
    same(read(path, channel="other"), FRAMES[5:6])


def test_nothing_is_written_outside_the_output(archive, tmp_path, monkeypatch):
    for folder, outside in (("one", "../.."), ("two", str(tmp_path))):
        (work := tmp_path / folder / "work").mkdir(parents=True)
        monkeypatch.chdir(work)
        path = archive({f"{outside}/{number}.png": png(FRAMES[number]) for number in range(2)})
        assert (
            main(["encode", str(path), "--lossless", "-o", "a.mscv"]) == main(["decode", "a.mscv", "-o", "out/"]) == 0
        )
        assert sorted(os.listdir("out")) == ["0.png", "1.png"]
    assert {file.parent.name for file in tmp_path.rglob("*.png")} == {"out"}


def test_links_lead_only_to_the_archive_s_own_files(tmp_path):
    files = {"0.png": png(FRAMES[0]), "1.png": "0.png"}
    same(read(saved(tmp_path / "a.tar", tarred(files))), FRAMES[[0, 0]])
    outside = str(saved(tmp_path / "outside.png", png(FRAMES[1])))
    refused("link to a file that is not among", saved(tmp_path / "a.tar", tarred(files | {"2.png": outside})))


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_a_cut_archive_is_refused(archive, share):
    data = archive(PICTURES).read_bytes()
    refused("ends early", saved(archive({}), data[: int(share * len(data))]))


def test_a_tar_that_is_cut_between_two_files_is_refused(tmp_path):
    data = tarred(PICTURES)
    refused("ends early", saved(tmp_path / "a.tar", data[: data.rindex(b"scene/depth")]))


@pytest.mark.parametrize("suffix", COMPRESSIONS)
def test_compressed_files(tmp_path, suffix):
    pack = COMPRESSIONS[suffix]
    same(read(path := saved(tmp_path / f"a.npy.{suffix}", pack(npy(FRAMES)))), FRAMES)
    same(read(path.read_bytes()), FRAMES)
    refused("ends early", saved(path, path.read_bytes()[:-3]))


def test_a_folder_of_npy_gz(tmp_path):
    same(
        read(folder_of(tmp_path / "a", {f"{at}.npy.gz": gzip.compress(npy(one)) for at, one in enumerate(FRAMES)})),
        FRAMES,
    )


@pytest.mark.parametrize(
    "pack", [*COMPRESSIONS.values(), lambda data: zipped({"a.npy": data}), lambda data: tarred({"a.npy": data}, "gz")]
)
def test_the_limit_on_unpacking(tmp_path, monkeypatch, pack):
    path = saved(tmp_path / "a", pack(npy(np.zeros((8, 512, 512), np.uint16))))
    assert len(read(path)) == 8
    monkeypatch.setenv("MSCVIDEO_UNPACK_LIMIT", "0.001")
    refused("past the limit of 0.001 GiB.*MSCVIDEO_UNPACK_LIMIT", path)


def test_a_size_that_a_zip_announces_is_refused_unread(tmp_path):
    data = bytearray(zipped({"0.png": png(FRAMES[0])}))
    struct.pack_into("<I", data, data.index(b"PK\x01\x02") + 24, 3 * 2**30)
    refused("unpack to 3 GiB", saved(tmp_path / "a.zip", data))


@pytest.mark.parametrize(
    ("name", "data", "what"),
    [
        ("a.7z", b"7z\xbc\xaf\x27\x1c" + bytes(40), "a 7z archive"),
        ("a.parquet", b"PAR1" + bytes(40), "a Parquet table"),
        ("a.ply", b"ply\nformat ascii 1.0\n", "a PLY point cloud"),
        ("a.npy", pickle.dumps(FRAMES), "a Python pickle"),
        ("a.pt", zipped({"a/data.pkl": b"\x80\x02"}), "a PyTorch file"),
        ("a.mat", b"MATLAB 5.0 MAT-file" + bytes(200), "a MATLAB file older"),
        ("a.zip", b"<!DOCTYPE html><p>Not found", "a web page"),
        ("a.csv", b"1,2,3\n4,5,6\n", "text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_file_of_another_kind_is_named(tmp_path, name, data, what):
    refused(f"^(?!.*damaged).*it is {what}.*cannot be read", saved(tmp_path / name, data))


def test_a_database_that_is_no_bag_is_named(tmp_path):
    (base := sqlite3.connect(tmp_path / "a.db3")).execute("CREATE TABLE images (name)")
    base.close()
    refused("an SQLite database and no ROS 2 bag", tmp_path / "a.db3")
