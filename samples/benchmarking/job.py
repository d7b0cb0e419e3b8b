"""What one run of the benchmark was asked to do."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarking import clips
from benchmarking.cache import Cache
from benchmarking.manifest import Clip

DEFAULT_PRESET = "medium"
PRESETS = ("fast", DEFAULT_PRESET, "best")


@dataclass(frozen=True)
class Job:
    folder: Path
    groups: dict[str, str]
    clips: list[Clip]
    cache: Cache
    presets: tuple[str, ...]
    threads: int | None  # for the size tables alone
    runs: int

    def timed_in(self, table: str) -> list[Clip]:
        return [clip for clip in self.clips if table in clip.timed_in]

    def load(self, clip: Clip, whole: bool = False) -> np.ndarray:
        return clips.load(self.folder, clip, whole)


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
