"""What is found in a tree, what it is called, and that it comes back."""

import io
import os
import random
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sample_files import video
from trees import (
    assert_restored,
    clips,
    colour,
    contents,
    decode,
    depth,
    encode,
    files,
    flow,
    kitti_flow,
    png,
    put,
    run,
    samples,
    series,
)

import mscvideo


def mask(seed):
    return (depth(seed) > 50).astype(np.uint8) * 255


def photograph(seed):
    return colour(seed)[..., 0]


def test_public_data_sets():
    kept = series("root/tum/depth/1305031229.52878{}.png")
    series("root/tum/rgb/1305031229.52878{}.png", colour)
    put("root/tum/depth.txt", b"# depth maps\n")
    kept += series("root/7scenes/seq-01/frame-00000{}.depth.png")
    series("root/7scenes/seq-01/frame-00000{}.color.png", colour)
    series("root/7scenes/seq-01/frame-00000{}.pose.txt", lambda _: b"1 0 0 0\n")
    kept += series("root/sintel/flow/alley_1/frame_000{}.flo", flow)
    kept += series("root/sintel/depth/alley_1/frame_000{}.dpt", dtype="f4")
    for other in ("occlusions", "invalid"):
        series(f"root/sintel/{other}/alley_1/frame_000{{}}.png", mask)
    series("root/sintel/flow_viz/alley_1/frame_000{}.png", colour)
    kitti = "root/data_stereo_flow/training"
    kept += [put(f"{kitti}/flow_occ/00000{n}_10.png", kitti_flow(n, width=12 + n % 2)) for n in range(4)]
    kept += series(f"{kitti}/disp_noc/00000{{}}_10.png")
    series(f"{kitti}/image_0/00000{{}}_10.png", photograph)
    series(f"{kitti}/obj_map/00000{{}}_10.png", mask)
    series(f"{kitti}/velodyne/00000{{}}.bin", lambda _: bytes(range(64)))
    for side in ("left", "right"):
        kept += series(f"root/tartan/depth_{side}/00000{{}}_{side}_depth.npy", dtype="f4")
    kept += series("root/tartan/flow/00000{0}_00001{0}_flow.npy", flow)
    series("root/tartan/flow/00000{0}_00001{0}_mask.npy", mask)
    kept += [put(f"root/art/disp{n}.png", depth(n, "u1")) for n in (1, 5)]
    series("root/art/view{}.png", colour)
    kept += series("root/scannet/depth/{}.png", count=11)
    series("root/scannet/label-filt/{}.png")
    kept += series("root/dancers/depth-cam0-f00{}.png", dtype="u1") + series("root/dancers/depth-cam1-f00{}.png")
    put("root/dancers/poses_bounds.npy", np.ones((20, 17)))
    put("root/dancers/K.npy", np.eye(3))
    before = contents("root")

    told = encode()
    assert clips() == [
        "7scenes/seq-01/frame.depth.mscv",
        "art/disp.mscv",
        "dancers/depth-cam0-f.mscv",
        "dancers/depth-cam1-f.mscv",
        "data_stereo_flow/training/disp_noc.mscv",
        "data_stereo_flow/training/flow_occ/frames.12x10.mscv",
        "data_stereo_flow/training/flow_occ/frames.13x10.mscv",
        "scannet/depth.mscv",
        "sintel/depth/alley_1.mscv",
        "sintel/flow/alley_1.mscv",
        "tartan/depth_left.mscv",
        "tartan/depth_right.mscv",
        "tartan/flow/flow.mscv",
        "tum/depth.mscv",
    ]
    assert "tum/rgb/*.png" in told.line("left alone, colour")
    assert "image_0" in told.line("grey photographs")
    assert "tum/depth.txt" in told.line("left alone, not pictures")
    assert told.line(f"14 sequences: 14 new; {len(kept)} frames")
    with mscvideo.open("dest/scannet/depth.mscv") as clip:
        assert clip.names == tuple(f"{n}.png" for n in range(11))
    with mscvideo.open("dest/tum/depth.mscv") as clip:
        assert clip.timestamps[1] == 1305031229.528781
    decode()
    assert_restored(kept)
    assert contents("root") == before


