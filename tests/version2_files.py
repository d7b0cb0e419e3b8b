"""Files of format version 2, and what they hold. Add to them; never make one again."""

import json

import golden_files

from mscvideo._bitstream.predictive.packet import SampleModel

FOLDER = golden_files.FOLDER / "version2"
EXPECTED = json.loads((FOLDER / "frames.json").read_text())


def _named(*prefixes):
    return [name for name in EXPECTED if name.startswith(prefixes)]


# These files are tiny, and the encoder was forced into their modes, so that together they use every tool.
BLOCKS = _named("hybrid", "layered", "sharp", "mixed")
WARPED = _named("warped")
LOGARITHMIC = _named("segments")
FAST_MASK = _named("fast")
TREES = _named("tree")
MODELS = {
    name: SampleModel[name.partition("-")[0].upper()] for name in _named("compact", "deep", "dense", "interleaved")
}


def data(name):
    return (FOLDER / f"{name}.mscv").read_bytes()
