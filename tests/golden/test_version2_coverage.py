"""The golden files of version 2 use all of its syntax."""

from unittest import mock

import golden_files
import version2_files

import mscvideo
from mscvideo._bitstream import frame as frame_walk
from mscvideo._bitstream.filters import edge_filter
from mscvideo._bitstream.geometry import prediction
from mscvideo._bitstream.geometry.camera import Backdrop, Lens
from mscvideo._bitstream.hybrid import channels, state
from mscvideo._bitstream.motion import skip
from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._bitstream.references import inherited_contexts
from mscvideo._bitstream.values.domain import Domain
from mscvideo._container.records import Method, Stream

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

    def note_blocks(_, picture, strengths, result):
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
        watch(prediction, "merge_and_fill", lambda *_, result: result.any() and seen.add(("warped", "unseen pixels"))),
        watch(channels, "read_blocks", note_blocks),
        watch(channels, "corrections", lambda _, number, *cells, result: seen.add(("network", number))),
        watch(
            skip, "copy_skipped", lambda _, pixels, *__, result: pixels.any() and seen.add((modes[-1], "skipped tiles"))
        ),
        watch(edge_filter, "code", lambda *_, result: seen.add((modes[-1], "no " * (not result) + "edge filter"))),
    ):
        mscvideo.decode(file, threads=1)
    return seen & (TOOLS | WARP_TOOLS)


def test_they_use_every_tool_of_the_blocks():
    used = (tools_in(version2_files.data(name)) for name in version2_files.BLOCKS)
    assert TOOLS.difference(*used) == set()


def test_they_use_every_tool_of_warped_frames():
    used = (tools_in(version2_files.data(name)) for name in version2_files.WARPED)
    assert WARP_TOOLS.difference(*used) == set()


def test_they_use_every_sample_model():
    pieces = [piece for name in version2_files.EXPECTED for piece in golden_files.packets(version2_files.data(name))[1]]
    assert {piece.chunk.parameters[0] for piece in pieces if piece.chunk.method == Method.PREDICTIVE} == set(
        SampleModel
    )