def test_every_file_is_accounted_for_in_random_trees():
    """Whatever the names, a file is either restored or counted among those that are left alone."""
    stems = ["depth", "Depth", "a", "a.b", "frames", "x_", "", "cam", "flow", "rgb", "mask", "é ", "[1]", "%d", "*"]
    for seed in range(6):
        pick, root = random.Random(seed), f"root{seed}"
        for _ in range(25):
            folder = "/".join(pick.choices(["a", "A", "depth", "frames", "a.mscv", "a.png.d"], k=pick.randrange(3)))
            name = f"{pick.choice(stems)}{pick.choice(['', 0, 1, 2, '1_1'])}" or "z"
            put(f"{root}/{folder}/{name}{pick.choice(['.png', '.npy'])}", depth(seed, width=pick.choice([12, 13])))
        told = run(f"encode {root} -r -o dest{seed} --lossless --preset fast --threads 1")
        assert told.status == run(f"decode dest{seed} -r -o back{seed} --threads 1").status == 0
        left = [line for line in told.text.splitlines() if line.startswith("left alone")]
        restored = files(f"back{seed}")
        assert len(restored) + sum(int(line.rpartition("(")[2].split()[0]) for line in left) == len(files(root))
        assert len({name.lower() for name in clips(f"dest{seed}")}) == len(clips(f"dest{seed}"))
        for name in restored:
            assert np.array_equal(samples(f"back{seed}/{name}"), samples(f"{root}/{name}"))


def test_arrays_keep_their_keys_shapes_and_types():
    clip = np.stack([depth(n) for n in range(3)])
    series("root/diode/{}_depth.npy", lambda n: depth(n, "f4")[..., None])
    series("root/planar/{}.npy", lambda n: np.moveaxis(flow(n), -1, 0)[None])
    series("root/both/{}.npz", lambda n: {"depth": depth(n), "flow": flow(n), "pose": np.eye(4)})
    series("root/clips/clip{}.npy", lambda n: clip[: n + 1])
    put("root/single.npy", depth(dtype=">f4"))
    put("root/signed.npy", clip.astype(np.int16) - 40)
    put("root/sequence.npz", {"depths": clip})
    put("root/two.npz", {"left.depth": clip, "right.depth": clip + 1, "timestamps": np.array([0.5, 0.75, 2])})
    told = encode()
    assert {"both/frames.depth.mscv", "clips/clip2.mscv", "two.left-depth.mscv", "single.mscv"} < set(clips())
    assert told.line("other streams", "both/*.npz [pose]")
    decode()
    assert files("back") == files("root")
    for name in files("root"):
        back, source = np.load(f"back/{name}"), np.load(f"root/{name}")
        if name.endswith(".npy"):
            back, source = {"": back}, {"": source}
        assert set(back) == set(source) - {"pose"}
        for key in back:
            np.testing.assert_array_equal(back[key], source[key], strict=True)


def test_videos_beside_colour_videos():
    frames = [depth(n, "u1", 16, 16) for n in range(3)]
    noise = list(np.random.default_rng(0).integers(0, 256, (3, 16, 16), np.uint8))
    os.mkdir("root")
    video(Path("root/a.mkv"), {"": ("gray", frames)})
    video(Path("root/a.avi"), {"": ("gray", frames[::-1])})
    video(Path("root/b.avi"), {"": ("gray", frames)})
    video(Path("root/shot.mkv"), {"": ("yuv444p", [noise] * 2)})
    video(Path("root/fades.mkv"), {"": ("yuv444p", [frames[0] * 0, noise])})
    told = encode()
    assert clips() == ["a.avi.mscv", "a.mkv.mscv", "b.mscv"]
    assert "shot.mkv, fades.mkv" in told.line("left alone, colour")
    assert told.line(".avi cannot be written", "as .mkv") and decode().line(".avi cannot be written", "as .mkv")
    assert files("back") == ["a.avi.mkv", "a.mkv", "b.mkv"]
    assert np.array_equal(samples("back/a.mkv"), frames) and np.array_equal(samples("back/a.avi.mkv"), frames[::-1])


def test_an_archive_comes_back_as_folders():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for n in range(2):
            for side in ("left", "right"):
                archive.writestr(f"{side}/depth/{n}.png", png(depth(n + len(side))))
            archive.writestr(f"rgb/{n}.png", png(colour(n)))
    put("root/scene.zip", packed.getvalue())
    assert encode().line("other streams", "rgb")
    decode()
    assert files("back") == [f"scene.{side}-depth/{n}.png" for side in ("left", "right") for n in range(2)]
    assert np.array_equal(samples("back/scene.right-depth"), [depth(5), depth(6)])


def test_pairs_of_files_are_flow():
    kept = series("root/v/flow_x_0000{}.png", dtype="u1") + series("root/v/flow_y_0000{}.png", mask)
    assert encode().line("v.mscv", "uint8 flow")
    decode()
    assert_restored(kept)


def test_odd_names():
    names = ["a b", "-", "%04d", "[x]*?", "深度", "new\nline\x1b[2J", "back\\slash", os.fsdecode(b"\xff"), "n" * 249]
    kept = [path for name in names for path in series(f"root/{name}/{name}{{}}.png", count=2)]
    kept += [put(f"root/{name}.npy", np.stack([depth(), depth(1)])) for name in names]
    assert "\x1b" not in encode().text + decode().text
    assert_restored(kept)


