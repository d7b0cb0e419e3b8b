"""How well new views survive depth coding: mscvideo against x265 at equal bytes.

    python samples/measure_views.py DATA

DATA holds two data sets that are not shipped: Middlebury's `art/` (disp1.png, view1.png), and MSR's `breakdancers/`
(depth-cam0-f000.png, color-cam0-f000.jpg, calibParams-*.txt). Each figure is the PSNR of a view rendered from
decoded depth, against the same view rendered from the original depth.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from new_view import Camera, new_view, psnr, read_colour
from render import placement

import mscvideo
from mscvideo._tools import peers

QUANTISERS = (25, 30, 35, 40)

Scene = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]  # the stored map, and the view that a map gives


def art(folder: Path) -> Scene:
    """View 1 to view 3, where a pixel moves by a quarter of its value. 0 is unknown."""
    colour = read_colour(folder / "view1.png")
    source, target = Camera(np.eye(3), np.eye(4)), Camera(np.eye(3), placement((1, 0, 0)))

    def view(values: np.ndarray) -> np.ndarray:
        return new_view(colour, 4 / np.where(values > 0, values, np.nan), source, target)

    return read_colour(folder / "disp1.png")[..., 0], view


def breakdancers(folder: Path) -> Scene:
    """Camera 0 to camera 1. The values give z in the world, and the calibration counts rows from the bottom."""
    colour = read_colour(folder / "color-cam0-f000.jpg")[::-1]
    calibration = next(folder.glob("calibParams*.txt"), folder / "calibParams-breakdancers.txt")
    source, target = (
        Camera(row[1:10].reshape(3, 3), np.linalg.inv(np.vstack([row[12:].reshape(3, 4), [0, 0, 0, 1]])))
        for row in np.array(calibration.read_text().split()[:48], float).reshape(2, 24)
    )
    rows, columns = np.indices(colour.shape[:2])
    rays = np.stack([columns, rows, np.ones_like(rows)], axis=-1) @ np.linalg.inv(source.intrinsics).T

    def view(values: np.ndarray) -> np.ndarray:
        world_z = 1 / (values[::-1] / 255 * (1 / 44 - 1 / 120) + 1 / 120)
        return new_view(colour, (world_z - source.pose[2, 3]) / (rays @ source.pose[2, :3]), source, target)[::-1]

    return read_colour(folder / "depth-cam0-f000.png")[..., 0], view


def measure(name: str, scene: Scene, preset: str) -> None:
    values, view = scene
    reference, gains = view(values), []
    for quantiser in QUANTISERS:
        theirs = peers.x265(values[None], None, f"qp={quantiser}:tskip=1", "veryslow")
        data = mscvideo.encode([values], bpp=8 * theirs.size / values.size, preset=preset)
        their_view, our_view = (psnr(reference, view(clip[0])) for clip in (theirs.decode(), mscvideo.decode(data)))
        gains.append(our_view - their_view)
        print(f"{name:14}{theirs.size:11}{their_view:9.2f}{len(data):11}{our_view:9.2f}{gains[-1]:+8.2f}", flush=True)
    print(f"{name + ', mean':54}{np.mean(gains):+8.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure new views from our depth and from x265's, at equal bytes.")
    parser.add_argument("data", type=Path, help="the folder that holds art/ and breakdancers/")
    parser.add_argument("--preset", choices=("fast", "medium", "best"), default="medium")
    arguments = parser.parse_args()
    try:
        scenes = {load.__name__: load(arguments.data / load.__name__) for load in (art, breakdancers)}
    except OSError as error:
        parser.error(f"{error.filename}: {error.strerror}")
    print(f"{'':14}{'x265 bytes':>11}{'dB':>9}{'our bytes':>11}{'dB':>9}{'gain':>8}")
    for name, scene in scenes.items():
        measure(name, scene, arguments.preset)


if __name__ == "__main__":
    main()
