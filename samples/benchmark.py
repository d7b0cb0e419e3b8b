"""Print the tables of docs/benchmarks.md as Markdown, from a folder of clips and a manifest.

    python samples/benchmark.py DATA --cache peers.json
    python samples/benchmark.py DATA --tables lossy --only still monkaa

That page describes the manifest and the cache, and says where the public clips come from. Progress goes to stderr.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarking import clips, kernels, one_frame, processes, reading, scaling, sizes, sources, speed
from benchmarking.cache import Cache
from benchmarking.errors import BenchmarkError
from benchmarking.job import DEFAULT_PRESET, PRESETS, Job
from benchmarking.manifest import read_manifest
from benchmarking.table import Table

import mscvideo

PUBLIC_CLIPS = Path(__file__).with_name("public_clips.json")
TABLES: dict[str, Callable[[Job], Table]] = {
    "lossy": sizes.lossy,
    "lossless": sizes.lossless,
    "bounded": sizes.bounded,
    "speed": speed.speed,
    "threads": scaling.threads,
    "frame-size": scaling.frame_size,
    "one-frame": one_frame.one_frame,
    "reading": reading.reading,
    "kernels": kernels.kernels,
    "memory": processes.memory,
    "start-up": processes.start_up,
    "sources": sources.sources,
}


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Compare mscvideo with other codecs, and print Markdown tables.")
    add = parser.add_argument
    add("data", type=Path, help="the folder of clips")
    add("--manifest", type=Path, default=PUBLIC_CLIPS, metavar="JSON", help="the list of clips (default: public ones)")
    add("--tables", nargs="+", choices=TABLES, default=list(TABLES), metavar="NAME", help=", ".join(TABLES))
    add("--only", nargs="+", default=[], metavar="NAME", help="these clips and groups (default: all)")
    add("--cache", type=Path, metavar="JSON", help="read the other codecs' sizes here, and add what is missing")
    add("--default-preset", action="store_true", help="leave out the presets fast and best")
    add("--threads", type=count, metavar="N", help="mscvideo's threads in the size tables (default: all cores)")
    add("--runs", type=count, default=3, metavar="N", help="runs for each median time (default: 3)")
    return parser.parse_args(words)


def make_job(arguments: argparse.Namespace) -> Job:
    """Find what faults can be found before anything slow starts."""
    manifest = read_manifest(arguments.manifest)
    chosen = manifest.select(arguments.only)
    if not arguments.data.is_dir():
        raise BenchmarkError(f"{arguments.data}: no such folder")
    for clip in chosen:
        clips.find_files(arguments.data, clip)
    presets = (DEFAULT_PRESET,) if arguments.default_preset else PRESETS
    cache = Cache(arguments.cache)
    return Job(arguments.data, manifest.groups, chosen, cache, presets, arguments.threads, arguments.runs)


def main(words: Sequence[str] | None = None) -> int:
    arguments = parse(words)
    try:
        job = make_job(arguments)
        for name in arguments.tables:
            table = TABLES[name](job)
            print(f"## {name}\n\n{table.markdown()}\n", flush=True)
    except (BenchmarkError, mscvideo.Error, OSError) as error:
        print(f"benchmark: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
