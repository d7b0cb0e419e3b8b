"""Packed values, and flow in pictures: the values are right, and the pictures' samples come back."""

import av
import numpy as np
import pytest
from sample_files import copy, depth, flow, folder_of, npy, png, read, refused, same, saved, source, write

from mscvideo import Metadata, OptionError, OutputError
from mscvideo_cli.main import main

RANDOM = np.random.default_rng(0)
CODES = RANDOM.integers(0, 65536, (19, 33, 2), np.uint16)
CODES[0, :2], CODES[1, :2] = 0, 65535
VALID = np.arange(33) % 2 * np.ones((19, 1), np.uint16)
BYTES = RANDOM.integers(0, 256, (19, 33, 3), np.uint8)
BYTES[0, :4] = [[0, 0, 0], [255, 255, 255], [0, 255, 224], [224, 255, 0]]  # the last two are 65504, a far marker
EVERY_CODE = np.arange(65536, dtype=np.uint16).reshape(256, 256)


def rgb(third, codes=CODES):
    return np.dstack([codes, np.broadcast_to(third, codes.shape[:2])]).astype(codes.dtype)


def masked(vectors):
    return np.where(VALID[..., None], vectors, np.nan).astype(np.float32)


def samples(path):
    with av.open(str(path)) as file:
        return next(file.decode(video=0)).to_ndarray()


CASES = {
    "kitti": (rgb(VALID), masked((CODES - 32768.0) / 64)),
    "dsec": (rgb(VALID), masked((CODES - 32768.0) / 128)),
    "vkitti": (rgb(VALID * 65535), masked((2 * (CODES / 65535) - 1) * [32, 18])),
    "sun3d": (EVERY_CODE, EVERY_CODE // 8 + EVERY_CODE % 8 * 8192),
    "rgb24": (BYTES, (BYTES @ [65536, 256, 1]).astype(np.float32)),
    "bgr24": (np.dstack([BYTES, np.full((19, 33), 255, np.uint8)]), (BYTES @ [1, 256, 65536]).astype(np.float32)),
    "half": (EVERY_CODE, EVERY_CODE.view(np.float16)),
}


@pytest.mark.parametrize("packing", CASES)
def test_values(packing):
    pixels, expected = CASES[packing]
    same(read(png(pixels), packing=packing)[0], expected)


@pytest.mark.parametrize(
    ("pixels", "flags"),
    [
        *((pixels, ["--packing", packing]) for packing, (pixels, _) in CASES.items()),
        (rgb(VALID), []),
        (rgb(VALID * 255), ["--packing", "kitti"]),
        (rgb(0), ["--packing", "dsec"]),
        (rgb(1, np.dstack([EVERY_CODE] * 2)), ["--packing", "vkitti"]),
        (rgb(1, 0 * CODES + 32768), ["--invalid", "0"]),
        (rgb(0), []),
        (rgb(65535), ["--flow"]),
        (rgb(128, BYTES[..., :2]), ["--flow"]),
    ],
    ids=range(15),
)
def test_the_pictures_come_back_from_the_commands(tmp_path, monkeypatch, pixels, flags):
    monkeypatch.chdir(tmp_path)
    folder_of(tmp_path / "in", {"0.png": png(pixels), "1.png": png(pixels[::-1])})
    assert not main(["encode", "in", "--lossless", "-q", *flags])
    assert not main(["decode", "in.mscv", "-o", "out/", "-q"])
    assert not main(["decode", "in.mscv", "-o", "one.png", "--frames", "1", "-q"])
    same(samples("out/0.png"), pixels)
    same(samples("one.png"), pixels[::-1])


def test_an_unused_third_channel_leaves_every_pixel_valid():
    with source(png(rgb(0))) as clip:
        same(clip.first.samples, CODES)
        assert (clip.metadata.kind, clip.metadata.unit, clip.invalid) == ("flow", None, None)


def test_the_first_frame_decides():
    assert np.isnan(read(png(rgb(VALID)) + png(rgb(0)))[1]).all()
    refused("unlike the first frame's; --packing", png(rgb(0)) + png(rgb(VALID)))


def test_kitti_is_assumed_with_a_note():
    with source(png(rgb(VALID))) as clip:
        assert "--packing dsec" in clip.notes[0]
        assert (clip.metadata.kind, clip.metadata.unit) == ("flow", 1)


def test_lossy_coding_spends_nothing_on_the_codes_under_holes():
    vectors = read(png(rgb(VALID)))
    assert len(np.unique(vectors.view(np.uint32)[np.isnan(vectors)])) == 1


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (png(rgb(VALID * np.arange(33))), {"packing": "kitti"}, "both 1 and 3"),
        (png(rgb(VALID)) + png(rgb(2 * VALID)), {"packing": "kitti"}, "both 1 and 2"),
        (png(rgb(VALID * 65535)), {"flow": True}, "third channel varies"),
        (png(rgb(7)) + png(rgb(8)), {"flow": True}, "third channel varies"),
        (png(np.dstack([BYTES, BYTES[..., 0]])), {"packing": "rgb24"}, "alpha channel varies"),
        (npy(rgb(VALID, flow()[0])), {"flow": True}, "third channel varies"),
        (b"".join(b"PF 33 19 -1 " + rgb(third, flow()[0]).tobytes() for third in (0, VALID)), {}, "third channel"),
        (png(rgb(depth("uint8")[0] | 1, np.dstack([depth("uint8")[0]] * 2))), {}, "tint"),
        (b"P5 1 1 255 \xff", {"expand_range": True}, "clips"),
    ],
    ids=range(9),
)
def test_what_cannot_come_back_is_refused_if_lossless_and_otherwise_noted(data, options, cause):
    refused(f"{cause}.*would not be lossless", data, lossless=True, **options)
    with source(data, **options) as clip:
        list(clip)
        assert any(cause in note for note in clip.notes)


