"""Small trees in the layouts of real data sets, and the command as a function."""

import contextlib
import io
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscvideo._formats.png import encode as png
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sources import open_source
from mscvideo_cli.main import main


class Result(NamedTuple):
    status: int
    text: str  # stdout and stderr

    def line(self, *words):
        (found,) = [line for line in self.text.splitlines() if all(word in line for word in words)]
        return found


def run(line, *more):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.redirect_stderr(text):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
    return Result(status, text.getvalue())


def depth(seed=0, dtype="uint16", height=10, width=12):
    y, x = np.mgrid[:height, :width]
    return (20 + seed % 100 + x + y + 30 * (x > 3 + seed % 5)).astype(dtype)


def flow(seed=0, **size):
    return np.stack([depth(seed, "f4", **size), -depth(seed + 1, "f4", **size)], axis=-1) / 4


def colour(seed=0):
    return np.random.default_rng(seed).integers(0, 256, (10, 12, 3), np.uint8)


def kitti_flow(seed=0, **size):
    valid = np.ones_like(depth(**size))
    valid[0, 0] = 0
    return np.dstack([(flow(seed, **size) * 64 + 32768).astype(np.uint16), valid])


def put(name, data):
    """Writes bytes, or an array in the format that the name has."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(data, bytes):
        path.write_bytes(data)
    elif path.suffix == ".npy":
        np.save(path, data)
    elif path.suffix == ".npz":
        np.savez(path, **data)
    elif path.suffix in (".flo", ".dpt"):
        path.write_bytes(b"PIEH" + np.array(data.shape[1::-1], "<i4").tobytes() + data.astype("<f4").tobytes())
    else:
        path.write_bytes(png(data))
    return path


def series(pattern, make=depth, count=3, **options):
    return [put(pattern.format(index), make(index, **options)) for index in range(count)]


def files(folder, pattern="*"):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob(pattern) if not path.is_dir())


def clips(folder="dest"):
    return files(folder, "*.mscv")


def contents(folder):
    return {name: Path(folder, name).read_bytes() for name in files(folder) if ".mscvideo-" not in name}


def samples(path, **options):
    with open_source([os.path.abspath(path)], ReadOptions(**options)) as source:
        return np.stack([frame.samples for frame in source])


def encode(*flags, status=0):
    result = run("encode root -r -o dest --lossless --preset fast", *flags)
    assert result.status == status, result.text
    return result


def decode(*flags, status=0):
    result = run("decode dest -r -o back", *flags)
    assert result.status == status, result.text
    return result


def assert_restored(paths):
    """These files of root, and no others, are in back with the same samples."""
    names = sorted(Path(path).relative_to("root").as_posix() for path in paths)
    assert files("back") == names
    for name in names:
        np.testing.assert_array_equal(samples(f"back/{name}"), samples(f"root/{name}"), strict=True)
