from fractions import Fraction

import h5py
import numpy as np
import pytest
from recordings import LENS
from sample_files import copy, depth, flow, read, refused, same, saved, source, times, write

from mscvideo import Metadata

FRAMES, METRES = depth(), depth("float32")
COLOUR = np.zeros((3, 19, 33, 3), np.uint8)


@pytest.fixture
def hdf5(tmp_path):
    def save(data_sets, name="a.h5", **options):
        with h5py.File(tmp_path / name, "w") as file:
            for key, values in data_sets.items():
                file.create_dataset(key, data=values, **options)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (METRES[..., None], METRES),
        (METRES[:, None], METRES),
        (METRES[0], METRES[:1]),
        (FRAMES.astype(">u2"), FRAMES),
        (flow(), flow()),
        (flow().transpose(0, 3, 1, 2), flow()),
    ],
)
@pytest.mark.parametrize("options", [{}, {"compression": "gzip", "chunks": True}])
def test_layouts(hdf5, stored, expected, options):
    path = hdf5({"values": stored}, **options)
    same(read(path), expected)
    same(read(path.read_bytes()), expected)


def test_the_depth_of_an_episode_is_found(hdf5):
    path = hdf5({"obs/rgb": COLOUR, "obs/depth": METRES, "actions": np.ones((3, 7)), "obs/timestamps": [1, 1.5, 2.25]})
    same(read(path), METRES)
    assert times(path) == [1, Fraction(3, 2), Fraction(9, 4)]


def test_several_episodes_need_a_choice(hdf5):
    path = hdf5({f"data/demo_{number}/depth": FRAMES + number for number in (10, 2)})
    refused("--channel: 'data/demo_2/depth', 'data/demo_10/depth'", path)
    same(read(path, channel="demo_10"), FRAMES + 10)
    same(read(path, channel="data/*/depth"), np.concatenate([FRAMES + 2, FRAMES + 10]))


def test_a_data_set_for_each_frame(hdf5):
    frames = depth(count=12)
    same(read(hdf5({f"depth/{number}": frame for number, frame in enumerate(frames)})), frames)


def test_a_folder_of_flo5_comes_back(hdf5, tmp_path):
    (tmp_path / "in").mkdir()
    for number, frame in enumerate(flow("float16")):
        hdf5({"flow": frame}, f"in/flow_{number}.flo5")
    copy(tmp_path / "in", f"{tmp_path}/out/")
    with h5py.File(tmp_path / "out/flow_2.flo5") as file:
        same(file["flow"][()], flow("float16")[2])


def test_matlab_has_its_axes_reversed(hdf5):
    with h5py.File(path := hdf5({"depths": METRES.transpose(0, 2, 1)}), "a") as file:
        file["depths"].attrs["MATLAB_class"] = "single"
    same(read(path), METRES)


def test_maniskill_brings_its_cameras(hdf5):
    to_camera = np.tile([[0.0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 2]], (3, 1, 1))
    cameras = {"intrinsic_cv": np.tile(LENS, (3, 1, 1)), "extrinsic_cv": to_camera}
    data_sets = {f"traj_0/obs/sensor_param/base/{name}": values for name, values in cameras.items()}
    with source(
        hdf5({"traj_0/obs/sensor_data/base/depth": (FRAMES // 2).astype(np.int16)[..., None], **data_sets})
    ) as clip:
        assert clip.metadata.unit == 0.001 and np.array_equal(clip.metadata.intrinsics, LENS)
        assert (clip.metadata.poses[2] @ [1, 0, 2, 1]).tolist() == [0, 1, 0, 1]


def test_written_files_keep_everything(tmp_path):
    poses = np.stack([np.eye(4) + number * np.eye(4, k=3) for number in range(3)])
    metadata = Metadata(
        kind="depth", unit=0.0002, intrinsics=LENS, poses=poses, frame_rate=Fraction(30000, 1001), extra={"a": 1}
    )
    stamps, names = [Fraction(1), Fraction(5, 4), Fraction(2)], ["a.png", "深.png", "<b>.png"]
    write(path := tmp_path / "a.h5", FRAMES, metadata, names, stamps)
    with h5py.File(path) as file:
        same(file["depth"][()], FRAMES)
    with source(path) as clip:
        assert clip.metadata == metadata
        assert [(frame.time, frame.name) for frame in clip] == list(zip(stamps, names, strict=True))


def test_other_files_are_not_opened(hdf5, tmp_path):
    with h5py.File(path := tmp_path / "b.h5", "w") as file:
        file.create_dataset("depth", FRAMES.shape, "u2", external=str(saved(tmp_path / "raw", FRAMES.tobytes())))
        file["linked_depth"] = h5py.ExternalLink(hdf5({"depth": FRAMES}), "depth")
    refused("refers to other files", path)


def test_a_huge_empty_data_set_is_refused(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("depth", (10**6, 1000, 1000), "f4", chunks=True)
    refused("past the limit", path)


def test_a_cut_file_is_refused(hdf5):
    path = hdf5({"depth": FRAMES})
    refused("damaged or ends early", saved(path, path.read_bytes()[:-100]))
