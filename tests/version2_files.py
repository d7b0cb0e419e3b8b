"""Files with the syntax that format version 2 adds, and what they hold.

That version is not frozen. After a change to its syntax or priors, `python tests/version2_files.py` makes them again.
"""

import hashlib
import json
import sys
from typing import NamedTuple
from unittest import mock

import golden_files
import numpy as np
import scenes

import mscvideo
from mscvideo._bitstream import frame as frame_walk
from mscvideo._bitstream.filters import edge_filter
from mscvideo._bitstream.frame_header import Mode
from mscvideo._bitstream.hybrid import loop_filter, state
from mscvideo._bitstream.motion import skip
from mscvideo._bitstream.priors.version2 import ARCHIVE
from mscvideo._container.records import Method, Stream

FOLDER = golden_files.FOLDER / "version2"
INDEX = FOLDER / "frames.json"
SEEDS = 20  # that are tried, until the encoder makes the choices that the files need

LOGARITHMIC = {  # the sample type, the noise, and the options
    "segments": ("u1", 0, {"rmse": 0.02}),
    "segments-patched": ("f4", 0, {"rmse": 0.02, "max_error": 0.05}),
    "segments-live": ("f2", 0, {"rmse": 0.02, "low_latency": True}),
    "lattice": ("f4", 3, {"max_error": 1e-3, "preset": "fast"}),
    "wide-lattice": ("f8", 3, {"rmse": 1e-3, "max_error": 1.5e-3}),
    "table": ("u2", 3, {"max_error": 0.01}),
}


class Forced(NamedTuple):
    modes: str  # each frame's, by its initial; a small letter skips some tiles
    shape: tuple[int, int]
    dtype: str
    options: dict
    flow: bool = False
    holes: bool = False


FORCED = {
    "hybrid": Forced("HHHHH", (44, 56), "f4", {"preset": "medium"}),
    "hybrid-best": Forced("HHHH", (37, 50), "u2", {"preset": "best"}, holes=True),
    "hybrid-wide": Forced("HHH", (22, 141), "u1", {"preset": "fast"}),
    "hybrid-tall": Forced("HH", (134, 15), "f2", {"preset": "medium"}),
    "hybrid-flow": Forced("Hhh", (30, 35), "f4", {"preset": "medium"}, flow=True, holes=True),
    "hybrid-live": Forced("HHH", (32, 40), "f4", {"preset": "medium", "low_latency": True}),
    "layered": Forced("LHl", (48, 64), "f4", {"preset": "medium"}, holes=True),
    "layered-fast": Forced("LL", (26, 33), "u1", {"preset": "fast"}, flow=True),
    "mixed-lpaq2": Forced("IGHLH", (24, 32), "u1", {"preset": "medium", "entropy": "lpaq2"}, holes=True),
}
CASES = [*LOGARITHMIC, *FORCED]

TOOLS = {
    *(("kind", kind) for kind in (state.INTER, state.FLAT, state.PLANE, state.ANGULAR)),
    *(("use", use) for use in (state.FIRST, state.SECOND, state.BOTH)),
    *(("vectors", how) for how in ("merged", "changed")),
    *(("match", match) for match in (state.UNMATCHED, state.NEAR, state.LINEAR, state.SHEPARD)),
    *((name, number) for name in ("layer", "basis") for number in range(4)),
    *(("network", number) for number in range(2)),
    *((mode, what) for mode in ("HYBRID", "LAYERED") for what in ("skipped tiles", "holes", "flow", "odd sides")),
    ("LAYERED", "edge filter"),
    ("LAYERED", "no edge filter"),
    *(("HYBRID", what) for what in ("trees across", "trees down", "frame -1")),
}


def data(name):
    return (FOLDER / f"{name}.mscv").read_bytes()


def expected():
    """The hash of the priors that the files were made with, and each file's frames."""
    return json.loads(INDEX.read_text())


def priors_hash():
    return hashlib.sha256(ARCHIVE.read_bytes()).hexdigest()


