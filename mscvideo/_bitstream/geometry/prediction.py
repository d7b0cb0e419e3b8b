"""A warped frame's prediction: its cameras, the warp of each reference, and then surface selection."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.frame_setup import Frame, Job
from mscvideo._bitstream.geometry import selection, warp
from mscvideo._bitstream.geometry.camera import Lens, Pose, Projection, projection, rank_range
from mscvideo._bitstream.geometry.camera_syntax import code_cameras
from mscvideo._bitstream.geometry.gaps import merge_and_fill
from mscvideo._bitstream.geometry.layers import Grid, Layers, Views, clear_rims, new_views
from mscvideo._bitstream.geometry.mesh import MAX_JUMP
from mscvideo._bitstream.geometry.parts import Cameras, Part, bounds_of, pose_of_part
from mscvideo._bitstream.geometry.scan import Scan, new_scan_scratch
from mscvideo._bitstream.geometry.source import Source, copy_ranks
from mscvideo._bitstream.references import Reference
from mscvideo._bitstream.values.scale import Scale
from mscvideo._errors import FormatError
from mscvideo._jit.scratch import borrow, recycled_plane

_NO_VIEW = Layers(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.uint8))


class GeometryWriter(Protocol):
    def cameras(self) -> Cameras: ...

    def match(self, part: Part, known: Sequence[Part]) -> int | None:
        """The place of the known part against which to code this one."""

    def write(self, coder: Coder, scan: Scan) -> None:
        """Write the surface selection."""


class Prediction(NamedTuple):
    codes: np.ndarray
    unseen: np.ndarray  # a mask of the areas of which the references tell nothing
    cameras: Cameras | None  # if later frames may predict theirs from these


def code_prediction(
    coder: Coder, frame: Frame, uncoded: np.ndarray, contexts: ContextState, writer: GeometryWriter | None
) -> Prediction:
    (height, width), qstep = uncoded.shape, frame.header.qstep
    if frame.channels != 1 or min(height, width) < 2:
        raise FormatError("a frame is warped, but is no depth map")
    cameras = code_cameras(
        coder, frame, contexts, writer.cameras() if writer else None, writer.match if writer else None
    )
    grid, jump = Grid.of(height, width), min(qstep >> 2, MAX_JUMP)
    codes = recycled_plane(height * width).reshape(1, height, width)
    with borrow(_new_scratch, (height, width)) as (views, spare, for_warps, (out, likeliest, candidates, doubts)):
        jobs: list[Job] = []
        for reference, pose, parts in zip(frame.references, cameras.poses, cameras.parts, strict=True):
            if pose:
                camera = projection(cameras.lens, pose, frame.scale, height, width)
                motion = _Motion(frame.scale, cameras.lens, pose, parts, camera)
                jobs.append(partial(_draw_view, reference, motion, grid, jump, views[len(jobs)], for_warps[len(jobs)]))
        if len(jobs) == 2:
            frame.run_both(*jobs)
        else:
            jobs[0]()
        own = views if len(jobs) == 2 else views._replace(second=_NO_VIEW)
        unseen = merge_and_fill(own, grid, jump, *rank_range(camera), spare)
        scan = Scan(own, out, likeliest, codes[0], uncoded, unseen, grid, camera, jump, candidates, doubts)
        if writer:
            writer.write(coder, scan)
        else:
            selection.read(coder, scan)
        clear_rims(views)
    return Prediction(codes, unseen, None if frame.entry.chosen else cameras)


def _new_scratch(height: int, width: int) -> tuple[Views, np.ndarray, list[warp.Scratch], tuple[np.ndarray, ...]]:
    grid = Grid.of(height, width)
    for_warps = [warp.new_scratch(grid) for _ in range(2)]
    return new_views(grid), np.empty(grid.size, np.int32), for_warps, new_scan_scratch(grid)


class _Motion(NamedTuple):
    """Of one reference."""

    scale: Scale
    lens: Lens
    pose: Pose
    parts: Sequence[Part]
    camera: Projection  # for all that lies in no part's box


def _draw_view(
    reference: Reference, motion: _Motion, grid: Grid, jump: int, layers: Layers, scratch: warp.Scratch
) -> None:
    (scale, lens, pose, parts, camera), (height, width, _) = motion, grid
    whole = 0, 0, -1 << 30, width, height, 1 << 30
    boxes = np.array([*(bounds_of(part.box, grid, camera.max_code) for part in parts), whole])
    source = Source(reference.codes[0], reference.hole_mask, boxes)
    if any(pose):
        warp.warp(source, grid, camera, jump, layers, True, scratch)
    else:
        copy_ranks(source, camera, grid, layers.base)
    for count, part in enumerate(parts, 1):
        moved = projection(lens, pose_of_part(part, pose, lens, camera, grid), scale, height, width)
        warp.warp(source._replace(boxes=boxes[:count]), grid, moved, jump, layers, False, scratch)
