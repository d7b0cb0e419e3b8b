"""Render a new view from colour and decoded depth.

    python samples/new_view.py view.png

ray-casts a scene, stores its depth and camera in a .mscv stream, and moves the camera 15 cm to the right. The picture
shows the first view, the new one, and what a camera there really sees. For your own frame, whose file must carry a
unit and intrinsics:

    python samples/new_view.py view.png --colour frame.jpg --depth frame.mscv --move 0.05 0 0
"""

import argparse
import io
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from render import millimetres, placement, random_scene

import mscvideo


class Camera(NamedTuple):
    intrinsics: np.ndarray
    pose: np.ndarray  # from camera to world


def new_view(colour: np.ndarray, depth: np.ndarray, source: Camera, target: Camera) -> np.ndarray:
    """Carry the depth (NaN where unknown) to the target camera, then fetch each pixel's colour from the source."""
    height, width = depth.shape
    x, y, z = _project(depth, source, target)
    column, row = np.rint(x), np.rint(y)
    seen = (z > 0) & (column >= 0) & (column < width) & (row >= 0) & (row < height)
    nearest = np.full(depth.shape, np.inf)
    np.minimum.at(nearest, (row[seen].astype(int), column[seen].astype(int)), z[seen])
    nearest[np.isinf(nearest)] = np.nan
    x, y, _ = _project(nearest, target, source)
    return _fill_from_behind(_sample(colour, np.nan_to_num(x), np.nan_to_num(y)), nearest)


def _project(depth: np.ndarray, source: Camera, target: Camera) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the source's pixels lie in the target: column, row and depth."""
    rows, columns = np.indices(depth.shape)
    points = np.stack([columns * depth, rows * depth, depth], axis=-1) @ np.linalg.inv(source.intrinsics).T
    move = target.intrinsics @ (np.linalg.inv(target.pose) @ source.pose)[:3]
    x, y, z = (points @ move[:, :3].T + move[:, 3]).transpose(2, 0, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return x / z, y / z, z


def _sample(colour: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Bilinear."""
    x, y = np.clip(x, 0, colour.shape[1] - 1), np.clip(y, 0, colour.shape[0] - 1)
    padded = np.pad(colour, ((0, 1), (0, 1), (0, 0)), "edge")
    left, top, across, down = x.astype(int), y.astype(int), x[..., None] % 1, y[..., None] % 1
    upper, lower = ((1 - across) * padded[row, left] + across * padded[row, left + 1] for row in (top, top + 1))
    return np.rint((1 - down) * upper + down * lower).astype(np.uint8)


def _fill_from_behind(colour: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """What the move uncovers is background, so a gap takes the colour of the farther of its two ends."""
    rows, columns = np.indices(depth.shape)
    known = ~np.isnan(depth)
    left = np.maximum.accumulate(np.where(known, columns, 0), axis=1)
    right = np.minimum.accumulate(np.where(known, columns, depth.shape[1] - 1)[:, ::-1], axis=1)[:, ::-1]
    behind = np.nan_to_num(depth)
    return colour[rows, np.where(behind[rows, left] > behind[rows, right], left, right)]


def psnr(first: np.ndarray, second: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / max(np.mean(np.square(first.astype(float) - second)), 1e-12)))


def read_colour(path: Path) -> np.ndarray:
    with path.open("rb") as file, av.open(file, "r") as container:
        return next(container.decode(video=0)).to_ndarray(format="rgb24")


def write_colour(path: Path, picture: np.ndarray) -> None:
    codec = av.CodecContext.create("png", "w")
    assert isinstance(codec, av.VideoCodecContext)
    codec.height, codec.width, codec.pix_fmt = picture.shape[0], picture.shape[1], "rgb24"
    packets = codec.encode(av.VideoFrame.from_ndarray(picture, "rgb24")) + codec.encode(None)
    path.write_bytes(b"".join(map(bytes, packets)))


def from_clip(colour: np.ndarray, clip: mscvideo.Reader, move: np.ndarray) -> np.ndarray:
    depth, intrinsics = clip.metres(0).astype(float), clip.metadata.intrinsics
    if intrinsics is None or colour.shape[:2] != depth.shape:
        raise mscvideo.InputError("the depth needs intrinsics, and a colour picture of its own size")
    lens = intrinsics.reshape(-1, 3, 3)[0]
    return new_view(colour, depth, Camera(lens, np.eye(4)), Camera(lens, move))


def demonstrate(move: np.ndarray, width: int = 480, height: int = 360) -> tuple[np.ndarray, str]:
    scene = random_scene(seed=2)
    view = scene.render(0, width, height)
    metadata = mscvideo.Metadata(kind="depth", unit=0.001, intrinsics=view.intrinsics)
    data = mscvideo.encode([millimetres(view.depth)], metadata=metadata)
    with mscvideo.open(io.BytesIO(data)) as clip:
        decoded = from_clip(view.colour, clip, move)
    exact = new_view(view.colour, view.depth, Camera(view.intrinsics, np.eye(4)), Camera(view.intrinsics, move))
    truth = scene.render(0, width, height, view.pose @ move).colour
    report = (
        f"against the true view: {psnr(decoded, truth):.1f} dB from {len(data)} bytes of depth, "
        f"{psnr(exact, truth):.1f} dB from the exact depth"
    )
    return np.hstack([view.colour, decoded, truth]), report


def main() -> None:
    parser = argparse.ArgumentParser(description="Render a new view from colour and decoded depth.")
    parser.add_argument("output", type=Path, help="a .png file")
    parser.add_argument("--colour", type=Path, help="a picture")
    parser.add_argument("--depth", type=Path, help="a .mscv file, whose first frame goes with the picture")
    parser.add_argument("--move", type=float, nargs=3, default=(0.15, 0, 0), metavar=("RIGHT", "DOWN", "FORWARD"))
    arguments = parser.parse_args()
    if (arguments.colour is None) != (arguments.depth is None):
        parser.error("--colour and --depth go together")
    if arguments.output.exists():
        parser.error(f"{arguments.output} exists")
    try:
        if arguments.depth is None:
            picture, report = demonstrate(placement(arguments.move))
            print(report)
        else:
            with mscvideo.open(arguments.depth) as clip:
                picture = from_clip(read_colour(arguments.colour), clip, placement(arguments.move))
        write_colour(arguments.output, picture)
    except (mscvideo.Error, OSError, av.FFmpegError) as error:
        parser.exit(1, f"{parser.prog}: error: {error}\n")


if __name__ == "__main__":
    main()
