"""mscvideo info: describe a .mscv file."""

import argparse
import json
import math
from collections import Counter
from typing import Any

import numpy as np

from mscvideo._api.reader import Reader
from mscvideo._container.damage import Damage
from mscvideo._container.records import Stream
from mscvideo._errors import FormatError
from mscvideo._metadata import known

from .options import open_clip
from .terminal import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a .mscv file, or - for stdin")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    with open_clip(arguments.input, salvage=True) as clip:
        facts = _gather_facts(clip)
    if arguments.json:
        print(json.dumps(facts, allow_nan=False))
    else:
        for label, value in _rows(facts):
            print(printable(f"{label:14}{value}"))
    if facts["damage"]:
        raise FormatError(facts["damage"][0])


def _gather_facts(clip: Reader) -> dict[str, Any]:
    """The facts that `info` prints. It checks every checksum, but decodes nothing."""
    streams = Counter(dict.fromkeys((stream.name.lower() for stream in Stream), 0))
    methods: Counter[str] = Counter()
    damage = [str(fault) for fault in clip._demuxer.faults]
    groups, named = 0, False
    times: list[float] = []
    for event in clip._events():
        if isinstance(event, Damage):
            damage.append(str(event))
            continue
        groups += event.starts
        named = event.body.names is not None
        methods[event.chunk.method.name.lower()] += len(event.chunk.records)
        streams["parameters"] += len(event.chunk.parameters)
        for record in event.chunk.records:
            streams.update({stream.name.lower(): len(data) for stream, data in record.streams.items()})
        if event.body.times:
            times = [(times or event.body.times)[0], event.body.times[-1]]
    height, width, channels, dtype = clip._layout
    frames, size = methods.total(), clip._demuxer.access.extent()
    return {
        "version": clip._demuxer.header.version,
        "width": width,
        "height": height,
        "channels": channels,
        "dtype": dtype.name,
        "frames": frames,
        "groups": groups,
        "lossless": clip._demuxer.header.lossless,
        "methods": dict(methods),
        "bytes": size,
        "bpp": 8 * size / (frames * width * height) if frames else None,
        "streams": {**streams, "container": size - streams.total()},
        "first_time": times[0] if times else None,
        "last_time": times[1] if times else None,
        "named": named,
        "metadata": {name: _for_json(name, value) for name, value in known(clip.metadata).items()},
        "damage": damage,
    }


def _for_json(name: str, value: Any) -> Any:
    return float(value) if name == "frame_rate" else "inf" if value == math.inf else value


def _rows(facts: dict[str, Any]) -> list[tuple[str, Any]]:
    rows = [
        ("picture", f"{facts['width']}x{facts['height']} {facts['dtype']}" + " flow" * (facts["channels"] == 2)),
        ("frames", f"{facts['frames']}" + ", with names" * facts["named"]),
        ("groups", facts["groups"]),
        ("coding", ", ".join(["lossless"] * facts["lossless"] + list(facts["methods"]))),
    ]
    if facts["first_time"] is not None:
        rows.append(("time", f"{round(facts['first_time'], 6)} to {round(facts['last_time'], 6)} s"))
    for name, value in facts["metadata"].items():
        if name in ("intrinsics", "poses"):
            value = f"for {len(value)} frames" if np.ndim(value) == 3 else value
        rows.append((name.replace("_", " "), f"{value:.10g}" if isinstance(value, float) else value))
    rows.append(("bytes", f"{facts['bytes']}" + (f", {facts['bpp']:.4g} bpp" if facts["bpp"] else "")))
    rows += [(f"  {name}", f"{size} ({size / facts['bytes']:.1%})") for name, size in facts["streams"].items() if size]
    return rows + [("damage", text) for text in facts["damage"]]
