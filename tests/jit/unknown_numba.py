"""Run as a program: codes some clips while numba claims to be a release that mscvideo has not been tested with."""

import hashlib
import sys

import numba


def digests():
    """Of a new file and its frames, and of a stored one. Blocks and lossy searches take minutes more to compile."""
    import golden_files
    import scenes

    import mscvideo

    frames = scenes.typed(scenes.moving(4, pan=0.5), "u2", holes=True)
    files = [mscvideo.encode(frames, lossless=True)]
    files += [(golden_files.FOLDER / "guided-context.mscv").read_bytes()]
    return [hashlib.sha256(data + mscvideo.decode(data).tobytes()).hexdigest() for data in files]


if __name__ == "__main__":
    numba.__version__ = "99.0.0"
    print(*digests())
    assert "mscvideo._jit.internals" not in sys.modules
