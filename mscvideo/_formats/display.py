"""How a video is to be shown: turned, and perhaps mirrored. The samples stay as they are stored."""

import math
from collections.abc import Mapping
from typing import Any

import av
import numpy as np

from mscvideo._formats.reading import ReadJob


def read_orientation(frame: av.VideoFrame, job: ReadJob) -> None:
    """Records `rotation`, in degrees counter-clockwise, and `mirrored`: left and right are swapped before the turn."""
    if job.frames:  # the tag is the track's
        return
    found: dict[str, Any] = {}
    if (side_data := frame.side_data.get("DISPLAYMATRIX")) is not None:
        # A stored point (x, y) is shown at (a x + c y, b x + d y), where y points down.
        a, b, _, c, d = np.frombuffer(bytes(side_data), np.int32)[:5].tolist()
        if rotation := round(math.degrees(math.atan2(c, d)), 2):
            found["rotation"] = int(rotation) if rotation.is_integer() else rotation
        if a * d < b * c:
            found["mirrored"] = True
    if job.first_frame:
        job.extra.update(found)
    elif orientation(found) != orientation(job.extra):
        job.lose("its rotation tag differs from the first file's, and only one can be kept", "encode them separately")


def orientation(extra: Mapping[str, Any]) -> tuple[float, bool]:
    rotation = extra.get("rotation")
    if not isinstance(rotation, int | float) or abs(rotation) > 360:
        rotation = 0
    return rotation, extra.get("mirrored") is True
