import os
import shutil
import subprocess
from fractions import Fraction

import av
import numpy as np
import pytest
from sample_files import depth, flow, read, same, saved, source, times, write

from mscvideo import Metadata, OutputError
from mscvideo._formats.frames import Frame, layout_of
from mscvideo._formats.outputs import FORMATS
from mscvideo._formats.packing import PACKINGS
from mscvideo._formats.sinks import WriteOptions, open_sink

EXTRAS = {"tiff": "tifffile", "exr": "OpenEXR"}
CASES = [
    (name, kind, dtype)
    for name, entry in FORMATS.items()
    for kind in ("depth", "flow")
    for dtype in getattr(entry, kind)
    if name not in PACKINGS
]


def tree(path):
    return sorted(str(file.relative_to(path)) for file in path.rglob("*"))


@pytest.mark.parametrize(("name", "kind", "dtype"), CASES)
def test_every_format_gives_its_frames_back(tmp_path, name, kind, dtype):
    pytest.importorskip(EXTRAS.get(name, "numpy"))
    chosen, frames = FORMATS[name], (depth if kind == "depth" else flow)(dtype)
    if dtype.startswith("f"):
        frames[:, 1, 1] = np.nan
    targets = [f"{tmp_path}/a{chosen.suffixes[0]}"] * bool(chosen.clip) + [f"{tmp_path}/b/"] * bool(chosen.frame)
    for target in targets:
        notes = write(target, frames, format=name)
        headerless = {"size": (33, 19), "pix_fmt": notes[0].split()[-1]} if notes else {}
        same(
            read(target, **headerless, flow=True if kind == "flow" and name in ("y4m", "yuv", "raw", "png") else None),
            frames,
        )


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 3), (15, 17), (16, 16)])
@pytest.mark.parametrize("name", ["a.mkv", "a.y4m", "frames"])
def test_small_frames(tmp_path, shape, name):
    frames = np.random.default_rng(0).integers(0, 65536, (2, *shape), np.uint16)
    write(tmp_path / name, frames)
    same(read(tmp_path / name), frames)


@pytest.mark.parametrize("name", ["a.mkv", "a.npz"])
def test_uneven_times_survive_to_the_microsecond(tmp_path, name):
    stamps = [Fraction(text) for text in ("1305031229.528784", "1305031229.564442", "1305031231.000001")]
    assert write(tmp_path / name, depth(), stamps=stamps) == []
    assert [float(time) for time in times(tmp_path / name)] == [float(time) for time in stamps]


def test_a_format_without_times_says_so(tmp_path):
    stamps = [Fraction(0), Fraction(1, 10), Fraction(5)]
    assert "--timestamps" in write(tmp_path / "a.npy", depth(), stamps=stamps)[0]
    assert write(tmp_path / "b.npy", depth(), stamps=stamps, timestamps=str(tmp_path / "t.txt")) == []
    assert times(tmp_path / "b.npy", timestamps=str(tmp_path / "t.txt")) == stamps


def test_mkv_keeps_bits_range_and_rate_and_can_seek(tmp_path):
    metadata = Metadata(bits=12, color_range="limited", frame_rate=Fraction(25))
    write(tmp_path / "a.mkv", depth(count=70, max_value=4095), metadata)
    with source(tmp_path / "a.mkv") as clip:
        assert clip.metadata == metadata
    with av.open(str(tmp_path / "a.mkv")) as file:
        assert file.duration == 2_800_000
        file.seek(2_600_000)
        assert 2.5 < next(file.decode(video=0)).time <= 2.6


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg command")
@pytest.mark.parametrize("name", ["a.mkv", "a.y4m", "%d.png", "%d.pgm"])
def test_ffmpeg_reads_what_we_write(tmp_path, name):
    write(tmp_path / name, depth())
    command = ["ffmpeg", "-v", "warning", "-i", tmp_path / name, "-f", "rawvideo", "-pix_fmt", "gray16le", "-"]
    done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=True)
    assert (done.stdout, done.stderr) == (depth().tobytes(), b"")


@pytest.mark.parametrize("name", ["mkv", "y4m", "npy", "npz", "png", "pgm"])
def test_stdout(capsysbinary, name):
    write("-", depth(), format=name)
    same(read(capsysbinary.readouterr().out), depth())


