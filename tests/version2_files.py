"""Files with the syntax that format version 2 adds, and what they hold.

That version is not frozen. After a change to its syntax or priors, `python tests/version2_files.py` makes them again.
"""

import hashlib
import json
import math
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import golden_files
import numpy as np
import scenes
import version2_predictive

import mscvideo
from mscvideo._bitstream import frame as frame_walk
from mscvideo._bitstream.filters import edge_filter
from mscvideo._bitstream.frame_header import FrameHeader, Mode
from mscvideo._bitstream.geometry import prediction
from mscvideo._bitstream.geometry.camera import Backdrop, Lens
from mscvideo._bitstream.geometry.parts import Box, Cameras, Part
from mscvideo._bitstream.hybrid import loop_filter, state
from mscvideo._bitstream.motion import skip
from mscvideo._bitstream.priors import sharp, version2, warped
from mscvideo._bitstream.references import inherited_contexts
from mscvideo._bitstream.values.domain import Domain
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
    """A mode is its initial, but A is layered and independent, and B is sharp. A small letter skips some tiles."""

    modes: str  # each frame's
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
    "layered-independent": Forced("LHAHA", (30, 44), "u2", {"preset": "medium"}, holes=True),
    "layered-fast": Forced("LL", (26, 33), "u1", {"preset": "fast"}, flow=True),
    "sharp": Forced("BHb", (45, 58), "u2", {"preset": "medium"}, holes=True),
    "sharp-zstd": Forced("BIb", (26, 33), "f4", {"preset": "fast", "entropy": "zstd"}, flow=True),
    "mixed-lpaq2": Forced("IGHLH", (24, 32), "u1", {"preset": "medium", "entropy": "lpaq2"}, holes=True),
}


class Warped(NamedTuple):
    modes: str  # as above, with W for a warped frame; F and S use only the first or the second reference
    shape: tuple[int, int]
    dtype: str
    depth: bool  # or else disparity
    near_value: float  # of a surface that is NEAR_METRES away
    options: dict
    backdrop: Backdrop = Backdrop.NONE
    holes: bool = False
    views: tuple[int, ...] = ()  # for a rig, each frame's camera
    chosen: dict = {}  # references, by frame
    parts: bool = False


NEAR_METRES = 4
RIG = {"views": (0, 2, 1, 0, 2, 1, 4), "chosen": {2: (1, 0), 4: (1, 6), 5: (2, 4)}}
WARPED = {
    "warped": Warped("IWWWWWWWW", (36, 50), "u2", False, 400, {"lambda_": 100}),
    "warped-relative": Warped("IWFSW", (45, 63), "f4", True, 4, {"relative": True, "rmse": 0.02}, holes=True),
    "warped-inverse": Warped("IWW", (40, 32), "f4", True, 4, {"inverse": True, "lambda_": 1e-4}, holes=True),
    "warped-zstd": Warped("IGWWW", (24, 33), "f2", False, 20, {"entropy": "zstd", "lambda_": 1}),
    "warped-live": Warped("IWWHWW", (32, 48), "u2", True, 4000, {"low_latency": True, "lambda_": 3e4}, Backdrop.HIGH),
    "warped-skip": Warped("IwwSw", (35, 64), "u2", True, 4000, {"invalid": None, "lambda_": 3e4}, Backdrop.LOW),
    "warped-parts": Warped("IWWFW", (43, 60), "f4", False, 400, {"lambda_": 100}, holes=True, parts=True),
    "warped-rig": Warped("IWHWGWW", (30, 40), "u2", False, 100, {"lambda_": 10}, **RIG),
}
CASES = [*LOGARITHMIC, *FORCED, *WARPED, *version2_predictive.CASES]

TOOLS = {
    *(("kind", kind) for kind in (state.INTER, state.FLAT, state.PLANE, state.ANGULAR)),
    *(("use", use) for use in (state.FIRST, state.SECOND, state.BOTH)),
    *(("vectors", how) for how in ("merged", "changed")),
    *(("match", match) for match in (state.UNMATCHED, state.NEAR, state.LINEAR, state.SHEPARD)),
    *((name, number) for name in ("layer", "basis") for number in range(4)),
    *(("network", number) for number in range(3)),
    *(
        (mode, what)
        for mode in ("HYBRID", "LAYERED", "SHARP")
        for what in ("skipped tiles", "holes", "flow", "odd sides")
    ),
    ("LAYERED", "edge filter"),
    ("LAYERED", "independent"),
    ("LAYERED", "no edge filter"),
    *(("HYBRID", what) for what in ("trees across", "trees down", "frame -1")),
}
WARP_TOOLS = {
    *(("warped", what) for what in ("skipped tiles", "holes", "odd sides", "frame -1", "chosen", "unseen pixels")),
    *(("warped", what) for what in ("contours", "mask data", "new lens", "inherited lens", "still pose")),
    *(("warped", what) for what in ("parts", "kept parts")),
    *((mode, "chosen") for mode in ("HYBRID", "GUIDED_INTER")),
    *(("poses", used) for used in ((True,), (True, True), (True, False), (False, True))),
    *(("depth", depth) for depth in (0, 1)),
    *(("backdrop", backdrop) for backdrop in Backdrop),
    *(("domain", domain) for domain in Domain),
}


