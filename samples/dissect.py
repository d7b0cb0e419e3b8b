"""Shows where the bytes and the error of each frame of the segment method lie.

    python samples/dissect.py samples/scene.mkv --rmse 20

The clip is encoded, and its frames are listed in coding order. `steep` is the share of the squared error that lies in
the steepest twentieth of the pixels. The last columns split the blocks' stream by the kind of symbol. They are
estimates, from the context model as the frame leaves it.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any
from unittest import mock

import numpy as np
from tracing import Trace, decision_starts, tracing

import mscvideo
from mscvideo._bitstream.entropy.context_model import HEAD_ONE, ROW_ONE
from mscvideo._bitstream.priors.model import WIDTH
from mscvideo._bitstream.priors.version2 import HYBRID_MODEL
from mscvideo._container.records import Stream
from mscvideo._decoder import segments
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sources import open_source
from mscvideo._invalid import find_holes

STEEP_SHARE = 0.05
SYMBOLS = {"split": ["SPLIT"], "mode": ["KIND", "CANDIDATE", "MOTION", "ANGLE", "MATCH"], "vectors": ["VECTOR"]}
SYMBOLS |= {"layers": ["LAYER", "BASIS"], "levels": ["LEVEL", "LAST"], "filter": ["FILTER"]}
Row = dict[str, Any]


def symbol_bytes(trace: Trace, size: int) -> dict[str, int]:
    """Share out a stream's size among the kinds of symbol."""
    weights, words = trace.weights.reshape(-1, WIDTH).astype(float), trace.words
    kinds: dict[int, str] = {}
    for name, part in HYBRID_MODEL.parts.items():
        for kind, prefixes in SYMBOLS.items():
            if "HEAD" in name and name.partition("_")[0] in prefixes:
                kinds |= dict.fromkeys(range(part.first_row, part.first_row + part.rows), kind)
    bits: Counter[str] = Counter()
    for at in decision_starts(words):
        count, head, bit = map(int, words[at : at + 3])
        logit = weights[words[at + 3 : at + 3 + count]].sum(0).clip(0) @ weights[head] / (ROW_ONE * HEAD_ONE)
        bits[kinds[head]] += np.logaddexp(0, -logit if bit else logit)
    return {kind: round(size * bits[kind] / bits.total()) for kind in SYMBOLS}


def error_of(original: np.ndarray, decoded: np.ndarray) -> Row:
    valid = ~find_holes(original, 0 if original.dtype.kind == "u" else None)
    with np.errstate(invalid="ignore"):
        values = original.reshape(*valid.shape, -1).astype(float)
        squares = ((values - decoded.reshape(values.shape)) ** 2).mean(2)[valid]
        slopes = np.nan_to_num(np.square(np.gradient(values, axis=(0, 1))).sum((0, 3)))[valid]
    steep = np.argsort(-slopes)[: round(STEEP_SHARE * len(slopes))]
    rmse = (squares.sum() / max(len(squares), 1)) ** 0.5
    return {"rmse": f"{rmse:.3g}", "steep": f"{squares[steep].sum() / (squares.sum() or 1):.0%}"}


def dissect(frames: np.ndarray, **options: Any) -> Iterator[Row]:
    data, traced, outs = mscvideo.encode(frames, **options), {}, {}
    finish, show = segments._FrameJob.finish, segments._FrameJob.show

    def tracing_finish(job: Any, *arguments: Any) -> Any:
        with tracing() as traces:
            result = finish(job, *arguments)
        traced[job] = [trace for trace in traces if trace.model == HYBRID_MODEL.name]
        return result

    def noting_show(job: Any, frame: Any, planes: list[np.ndarray]) -> None:
        outs[job] = planes[0]
        show(job, frame, planes)

    with mock.patch.multiple(segments._FrameJob, finish=tracing_finish, show=noting_show):
        decoded = mscvideo.decode(data, threads=1)
    for job, traces in sorted(traced.items(), key=lambda item: item[0].rank):
        out = outs[job]
        number = (out.ctypes.data - decoded.ctypes.data) // decoded[0].nbytes
        mode = "warped" if job.header.warped else job.header.mode.name.lower()
        row = {"frame": number, "layer": job.entry.layer, "mode": mode, "qp": job.header.qp}
        row |= error_of(frames[number], decoded[number])
        row |= {stream.name.lower(): len(job.record.streams.get(stream, b"")) for stream in Stream}
        sizes = symbol_bytes(traces[0], row["samples"]) if traces else dict.fromkeys(SYMBOLS, 0)
        yield row | {f"({kind})": size for kind, size in sizes.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("input")
    parser.add_argument("--rmse", type=float, required=True)
    parser.add_argument("--preset", default="medium")
    parser.add_argument("--frames", type=int, default=32, help="how many to take from the start")
    options = parser.parse_args()
    with open_source([options.input], ReadOptions()) as source:
        frames = np.stack([frame.samples for frame in islice(source, options.frames)])
    rows = list(dissect(frames, rmse=options.rmse, preset=options.preset))
    if not rows:
        parser.exit(1, "the predictive method was taken for every frame\n")
    columns = [[name, *(str(row[name]) for row in rows)] for name in rows[0]]
    for line in range(len(rows) + 1):
        print(*(column[line].rjust(max(map(len, column))) for column in columns), sep="  ")


if __name__ == "__main__":
    main()