def test_no_binary_to_a_terminal():
    master, terminal = os.openpty()
    try:
        with pytest.raises(OutputError, match="terminal"):
            write(os.ttyname(terminal), depth())
    finally:
        os.close(master)
        os.close(terminal)


@pytest.mark.parametrize(
    ("name", "frames", "writing", "reading"),
    [
        ("0.png", depth("float32"), {"format": "tartanair"}, {}),
        ("0.png", flow(), {"format": "kitti"}, {}),
        ("0.bin", depth("float32"), {"format": "colmap"}, {}),
        ("0.bin", depth(), {"format": "raw"}, {"size": (33, 19), "pix_fmt": "gray16le"}),
        ("0.exr", depth("float16"), {"metadata": Metadata(extra={"exr_channels": "B\nG\nR"})}, {}),
    ],
    ids=range(5),
)
def test_a_folder_comes_back_as_the_same_kind_of_file(tmp_path, name, frames, writing, reading):
    pytest.importorskip(EXTRAS.get(name[2:], "numpy"))
    write(f"{tmp_path}/a/", frames[:1], names=[name], **writing)
    with source(tmp_path / "a", **reading) as clip:
        write(tmp_path / "b", [clip.first.samples], clip.metadata, [clip.first.name])
    assert (tmp_path / "b" / name).read_bytes() == (tmp_path / "a" / name).read_bytes()


def test_names_come_back(tmp_path):
    names = ["1.5.PNG", "b c.pgm", "setup.py"]
    write(tmp_path / "a", depth(), names=names[:1] + ["2.PNG", "10.PNG"])
    write(tmp_path / "b", depth(), names=names, format="npy")
    write(tmp_path / "c/d/f%03d.png", depth(), names=names)
    assert tree(tmp_path / "a") == ["1.5.PNG", "10.PNG", "2.PNG"]
    assert tree(tmp_path / "b") == ["1.5.npy", "b c.npy", "setup.py.npy"]
    assert tree(tmp_path / "c/d") == ["f000.png", "f001.png", "f002.png"]


@pytest.mark.parametrize("name", ["../x.png", "{}/x.png", "a/../../x.png", "..\\x.png", "x\0.png", "0.png"])
def test_a_stored_name_cannot_leave_the_folder_or_repeat(tmp_path, name):
    with pytest.raises(OutputError, match="number the files"):
        write(tmp_path / "out", depth(count=2), names=["0.png", name.format(tmp_path)])
    assert tree(tmp_path) == []