def test_links_hidden_files_and_pipes():
    kept = series("root/real/{}.png")
    series("outside/{}.png")
    series("root/.cache/{}.png")
    put("root/real/._0.png", b"resource fork")
    os.mkfifo("root/real/9.png")
    for link, target in {"again": "real", "real/up": "..", "top": "..", "linked": "../outside", "knot": "knot"}.items():
        os.symlink(target, f"root/{link}")
    told = encode()
    assert clips() == ["linked.mscv", "real.mscv"]
    assert told.line("another name", "again -> real/") and told.line("loop", "real/up/", "top/")
    assert told.line("hidden", ".cache/", "real/._0.png") and told.line("pipe", "real/9.png") and told.line("knot")
    decode()
    assert_restored([*kept, *(f"root/linked/{n}.png" for n in range(3))])


@pytest.mark.parametrize("destination", ["root", "root/coded"])
def test_the_destination_may_lie_in_the_root(destination):
    kept = series("root/a/{}.png")
    for expected in ("1 new", "1 unchanged"):
        assert run("encode root -r --lossless -o", destination).line(f"1 sequence: {expected};")
    assert run("decode -r -o back", destination).status == 0
    assert_restored(kept)


def test_a_root_of_frames_or_a_single_file():
    kept = series("root/{}.png")
    put("other/a.npz", {"depth": depth(), "flow": flow()})
    put("other/b.npy", depth())
    encode()
    decode()
    assert clips() == ["frames.mscv"]
    assert_restored(kept)
    assert run("encode other/a.npz -r -o one --lossless").status == 0
    assert clips("one") == ["a.depth.mscv", "a.flow.mscv"]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--include a", "a/depth a/flow"),
        ("--include depth", "a/depth ab/depth"),
        ("--include */flow/* --include ab/", "a/flow ab/depth"),
        ("--include **/a/**/*.flo", "a/flow"),
        ("--include a* --exclude *.flo", "a/depth ab/depth"),
        ("--exclude /depth --exclude ./ab", "a/depth a/flow"),
        ("--include mask", "a/mask"),
    ],
)
def test_patterns(flags, expected):
    for folder in ("a/depth", "ab/depth", "a/mask"):
        series(f"root/{folder}/{{}}.png", count=1)
    series("root/a/flow/{}.flo", flow, 1)
    told = encode("--dry-run", *flags.split())
    assert [line.split()[2] for line in told.text.splitlines() if line.startswith("new")] == [
        f"{name}.mscv" for name in expected.split()
    ]
    assert not os.path.exists("dest")


def test_patterns_pick_frames_and_clips():
    kept = series("root/a/{}.png")
    series("root/b/{}.png")
    assert encode("--exclude", "a/1.png", "--exclude", "typo").line("'typo' matches nothing")
    assert decode("--dry-run").line("2 sequences") and not os.path.exists("back")
    decode("--include", "a")
    assert_restored(kept[::2])


def test_flags_apply_where_they_suit():
    series("root/depth/{}.png", colour)
    series("root/rgb/{}.png", colour)
    series("root/plain/{}.png")
    series("root/flow/{}.flo", flow)
    assert "depth/*.png" in encode("--dry-run").line("--packing reads packed values")
    told = encode("--packing", "rgb24", "--unit", "mm")
    assert clips() == ["depth.mscv", "flow.mscv", "plain.mscv"]
    assert "plain/*.png" in told.line("--packing does not suit")
    assert [mscvideo.open(f"dest/{name}").metadata.unit for name in clips()] == [0.001, 1, 0.001]
    decode()
    assert contents("back/depth") == contents("root/depth")


def test_decoding_to_another_format_and_without_an_origin():
    series("root/a/{}.png", count=2)
    put("root/b.npy", np.stack([depth(), depth(1)]))
    encode()
    put("dest/c/plain.mscv", mscvideo.encode([depth()], lossless=True))
    decode("--format", "pgm")
    assert files("back") == ["a/0.pgm", "a/1.pgm", "b/000000.pgm", "b/000001.pgm", "c/plain/000000.pgm"]
    assert run("decode dest -r -o videos --format mkv").status == 0
    assert files("videos") == ["a.mkv", "b.mkv", "c/plain.mkv"]
    assert np.array_equal(samples("videos/a.mkv"), samples("root/a"))


def test_a_lossy_tree_keeps_its_bound():
    kept = series("root/a/{}.png")
    put("root/signed.npy", np.stack([depth(n, "i2") - 40 for n in range(2)]))
    assert run("encode root -r -o dest --max-error 2 --preset fast").status == 0
    decode()
    assert np.load("back/signed.npy").dtype == np.int16
    for path in [*kept, Path("root/signed.npy")]:
        assert np.abs(samples(Path("back", *path.parts[1:])).astype(int) - samples(path)).max() <= 2
