"""Time pieces of work against each other."""

import time
from collections.abc import Callable, Mapping
from statistics import median
from typing import TypeVar

Key = TypeVar("Key")


def in_turns(works: Mapping[Key, Callable[[], object]], runs: int) -> dict[Key, list[float]]:
    """Each work's seconds in each run. The works take turns, so that a slow spell of the machine hits them alike."""
    seconds: dict[Key, list[float]] = {key: [] for key in works}
    for _ in range(runs):
        for key, work in works.items():
            start = time.perf_counter()
            work()
            seconds[key].append(time.perf_counter() - start)
    return seconds


def median_ratio(these: list[float], those: list[float]) -> float:
    return median(this / that for this, that in zip(these, those, strict=True))
