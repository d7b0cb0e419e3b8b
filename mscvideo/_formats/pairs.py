"""Flow whose two components are in separate pictures, such as denseflow's flow_x_N.jpg and flow_y_N.jpg."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats.frames import Frame, layout_of

_SECOND = str.maketrans("xuXU", "yvYV")
_FIRST = str.maketrans("yvYV", "xuXU")
_AXIS = re.compile(r"(?:(?<![a-z])|(?<=flow))(?<![0-9])[xyuv](?![a-z])", re.IGNORECASE)


def partner(path: str) -> str | None:
    """The path with its last x or u that stands alone changed to y or v, or the reverse."""
    if not (axes := list(_AXIS.finditer(path))):
        return None
    axis = axes[-1]
    return path[: axis.start()] + axis[0].translate(_SECOND | _FIRST) + path[axis.end() :]


def find_pairs(files: Sequence[Path], flow: bool | None) -> dict[Path, Path]:
    """Each file of x or u with its file of y or v. Unless `flow` is set, the names must say "flow"."""
    if flow is False or len(files) < 2:
        return {}
    paths = {os.path.abspath(file): file for file in files}
    shared = len(os.path.dirname(os.path.commonprefix(list(paths))))  # an x in a folder above them all means nothing
    tails = {path[shared:]: file for path, file in paths.items()}
    partners = {tail: other for tail in tails if (flow or "flow" in tail.lower()) and (other := partner(tail))}
    if not any(other in tails for other in partners.values()):
        return {}
    for tail, other in partners.items():
        if other not in tails:
            raise InputError(f"{tails[tail]}: the file with the flow's other component is missing")
    return {tails[tail]: tails[other] for tail, other in partners.items() if tail < other}


def joined(firsts: Iterator[Frame], seconds: Iterator[Frame]) -> Iterator[Frame]:
    for first, second in zip_longest(firsts, seconds):
        if first is None or second is None or layout_of(first.samples) != layout_of(second.samples):
            raise InputError("the file with the flow's other component has another size, type or number of frames")
        if first.samples.ndim != 2:
            raise InputError("it holds two components, where each file of a pair holds one")
        yield first._replace(samples=np.stack([first.samples, second.samples], axis=-1))


def split(frame: Frame) -> list[Frame]:
    """Flow's components, the second under the partner of the frame's name."""
    names = (frame.name, partner(frame.name or "") or frame.name)
    return [Frame(frame.samples[..., axis], frame.time, name) for axis, name in enumerate(names)]