def data(name):
    return (FOLDER / f"{name}.mscv").read_bytes()


def expected():
    """The hash of the priors that the files were made with, and each file's frames."""
    return json.loads(INDEX.read_text())


def priors_hash():
    return hashlib.sha256(b"".join(priors.ARCHIVE.read_bytes() for priors in (version2, warped, sharp))).hexdigest()


def tools_in(file):
    """Those of TOOLS and WARP_TOOLS that a decoder meets in a file."""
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
        facts |= {"contours": streams.has(Stream.CONTOURS), "mask data": streams.has(Stream.MASK)}
        facts |= {"chosen": frame.entry.chosen, "independent": frame.header.independent}
        modes.append("warped" if frame.header.warped else frame.header.mode.name)
        seen.update((modes[-1], fact) for fact, holds in facts.items() if holds)

    def note_blocks(_, picture, chosen, result):
        for block in picture.blocks[1 : picture.work["block_count"] + 1]:
            seen.update({("kind", block["kind"]), ("match", block["match"]), ("use", block["use"])})
            seen.update(("layer", layer) for layer in range(state.LAYERS) if block["layers"] >> layer & 1)
            if block["layers"] >> state.PLAIN:
                seen.add(("basis", block["basis"]))
            if block["kind"] == state.INTER:
                seen.add(("vectors", ("merged", "changed")[block["changed"]]))

    def note_cameras(_, frame, *__, result):
        lens, poses, parts = result
        kept = any(reference.cameras and any(reference.cameras.parts) for reference in frame.references)
        seen.update(("warped", what) for what in ["parts", *["kept parts"] * kept] if any(parts))
        seen.update({("depth", lens.depth), ("backdrop", lens.backdrop), ("domain", frame.scale.domain)})
        seen.add(("poses", tuple(pose is not None for pose in poses)))
        seen.update(("warped", "still pose") for pose in poses if pose and not any(pose))
        if (earlier := inherited_contexts(frame.references).get("lens")) is not None:
            seen.add(("warped", "inherited lens" if Lens(*earlier) == lens else "new lens"))

    with (
        watch(frame_walk._Walk, "__init__", note_frame),
        watch(prediction, "code_cameras", note_cameras),
        watch(prediction, "fill_gaps", lambda *_, result: result.any() and seen.add(("warped", "unseen pixels"))),
        watch(loop_filter, "code", note_blocks),
        watch(loop_filter, "corrections", lambda _, number, cells, result: seen.add(("network", number))),
        watch(
            skip, "copy_skipped", lambda _, pixels, *__, result: pixels.any() and seen.add((modes[-1], "skipped tiles"))
        ),
        watch(edge_filter, "code", lambda *_, result: seen.add((modes[-1], "no " * (not result) + "edge filter"))),
    ):
        mscvideo.decode(file, threads=1)
    return seen & (TOOLS | WARP_TOOLS)


def encode_logarithmic(name):
    dtype, noise, options = LOGARITHMIC[name]
    method = Method.SEGMENTS if name.startswith("segments") else Method.PREDICTIVE
    for seed in range(SEEDS):  # segments gain on the predictive method as frames grow
        clip = scenes.moving(3, 32 + 2 * seed, 40 + 2 * seed, pan=2, seed=seed)
        file = mscvideo.encode(scenes.typed(clip, dtype, holes=True, noise=noise), relative=True, threads=1, **options)
        if all(piece.chunk.method == method for piece in golden_files.packets(file)[1]):
            return file
    sys.exit(f"the encoder does not code {name} by the method {method.name}, so nothing was written")


def forced_candidate(case, seed, number, task):
    """For the frame with this number in the clip."""
    from mscvideo._encoder.frame_search import Candidate

    letter, tiles = case.modes[number], None
    if letter.islower():
        rng = np.random.default_rng([seed, number])
        tiles = rng.choice([0, 0, 1, len(task.entry.references)], skip.shape(*case.shape)).astype(np.uint8)
    modes = {"I": Mode.INTRA, "H": Mode.HYBRID, "L": Mode.LAYERED, "A": Mode.LAYERED, "B": Mode.SHARP}
    modes |= dict.fromkeys("GWFS", Mode.GUIDED_INTER)
    return Candidate(
        modes[letter.upper()], tiles, independent=letter == "A", base_offset=(3 - number) * (letter in "Bb")
    )


def encode_forced(name, seed):
    from mscvideo._encoder import frame_search, mode_decision

    case = FORCED[name]
    clip = scenes.moving(len(case.modes), *case.shape, speed=2.7, softness=1.2, pan=1.3, seed=seed)
    frames = scenes.typed(clip, case.dtype, case.flow, case.holes, noise=0.4, seed=seed)

    def encode_frame(task, _):
        return frame_search.encode_frame(task, forced_candidate(case, seed, task.entry.frame, task))

    with mock.patch.object(mode_decision, "encode_frame", encode_frame):
        return mscvideo.encode(frames, lambda_=2.0, threads=1, **case.options)


