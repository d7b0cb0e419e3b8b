"""AV1 and VVC through their command-line encoders. PyAV decodes the streams."""

import subprocess
import tempfile
from pathlib import Path

import av
import numpy as np

from benchmarking.errors import BenchmarkError
from mscvideo._formats.planes import luma
from mscvideo._tools.peers import Coded

AV1_PROGRAM, VVC_PROGRAM = "aomenc", "vvencFFapp"


def run(command: list[str], name: str, folder: Path | None = None, env: dict[str, str] | None = None) -> str:
    """Run a program and return what it printed. If it fails, its last line is the cause."""
    done = subprocess.run(
        command, cwd=folder, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        lines = (done.stderr.strip() or done.stdout.strip()).splitlines()
        raise BenchmarkError(f"{name} failed: {lines[-1] if lines else f'exit status {done.returncode}'}")
    return done.stdout


def av1(frames: np.ndarray, quantiser: int) -> Coded:
    count, height, width = frames.shape
    bits = _bits(frames)
    options = (
        f"--i420 --monochrome --width={width} --height={height} --fps=30/1 --limit={count} "
        f"--input-bit-depth={bits} --bit-depth={bits} --end-usage=q --cq-level={quantiser} "
        f"--cpu-used={1 if count == 1 else 4} --quiet --disable-warning-prompt --ivf -o stream.ivf input.yuv"
    )
    # aomenc reads two chroma planes even for monochrome.
    chroma = np.full((count, height // 2, width), 1 << (bits - 1), frames.dtype)
    return _encode(AV1_PROGRAM, options, np.concatenate([frames, chroma], axis=1), "stream.ivf")


def vvc(frames: np.ndarray, quantiser: int) -> Coded:
    count, height, width = frames.shape
    options = (
        f"--preset {'slower' if count == 1 else 'medium'} --InputFile input.yuv --Size {width}x{height} "
        f"--FrameRate 30 --FramesToBeEncoded {count} --InputBitDepth {_bits(frames)} "
        f"--InputChromaFormat 400 --ChromaFormatIDC 400 --QP {quantiser} --PerceptQPA 0 --BitstreamFile stream.266"
    )
    return _encode(VVC_PROGRAM, options, frames, "stream.266")


def _bits(frames: np.ndarray) -> int:
    return 8 if frames.dtype == np.uint8 else 10


def _encode(program: str, options: str, samples: np.ndarray, output: str) -> Coded:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        samples.astype(samples.dtype.newbyteorder("<")).tofile(folder / "input.yuv")
        run([program, *options.split()], program, folder)
        try:
            size, decoded = _read_stream(folder / output, _bits(samples))
        except (av.FFmpegError, ValueError) as error:
            raise BenchmarkError(f"PyAV cannot decode what {program} wrote: {error}") from None
    return Coded(size, lambda: decoded.astype(samples.dtype))


def _read_stream(path: Path, bits: int) -> tuple[int, np.ndarray]:
    """The packets' bytes, and their luma rounded to `bits`: VVenC codes 8-bit input with 10 bits."""
    size, lumas = 0, []
    with av.open(str(path)) as file:
        for packet in file.demux(file.streams.video[0]):
            size += packet.size
            for frame in packet.decode():
                scale = 2 ** (frame.format.components[0].bits - bits)
                lumas.append(np.minimum((luma(frame) + scale // 2) // scale, 2**bits - 1))
    return size, np.stack(lumas)
