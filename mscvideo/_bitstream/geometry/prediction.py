"""A warped frame's prediction: its cameras, the warp of each reference, and then surface selection."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.geometry import selection
from mscvideo._bitstream.geometry.camera import Lens, Pose, Projection, projection, rank_range
from mscvideo._bitstream.geometry.camera_syntax import code_cameras
from mscvideo._bitstream.geometry.gaps import fill_gaps
from mscvideo._bitstream.geometry.layers import NO_RIM, NOTHING, Grid, Layers, merge, to_codes, to_ranks
from mscvideo._bitstream.geometry.mesh import MAX_JUMP
from mscvideo._bitstream.geometry.parts import Cameras, Part, lift_out, pixels_of, pose_of_part
from mscvideo._bitstream.geometry.selection import Scan
from mscvideo._bitstream.geometry.warp import warp
from mscvideo._bitstream.references import Reference
from mscvideo._bitstream.values.scale import Scale
from mscvideo._errors import FormatError
from mscvideo._jit.scratch import recycled_plane

_NO_VIEW = Layers(np.zeros(0, np.int32), np.zeros(0, np.int32))


class GeometryWriter(Protocol):
    def cameras(self) -> Cameras: ...

    def match(self, part: Part, known: Sequence[Part]) -> int | None:
        """The place of the known part against which to code this one."""

    def write(self, coder: Coder, scan: Scan, camera: Projection) -> None:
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
    grid, jump, views = Grid.of(height, width), min(qstep >> 2, MAX_JUMP), []
    for reference, pose, parts in zip(frame.references, cameras.poses, cameras.parts, strict=True):
        if pose:
            view, camera = _warped_view(reference, frame.scale, cameras.lens, pose, parts, jump)
            views.append(view)
    first, second, *_ = *views, _NO_VIEW
    layers = Layers(grid.plane(), grid.plane())
    merge(first, second, jump, layers)
    unseen = fill_gaps(layers, grid, jump, *rank_range(camera))
    scan = selection.new_scan(layers, first, second, uncoded | unseen, grid, jump)
    if writer:
        writer.write(coder, scan, camera)
    else:
        selection.read(coder, scan)
    codes = recycled_plane(height * width).reshape(1, height, width)
    to_codes(scan.out, camera, grid, codes[0])
    return Prediction(codes, unseen, None if frame.entry.chosen else cameras)


def _warped_view(
    reference: Reference, scale: Scale, lens: Lens, pose: Pose, parts: Sequence[Part], jump: int
) -> tuple[Layers, Projection]:
    height, width = reference.hole_mask.shape
    grid, camera = Grid.of(height, width), projection(lens, pose, scale, height, width)
    ranks = grid.plane()
    to_ranks(reference.codes[0], reference.hole_mask, camera, grid, ranks)
    lifted = [lift_out(part.box, ranks, camera, grid) for part in parts]
    layers = Layers(grid.plane(NOTHING) if any(pose) else ranks, grid.plane(NO_RIM))
    if any(pose):
        warp(ranks, grid, camera, jump, (0, 0, width, height), layers)
    for part, own in zip(parts, lifted, strict=True):
        moved = projection(lens, pose_of_part(part, pose, lens, camera, grid), scale, height, width)
        warp(own, grid, moved, jump, pixels_of(part.box, grid), layers)
    return layers, camera