def rendered(case, seed):
    """A case's frames, and the renderer's views of them."""
    import render

    scene, (height, width) = render.random_scene(seed), case.shape
    rig = [scene.camera.rest @ render.placement((0.25 * camera, 0, 0)) for camera in case.views]
    views = [scene.render(4 * time, width, height, rig[time] if rig else None) for time in range(len(case.modes))]
    depth = np.stack([view.depth for view in views])
    frames = case.near_value * (depth / NEAR_METRES) ** (1 if case.depth else -1)
    if case.backdrop:
        far = depth > np.quantile(depth, 0.8)
        frames[far] = 0 if case.backdrop == Backdrop.LOW else 1.5 * frames[~far].max()
    if case.holes:
        frames[np.random.default_rng(seed).random(frames.shape) < 0.005] = np.nan
        frames[:, -9:, 3:14] = np.nan
    return frames.astype(case.dtype), views


def true_cameras(case, views, number, task):
    """The renderer's own, so that the files do not depend on how well the encoder tracks."""
    from mscvideo._encoder.geometry.quantising import pose_of

    scale, entry, letter = task.parameters.scale, task.entry, case.modes[number].upper()
    inverse = scale.domain == Domain.INVERSE
    depth, near = (not case.depth, 1 / case.near_value) if inverse else (case.depth, case.near_value)
    at_octave_0 = math.exp(scale.origin) if scale.domain == Domain.LOG else scale.unit
    octave = max(round(math.log2(near / at_octave_0)), 0)
    metres = NEAR_METRES * (at_octave_0 * 2**octave / near) ** (1 if depth else -1)  # at a nearness of 1
    precision = 3 if number < 5 else 2  # so that the lens changes
    lens = Lens(int(depth), int(case.backdrop), round(views[0].intrinsics[0, 0]), octave=octave, precision=precision)
    poses, parts = [], []
    for other, unused in zip(entry.references, "SF", strict=False):
        motion = np.linalg.inv(views[number].pose) @ views[number + other - entry.frame].pose
        motion[:3, 3] /= metres
        poses.append(None if letter == unused else pose_of(motion, lens))
        turning = Part(Box(1, 1, 90, 4, 3, 160), tuple((entry.frame - other) * n for n in (1, -2, 3, 5, -3, 1)))
        parts.append(
            [turning, Part(Box(3, 2, 0, 5, 4, 120), (0, 0, 0, other, 0, -2))] * (case.parts and letter != unused)
        )
    return Cameras(lens, poses, parts)


def encode_warped(name, seed):
    from mscvideo._encoder import frame_search, mode_decision

    case = WARPED[name]
    frames, views = rendered(case, seed)

    def encode_frame(task, _):
        number = task.entry.frame
        if case.options.get("low_latency"):
            number = [frame.tobytes() for frame in frames].index(task.source.samples.tobytes())
        cameras = true_cameras(case, views, number, task) if case.modes[number] in "WwFS" else None
        return frame_search.encode_frame(task, forced_candidate(case, seed, number, task)._replace(cameras=cameras))

    def choose_references(_, order):
        chosen = case.chosen
        return [
            one._replace(references=chosen[one.frame], chosen=True) if one.frame in chosen else one for one in order
        ]

    with (
        mock.patch.object(mode_decision, "encode_frame", encode_frame),
        mock.patch.object(mode_decision.ModeDecision, "choose_references", choose_references),
    ):
        return mscvideo.encode(frames, threads=1, **case.options)


def warped_frames(file):
    """How many a file has."""
    chunks = [piece.chunk for piece in golden_files.packets(file)[1] if piece.chunk.method == Method.SEGMENTS]
    return sum(FrameHeader.unpack(record.tag, 2).warped for chunk in chunks for record in chunk.records)


def encode_all(cases, encode, tools):
    for seed in range(SEEDS):
        files = {name: encode(name, seed) for name in cases}
        missing = tools.difference(*map(tools_in, files.values()))
        missing |= {(name, "warped") for name in WARPED if name in files and not warped_frames(files[name])}
        if not missing:
            return files
        print(f"with seed {seed}, the encoder does not use {sorted(missing, key=str)}")
    sys.exit("no seed uses every tool, so nothing was written; change the clips in FORCED or WARPED")


def regenerate():
    files = encode_all(FORCED, encode_forced, TOOLS) | encode_all(WARPED, encode_warped, WARP_TOOLS)
    files |= {name: encode_logarithmic(name) for name in LOGARITHMIC}
    files |= {name: version2_predictive.encode(name) for name in version2_predictive.CASES}
    FOLDER.mkdir(exist_ok=True)
    for path in FOLDER.glob("*.mscv"):
        path.unlink()
    for name, file in files.items():
        (FOLDER / f"{name}.mscv").write_bytes(file)
    frames = {name: golden_files.described(mscvideo.decode(files[name])) for name in CASES}
    INDEX.write_text(json.dumps({"priors": priors_hash(), "frames": frames}, indent=1) + "\n")
    print(f"wrote {len(files)} files, of {sum(map(len, files.values()))} bytes in all")


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1] / "samples"))
    regenerate()
