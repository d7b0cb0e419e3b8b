"""Prints what each tool of the hybrid frames is worth: how much larger the estimated clips get without it.

    python samples/ablate.py DATA

DATA is the folder of public clips that docs/benchmarks.md describes. A clip is coded at two lambdas, which come near
its middle targets, and is compared with the whole encoder's curve at the PSNR that was reached.
"""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from benchmark import PUBLIC_CLIPS
from benchmarking import clips, quality
from benchmarking.manifest import read_manifest

import mscvideo
from mscvideo._bitstream.frame_header import Mode
from mscvideo._bitstream.hybrid.state import BEND, LEVEL, SLOPE, UNMATCHED
from mscvideo._encoder import frame_search, mode_decision
from mscvideo._encoder.hybrid import effort, writer
from mscvideo._encoder.hybrid.effort import NEVER, BlockEffort

CLIPS = "cosmos-vga", "camel", "street", "runners", "phone"
LAMBDA_PER_SQUARED_RMSE = 20
Patch = contextlib.AbstractContextManager[Any]


def with_blocks(change: Callable[[BlockEffort], BlockEffort]) -> Patch:
    full = effort.MEDIUM
    changed = full._replace(quiet=change(full.quiet), trial=change(full.trial), final=change(full.final))
    return mock.patch.object(effort, "MEDIUM", changed)


def without_layer(layer: int) -> Patch:
    return with_blocks(lambda block: block._replace(shapes=block.shapes & ~(1 << layer)))


def without_base_layer() -> Patch:
    def encode_frame(task: frame_search.Task, candidate: frame_search.Candidate) -> Any:
        mode = Mode.HYBRID if candidate.mode == Mode.LAYERED else candidate.mode
        return frame_search.encode_frame(task, candidate._replace(mode=mode))

    return mock.patch.object(mode_decision, "encode_frame", encode_frame)


def ablations() -> dict[str, Patch]:
    return {
        "The loop filter": mock.patch.object(writer, "choose_filter", lambda *_: None),
        "The base layer of segments": without_base_layer(),
        "All three shaped layers": with_blocks(lambda block: block._replace(shapes=0)),
        "The slope layer": without_layer(SLOPE),
        "The level layer": without_layer(LEVEL),
        "The bend layer": without_layer(BEND),
        "Border matching": with_blocks(lambda block: block._replace(matches=1 << UNMATCHED)),
        "Intra blocks in predicted frames": with_blocks(lambda block: block._replace(intra_threshold=NEVER)),
        "A free choice of basis": with_blocks(lambda block: block._replace(all_bases=False)),
    }


def point(frames: np.ndarray, psnr: float) -> tuple[float, float]:
    """The PSNR that was reached, and the logarithm of the size."""
    data = mscvideo.encode(frames, lambda_=LAMBDA_PER_SQUARED_RMSE * quality.rmse_for(frames, psnr) ** 2)
    return quality.psnr(frames, mscvideo.decode(data), "mscvideo"), np.log(len(data))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data
    listed = {clip.name: clip for clip in read_manifest(PUBLIC_CLIPS).clips}
    cases = [(clips.load(folder, listed[name]), listed[name].psnr[1:3]) for name in CLIPS]

    def measure() -> list[np.ndarray]:
        return [np.transpose([point(frames, psnr) for psnr in targets]) for frames, targets in cases]

    lines = [np.polyfit(psnrs, sizes, 1) for psnrs, sizes in measure()]
    print("| Without |", " | ".join(CLIPS), "| Mean |\n" + "|---" * (len(CLIPS) + 2) + "|")
    for name, patch in ablations().items():
        with patch:
            points = measure()
        excess = [np.mean(sizes - np.polyval(line, psnrs)) for line, (psnrs, sizes) in zip(lines, points, strict=True)]
        print(f"| {name} |", *(f"{np.expm1(each):+.1%} |" for each in (*excess, np.mean(excess))), flush=True)


if __name__ == "__main__":
    main()
