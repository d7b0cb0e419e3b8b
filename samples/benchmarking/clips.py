"""Load a clip's frames and prepare them, in the same way for every codec."""

import glob
import hashlib
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarking import ten_bit
from benchmarking.errors import BenchmarkError, naming
from benchmarking.manifest import Clip
from mscvideo._formats.ordering import in_order
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sources import open_source

BLOCK = 8  # sides are cropped to a multiple of this, so that no peer pays for padding


def find_files(folder: Path, clip: Clip) -> list[Path]:
    files = [folder / name for name in glob.glob(clip.files, root_dir=folder)]
    if not files:
        raise BenchmarkError(f"{clip.name}: no file matches {folder / clip.files}")
    return in_order(files)


def load(folder: Path, clip: Clip, whole: bool = False) -> np.ndarray:
    """(T, H, W) depth or (T, H, W, 2) flow. With `whole`, the manifest's limit on the frames does not apply."""
    files, count = find_files(folder, clip), None if whole else clip.frames
    with naming(clip.name):
        frames = _read_rgb24(files, count) if "rgb24" in clip.prepare else _read(files, count)
        if count and len(frames) < count:
            raise BenchmarkError(f"the manifest asks for {count} frames, but there are {len(frames)}")
        return _prepared(frames, clip)


def digest(frames: np.ndarray) -> str:
    """A short hash by which to tell whether two runs had the same frames."""
    layout = f"{frames.shape} {frames.dtype.name}".encode()
    return hashlib.sha256(layout + frames.astype(frames.dtype.newbyteorder("<")).tobytes()).hexdigest()[:12]


def _read(files: list[Path], count: int | None, channel: str | None = None) -> np.ndarray:
    with open_source([str(file) for file in files], ReadOptions(channel=channel)) as source:
        return np.stack([frame.samples for frame in islice(source, count)])


def _read_rgb24(files: list[Path], count: int | None) -> np.ndarray:
    red, green, blue = (_read(files, count, channel).astype(np.uint32) for channel in "RGB")
    return (red << 16 | green << 8 | blue).astype(np.float32)


def _prepared(frames: np.ndarray, clip: Clip) -> np.ndarray:
    height, width = (side - side % BLOCK for side in frames.shape[1:3])
    frames = frames[:, :height, :width]
    if not frames.size:
        raise BenchmarkError(f"its frames are smaller than {BLOCK}x{BLOCK}")
    if "invert" in clip.prepare:
        if not (frames > 0).all():
            raise BenchmarkError("'invert' needs every value to be above 0")
        frames = 1 / frames
    if not np.isfinite(frames).all():
        raise BenchmarkError("it holds NaN or infinity, which the other codecs cannot store")
    if (clip.psnr or "10-bit" in clip.prepare) and frames.min() == frames.max():
        raise BenchmarkError("all its values are equal, so it has no range to measure errors against")
    if "10-bit" in clip.prepare:
        frames = ten_bit.to_codes(frames, float(frames.min()), float(frames.max()))
    _check_targets(frames, clip)
    return np.ascontiguousarray(frames)


def _check_targets(frames: np.ndarray, clip: Clip) -> None:
    """The peers must be able to code the frames in each mode that the manifest asks for."""
    whole_numbers, flow = frames.dtype.kind == "u", frames.ndim == 4
    fits_ten_bits = whole_numbers and frames.max() <= ten_bit.LAST
    if clip.psnr and not (fits_ten_bits or (flow and not whole_numbers)):
        raise BenchmarkError("'psnr' needs float flow, or whole numbers of at most 10 bits; add '10-bit' to 'prepare'")
    if (clip.lossless or clip.max_error) and (flow or not whole_numbers):
        raise BenchmarkError("'lossless' and 'max_error' need depth in whole numbers")
