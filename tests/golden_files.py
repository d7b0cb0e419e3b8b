"""Files of format version 1, and what they hold. Add to them; never make one again."""

import hashlib
import json
from pathlib import Path

from mscvideo._container.access import Memory
from mscvideo._container.demuxer import Demuxer

FOLDER = Path(__file__).parent / "golden"
EXPECTED = json.loads((FOLDER / "frames.json").read_text())


def data(name):
    return (FOLDER / f"{name}.mscv").read_bytes()


def described(frames):
    digest = hashlib.sha256(frames.astype(frames.dtype.newbyteorder("<")).tobytes()).hexdigest()
    return {"shape": list(frames.shape), "dtype": frames.dtype.name, "sha256": digest}


def contents(name):
    return packets(data(name))


def packets(file):
    """A file's layout, and its packets of frames."""
    demuxer = Demuxer(Memory(file))
    return demuxer.header.layout, list(demuxer.walk())