def test_a_link_in_the_folder_is_replaced_and_not_followed(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/0.png").symlink_to(saved(tmp_path / "other", b"keep"))
    write(tmp_path / "out", depth(count=1), names=["0.png"], force=True)
    assert (tmp_path / "other").read_bytes() == b"keep"


@pytest.mark.parametrize("name", ["a.npy", "a.mkv", "a.npz", "frames"])
def test_nothing_is_replaced_unasked_or_by_a_failure(tmp_path, name):
    write(tmp_path / name, depth())
    before = tree(tmp_path)
    with pytest.raises(OutputError, match="already exists"):
        write(tmp_path / name, depth() // 2)
    for target in (name, f"new-{name}"):
        sink = open_sink(str(tmp_path / target), layout_of(depth()[0]), Metadata(), WriteOptions(force=True))
        with pytest.raises(KeyboardInterrupt), sink as out:
            out.write(Frame(depth()[0] // 2))
            raise KeyboardInterrupt
    assert tree(tmp_path) == before
    same(read(tmp_path / name), depth())
    write(tmp_path / name, depth() // 2, force=True)
    same(read(tmp_path / name), depth() // 2)


@pytest.mark.parametrize(
    ("name", "frames", "options", "cause"),
    [
        ("a.mkv", depth("float32"), {}, "--allow-loss"),
        ("a.mkv", depth(), {"pix_fmt": "gray12le"}, "0 to 4095"),
        ("a.npy", depth(), {"dtype": "uint8"}, "0 to 255"),
        ("a.npy", depth(), {"dtype": "float16"}, "float16"),
        ("%d.pfm", depth("float64"), {}, "float32"),
        ("%d.png", flow() / 8, {}, "steps of 0.015625"),
        ("%d.png", flow() * 128, {}, "-512"),
        ("%d.png", np.full((1, 2, 2), np.nan), {}, "nan"),
        ("%d.flo", depth(), {}, "cannot hold depth"),
        ("a.flo", flow(), {}, "holds one frame"),
        ("a.mp4", depth(), {}, "unknown format"),
        ("a_9x9_yuv420p16le.yuv", depth(), {}, "another size"),
    ],
    ids=range(12),
)
def test_refusals(tmp_path, name, frames, options, cause):
    with pytest.raises(OutputError, match=cause):
        write(tmp_path / name, frames, **options)
    assert tree(tmp_path) == []


def test_values_that_fit_convert_freely(tmp_path):
    write(tmp_path / "a.mkv", depth().astype(np.float64))
    same(read(tmp_path / "a.mkv"), depth())


def test_allowed_loss_keeps_holes_apart_from_measurements(tmp_path):
    frames = np.array([[[0.2, 7.6, 1e5, np.nan, np.inf, 1e10]]], np.float32)
    notes = write(tmp_path / "a.png", frames, allow_loss=True)
    assert read(tmp_path / "a.png").ravel().tolist() == [1, 8, 65535, 0, 0, 0]
    assert notes == ["values were rounded by up to 0.8", "4 samples did not fit whole numbers from 0 to 65535"]


def test_units(tmp_path):
    frames, metadata = np.array([[[0, 5000, 15]]], np.uint16), Metadata(unit=1 / 5000, invalid=0)
    write(tmp_path / "a.png", frames, metadata, unit=0.001)
    assert read(tmp_path / "a.png").ravel().tolist() == [0, 1000, 3]
    write(tmp_path / "a.npy", frames, metadata, unit=1.0)
    same(np.load(tmp_path / "a.npy"), np.array([[[np.nan, 1, 0.003]]], np.float32))
    with pytest.raises(OutputError, match="--allow-loss"):
        write(tmp_path / "b.png", frames + 1, metadata, unit=0.001)


@pytest.mark.parametrize("name", ["a.raw", "a.yuv", "a.y4m", "a.mkv", "frames/%d.raw"])
@pytest.mark.parametrize(("value", "lossy"), [(1024, False), (2000, False), (2000, True)])
def test_values_beyond_the_stated_bits_are_refused(tmp_path, name, value, lossy):
    frames = np.full((1, 2, 2), value, np.uint16)
    with pytest.raises(OutputError, match=f"holds {value}.* 0 to 1023; write --pix-fmt gray16le"):
        write(tmp_path / name, frames, Metadata(bits=10), lossy=lossy)
    assert tree(tmp_path) == []
    write(tmp_path / "b.y4m", frames, Metadata(bits=10), pix_fmt="gray16le")
    same(read(tmp_path / "b.y4m"), frames)


@pytest.mark.parametrize("options", [{"lossy": True}, {"allow_loss": True}])
def test_overshoot_is_clipped_with_a_note(tmp_path, options):
    notes = write(tmp_path / "a.y4m", np.array([[[5, 1025]]], np.uint16), Metadata(bits=10), **options)
    assert read(tmp_path / "a.y4m").ravel().tolist() == [5, 1023]
    assert notes == ["values were clipped by up to 2 to the source's range"]


def test_a_narrow_png_is_not_wrapped(tmp_path):
    with pytest.raises(OutputError, match="0 to 15"):
        write(tmp_path / "a.png", np.full((1, 2, 2), 16, np.uint8), Metadata(bits=4))


@pytest.mark.parametrize("value", ["x", -1, 2**70, [], [[1]], [0, 0, 5, 5], {"a": 1}, None, 1e300])
@pytest.mark.parametrize("name", ["a.mkv", "a.png", "a.pgm", "a.pfm", "a.exr"])
def test_a_users_own_extra_does_not_change_the_values(tmp_path, name, value):
    pytest.importorskip(EXTRAS.get(name[2:], "numpy"))
    keys = "packing rotation mirrored pgm_maximum pfm_scale paired_files alpha exr_data_window exr_display_window"
    write(tmp_path / name, depth(count=1), Metadata(extra=dict.fromkeys(keys.split(), value)))
    assert np.array_equal(read(tmp_path / name), depth(count=1))
