"""The program of a process that `processes.py` starts. It compiles the entries of the latest plan into the cache."""

import contextlib
import gc
import os
import queue
import signal
import sys
import threading
from pathlib import Path
from typing import NoReturn

from mscvideo._jit import catalogue, schedule


def main(catalogue_path: str, idle_seconds: str) -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()  # collecting would take a tenth of the time
    catalogue.PATH = Path(catalogue_path)
    plans: queue.SimpleQueue[list[int]] = queue.SimpleQueue()
    threading.Thread(target=_read_plans, args=(plans,), daemon=True).start()
    plan = plans.get()
    with contextlib.suppress(queue.Empty):
        while True:
            while not plan or not plans.empty():
                plan = plans.get(timeout=float(idle_seconds))
            schedule.settle_first(plan)
    os._exit(0)


def _read_plans(plans: queue.SimpleQueue[list[int]]) -> NoReturn:
    for line in sys.stdin.buffer:
        plans.put([*map(int, line.split())])
    os._exit(0)