def tools_in(file):
    """Those of TOOLS that a decoder meets in a file."""
    seen, modes = set(), []

    def watch(owner, name, note):
        original = getattr(owner, name)

        def watched(*arguments):
            result = original(*arguments)
            note(*arguments, result=result)
            return result

        return mock.patch.object(owner, name, watched)

    def note_frame(_, frame, streams, choices, result):
        height, width = frame.hole_mask.shape
        facts = {"holes": frame.hole_mask.any(), "flow": frame.channels == 2, "odd sides": height % 4 and width % 4}
        facts |= {"trees across": width > state.TREE, "trees down": height > state.TREE}
        facts |= {"frame -1": -1 in frame.entry.references, "no edge filter": not streams.has(Stream.MOTION)}
        modes.append(frame.header.mode.name)
        seen.update((modes[-1], fact) for fact, holds in facts.items() if holds)

    def note_blocks(_, picture, chosen, result):
        for block in picture.blocks[1 : picture.work["block_count"] + 1]:
            seen.update({("kind", block["kind"]), ("match", block["match"]), ("use", block["use"])})
            seen.update(("layer", layer) for layer in range(state.LAYERS) if block["layers"] >> layer & 1)
            if block["layers"] >> state.PLAIN:
                seen.add(("basis", block["basis"]))
            if block["kind"] == state.INTER:
                seen.add(("vectors", ("merged", "changed")[block["changed"]]))

    with (
        watch(frame_walk._Walk, "__init__", note_frame),
        watch(loop_filter, "code", note_blocks),
        watch(loop_filter, "corrections", lambda _, number, cells, result: seen.add(("network", number))),
        watch(
            skip, "copy_skipped", lambda _, pixels, *__, result: pixels.any() and seen.add((modes[-1], "skipped tiles"))
        ),
        watch(edge_filter, "code", lambda *_, result: seen.add((modes[-1], "no " * (not result) + "edge filter"))),
    ):
        mscvideo.decode(file, threads=1)
    return seen & TOOLS


def encode_logarithmic(name):
    dtype, noise, options = LOGARITHMIC[name]
    method = Method.SEGMENTS if name.startswith("segments") else Method.PREDICTIVE
    for seed in range(SEEDS):  # segments gain on the predictive method as frames grow
        clip = scenes.moving(3, 32 + 2 * seed, 40 + 2 * seed, pan=2, seed=seed)
        file = mscvideo.encode(scenes.typed(clip, dtype, holes=True, noise=noise), relative=True, threads=1, **options)
        if all(piece.chunk.method == method for piece in golden_files.packets(file)[1]):
            return file
    sys.exit(f"the encoder does not code {name} by the method {method.name}, so nothing was written")


def encode_forced(name, seed):
    from mscvideo._encoder import frame_search, mode_decision

    case = FORCED[name]
    clip = scenes.moving(len(case.modes), *case.shape, speed=2.7, softness=1.2, pan=1.3, seed=seed)
    frames = scenes.typed(clip, case.dtype, case.flow, case.holes, noise=0.4, seed=seed)

    def encode_frame(task, _):
        letter, tiles = case.modes[task.entry.frame], None
        if letter.islower():
            rng = np.random.default_rng([seed, task.entry.frame])
            tiles = rng.choice([0, 0, 1, len(task.entry.references)], skip.shape(*case.shape)).astype(np.uint8)
        mode = {"I": Mode.INTRA, "G": Mode.GUIDED_INTER, "H": Mode.HYBRID, "L": Mode.LAYERED}[letter.upper()]
        return frame_search.encode_frame(task, frame_search.Candidate(mode, tiles))

    with mock.patch.object(mode_decision, "encode_frame", encode_frame):
        return mscvideo.encode(frames, lambda_=2.0, threads=1, **case.options)


def regenerate():
    for seed in range(SEEDS):
        files = {name: encode_forced(name, seed) for name in FORCED}
        if not (missing := TOOLS.difference(*map(tools_in, files.values()))):
            break
        print(f"with seed {seed}, the encoder does not use {sorted(missing)}")
    else:
        sys.exit("no seed uses every tool, so nothing was written; change the clips in FORCED")
    files |= {name: encode_logarithmic(name) for name in LOGARITHMIC}
    FOLDER.mkdir(exist_ok=True)
    for path in FOLDER.glob("*.mscv"):
        path.unlink()
    for name, file in files.items():
        (FOLDER / f"{name}.mscv").write_bytes(file)
    frames = {name: golden_files.described(mscvideo.decode(files[name])) for name in CASES}
    INDEX.write_text(json.dumps({"priors": priors_hash(), "frames": frames}, indent=1) + "\n")
    print(f"wrote {len(files)} files, of {sum(map(len, files.values()))} bytes in all")


if __name__ == "__main__":
    regenerate()
