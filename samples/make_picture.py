"""Draw a frame of the sample clip: the original, and mscvideo and x265 at equal size, with their errors.

    python samples/make_picture.py docs/comparison.png

It needs the extra `plot`.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import mscvideo
from mscvideo._formats.sources import open_source
from mscvideo._tools import colours, peers

SAMPLE = Path(__file__).with_name("scene.mkv")
CRF, FRAME = 24, 6
ERROR_LIMIT = 200  # millimetres, at the ends of the error's colours


def coded_clips(frames: np.ndarray) -> dict[str, tuple[int, np.ndarray]]:
    """Each codec's bytes and decoded frames. x265 sets the size, and mscvideo may not pass it."""
    theirs = peers.x265(frames, 0, f"crf={CRF}:tskip=1", "slower")
    ours = mscvideo.encode(frames, bpp=8 * theirs.size / frames.size)
    return {"mscvideo": (len(ours), mscvideo.decode(ours)), "x265": (theirs.size, theirs.decode())}


def panels(frames: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Titles and pictures, a column of two at a time."""
    original = frames[FRAME]
    valid, scale = original > 0, colours.Scale.fitting(original.ravel())
    whole = colours.draw_depth(original, valid, scale)
    drawn = [(f"Original: {len(frames)} frames, {frames.nbytes:,} bytes", whole), ("", np.full_like(whole, 255))]
    for name, (size, decoded) in coded_clips(frames).items():
        error = decoded - frames.astype(float)
        rmse, worst = np.sqrt(np.mean(error**2)), np.abs(error).max()
        drawn += [
            (f"{name}: {size:,} bytes", colours.draw_depth(decoded[FRAME], valid, scale)),
            (
                f"Error: RMSE {rmse:.1f} mm, worst {worst:.0f} mm",
                colours.draw_error(error[FRAME], valid, ~valid, ERROR_LIMIT),
            ),
        ]
    return drawn


def draw(drawn: list[tuple[str, np.ndarray]]) -> Image.Image:
    figure = Figure(figsize=(10, 5.5), dpi=100, layout="constrained")
    for axes, (title, picture) in zip(figure.subplots(2, 3).T.flat, drawn, strict=True):
        axes.imshow(picture, interpolation="nearest")
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    legend = f"Frame {FRAME} of samples/scene.mkv.\nThe figures are the whole clip's.\n\n"
    legend += f"Errors run from -{ERROR_LIMIT} mm (blue)\nto +{ERROR_LIMIT} mm (red)."
    figure.text(1 / 6, 1 / 4, legend, ha="center", va="center", fontsize=11)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    return Image.frombytes("RGBA", size, pixels).convert("RGB")


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the sample clip beside mscvideo's and x265's at equal size.")
    parser.add_argument("output", type=Path, help="a .png file, which is replaced")
    output = parser.parse_args().output
    with open_source([str(SAMPLE)]) as source:
        frames = np.stack([frame.samples for frame in source])
    draw(panels(frames)).quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(output, optimize=True)


if __name__ == "__main__":
    main()
