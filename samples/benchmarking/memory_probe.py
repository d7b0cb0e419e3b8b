"""Encode a stretched clip frame by frame, and print this process's peak memory in bytes.

python -m benchmarking.memory_probe CLIP.npy FRAMES WIDTH HEIGHT RMSE
"""

import os
import re
import resource
import sys
from pathlib import Path

import numpy as np

import mscvideo
from benchmarking.stretching import stretched

THREADS = 2


def peak_bytes() -> int:
    # Linux's ru_maxrss would include the peak of the process that started this one.
    if sys.platform == "linux":
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    path, count, width, height, rmse = sys.argv[1:]
    with open(os.devnull, "wb") as sink, mscvideo.open(sink, "w", rmse=float(rmse), threads=THREADS) as writer:
        for frame in stretched(np.load(path), int(count), (int(width), int(height))):
            writer.write(frame)
    print(peak_bytes())


if __name__ == "__main__":
    main()
