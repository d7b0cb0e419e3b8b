"""Keep the peers' results in a JSON file, because measuring them is slow."""

import json
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarking.errors import BenchmarkError
from benchmarking.manifest import is_count, is_number, read_json

MODES = ("lossy", "lossless", "bounded")


class Cache:
    """Results by clip, mode and peer: a curve for lossy, else a size. With no path, nothing is saved.

    A file without write permission is only read.
    """

    def __init__(self, path: Path | None) -> None:
        self._clips: dict[str, dict[str, Any]] = {}
        self._save_to = path
        if path and path.exists():
            self._clips = _read(path)
            if not path.stat().st_mode & 0o222:
                self._save_to = None
        elif path and not path.parent.is_dir():
            raise BenchmarkError(f"{path}: its folder does not exist")

    def drop_if_stale(self, clip: str, measured_on: str) -> None:
        """Forget results that came from other frames or targets. Those that do not say are trusted."""
        if self._clips.get(clip, {}).get("measured_on", measured_on) != measured_on:
            del self._clips[clip]
        self._clips.setdefault(clip, {})["measured_on"] = measured_on

    def get(self, clip: str, mode: str, peer: str) -> Any:
        return self._clips.get(clip, {}).get(mode, {}).get(peer)

    def put(self, clip: str, mode: str, peer: str, result: Any) -> None:
        self._clips.setdefault(clip, {}).setdefault(mode, {})[peer] = result
        if self._save_to:
            self._save(self._save_to)

    def _save(self, path: Path) -> None:
        """Write beside the file and rename, so that an interrupted run loses nothing."""
        lines = [f" {json.dumps(clip)}: {json.dumps(entry)}" for clip, entry in self._clips.items()]
        partial = path.with_name(f"{path.name}.partial")
        try:
            partial.write_text("{\n" + ",\n".join(lines) + "\n}\n")
            partial.replace(path)
        except OSError as error:
            raise BenchmarkError(f"{path}: {error.strerror}") from None


def _read(path: Path) -> dict[str, dict[str, Any]]:
    clips = read_json(path)
    if not isinstance(clips, dict):
        raise BenchmarkError(f"{path}: a cache is an object with an entry for each clip")
    for clip, entry in clips.items():
        if not isinstance(entry, dict) or not all(_is_valid(key, value) for key, value in entry.items()):
            raise BenchmarkError(f"{path}: the entry {clip!r} does not hold the peers' curves and sizes")
    return clips


def _is_valid(key: str, value: Any) -> bool:
    if key not in MODES:
        return key == "measured_on"
    return isinstance(value, dict) and all(map(_is_curve if key == "lossy" else is_count, value.values()))


def _is_curve(curve: Any) -> bool:
    return (
        isinstance(curve, list)
        and all(isinstance(point, list) and len(point) == 2 for point in curve)
        and all(is_count(size) and is_number(psnr) for size, psnr in curve)
        and all(lower[1] < higher[1] for lower, higher in pairwise(curve))
    )
