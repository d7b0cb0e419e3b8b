"""Run as a program: codes some clips while numba claims to be a release that mscvideo has not been tested with."""

import hashlib
import sys

import numba


def digests():
    """Of a hard-edged, a soft-edged and a lossless file, and of their frames. They reach most of the kernels."""
    import scenes

    import mscvideo

    hard, soft = (scenes.typed(scenes.moving(4, softness=each, pan=0.5), "u2", holes=True) for each in (0, 1.5))
    files = [mscvideo.encode(hard, rmse=1), mscvideo.encode(soft, rmse=0.5), mscvideo.encode(hard, lossless=True)]
    return [hashlib.sha256(data + mscvideo.decode(data).tobytes()).hexdigest() for data in files]


if __name__ == "__main__":
    numba.__version__ = "99.0.0"
    print(*digests())
    assert "mscvideo._jit.internals" not in sys.modules