def test_a_packing_must_suit_the_picture():
    refused("--packing kitti, dsec or vkitti", png(rgb(VALID * 65535)))
    refused("--packing rgb24 or bgr24", png(BYTES))
    refused("16-bit RGB", png(BYTES), packing="dsec")
    refused("8-bit RGB", png(rgb(1)), packing="rgb24")
    refused("RGB pictures", png(depth()[0]), packing="bgr24")
    refused("RGB pictures", npy(flow()), packing="kitti")
    refused("16-bit grey", png(depth("uint8")[0]), packing="half")
    refused("leave out --dtype", png(rgb(VALID)), dtype="float64", lossless=True)
    with pytest.raises(OptionError, match="holds flow"):
        read(png(rgb(1)), packing="kitti", flow=False)


def test_a_packing_applies_to_other_formats_too(tmp_path):
    given = folder_of(tmp_path / "in", {"0.ppm": b"P6 33 19 255 " + BYTES.tobytes()})
    same(read(given, packing="rgb24")[0], CASES["rgb24"][1])
    copy(given, tmp_path / "out", packing="rgb24")
    same(samples(tmp_path / "out/0.png"), BYTES)


def test_other_outputs_get_the_unpacked_values(tmp_path):
    with source(png(EVERY_CODE), packing="sun3d") as clip:
        assert (clip.metadata.kind, clip.metadata.unit) == ("depth", 0.001)
        for name, options in (("a.npy", {}), ("a.png", {"format": "png"})):
            write(tmp_path / name, [clip.first.samples], clip.metadata, **options)
            same(read(tmp_path / name)[0], CASES["sun3d"][1])


@pytest.mark.parametrize(("packing", "error"), [("dsec", 0.003), ("vkitti", 0.0002), ("rgb24", -0.2)])
def test_a_lossy_clip_is_rounded_to_its_packing(tmp_path, packing, error):
    pixels, values = CASES[packing]
    metadata = Metadata(extra={"packing": packing})
    with pytest.raises(OutputError, match="--allow-loss"):
        write(tmp_path / "a.png", [values + error], metadata)
    notes = write(tmp_path / "a.png", [values + error], metadata, lossy=True)
    same(read(tmp_path / "a.png", packing=packing)[0], values)
    assert any("rounded" in note for note in notes)


X, Y = depth("uint8"), depth("uint8")[:, ::-1]


def pair_files(first, second):
    return {name.format(n + 9): png(frames[n]) for name, frames in ((first, X), (second, Y)) for n in range(3)}


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ("flow_x_{}.png", "flow_y_{}.png", {}),
        ("x_{}.png", "y_{}.png", {"flow": True}),
        ("{}-U.png", "{}-V.png", {"flow": True}),
    ],
)
def test_flow_from_pairs_of_files(tmp_path, first, second, options):
    files = pair_files(first, second)
    given = folder_of(tmp_path / "x", files | {"img_9.png": png(BYTES)})
    same(read(given, **options), np.stack([X, Y], axis=-1))
    copy(given, tmp_path / "out", **options)
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == sorted(files)
    same(samples(tmp_path / "out" / second.format(10)), Y[1])


def test_flow_from_a_pair_of_folders(tmp_path):
    both = [
        folder_of(tmp_path / name, {f"{n}.png": png(frames[n]) for n in range(3)})
        for name, frames in (("v", Y), ("u", X))
    ]
    same(read(*both, flow=True), np.stack([X, Y], axis=-1))


def test_pairs_that_do_not_match(tmp_path):
    given = folder_of(tmp_path / "in", pair_files("flow_x_{}.png", "flow_y_{}.png"))
    same(read(given, channel="flow_y"), Y)
    saved(given / "flow_y_10.png", png(Y[0, 1:]))
    refused("flow_x_10.png: .*another size", given)
    (given / "flow_x_10.png").unlink()
    refused("flow_y_10.png: .*other component is missing", given)
