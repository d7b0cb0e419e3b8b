"""A camera's poses from tf: the chain of transforms from its coordinate frame to the root of the tree."""

import posixpath
import struct
from collections import defaultdict
from typing import Any, BinaryIO

import numpy as np

from mscvideo._formats import geometry
from mscvideo._formats.reading import ReadJob, quote_names
from mscvideo._formats.ros.bag import TRANSFORMS, Bag, nanoseconds

_ROW = np.dtype([("link", "<i8"), ("time", "<i8"), ("position", "<f8", 3), ("rotation", "<f8", 4)])
_PACK = struct.Struct("<qq7d").pack
_BLOCK = _ROW.itemsize << 14
_LONGEST_GAP = 10 * 10**9  # nanoseconds; the length of tf2's own buffer
_WORLDS = ("world", "map", "odom", "earth")  # a frame with one of these in its name stands still


def topics_for(bag: Bag, images: str) -> list[str]:
    """Robots that share a bag have a tree each, under their own namespace."""
    found = [name for name in bag.of_type(*TRANSFORMS) if posixpath.basename(name) in ("tf", "tf_static")]
    spaces = {name: posixpath.dirname(name).strip("/") for name in found}
    own = [name for name, space in spaces.items() if not space or images.lstrip("/").startswith(f"{space}/")]
    return own or (found if len(set(spaces.values())) == 1 else [])


class Tree:
    """All transforms. They wait in `spool`, since only the end shows which of them lie on the camera's chain."""

    def __init__(self, spool: BinaryIO) -> None:
        self._spool = spool
        self._links: dict[str, int] = {}  # a number for each child
        self._parents: dict[str, set[str]] = defaultdict(set)
        self._static: dict[str, tuple[float, ...]] = {}

    def add(self, message: Any, topic: str) -> None:
        for one in message.transforms:
            child, step, turn = one.child_frame_id.lstrip("/"), one.transform.translation, one.transform.rotation
            self._parents[child].add(one.header.frame_id.lstrip("/"))
            values = step.x, step.y, step.z, turn.x, turn.y, turn.z, turn.w
            if topic.endswith("_static"):
                self._static[child] = values
            else:
                link = self._links.setdefault(child, len(self._links))
                self._spool.write(_PACK(link, nanoseconds(one.header.stamp), *values))

    def keep_poses(self, frame: str, times: np.ndarray, job: ReadJob) -> None:
        """Gives the job the poses at these times, or a note that says why there are none."""
        chain, root = [], frame
        while root in self._parents:
            if len(parents := self._parents[root]) > 1 or root in chain:
                return job.note(f"no poses are kept: in /tf, {root!r} is a child of {quote_names(sorted(parents))}")
            chain.append(root)
            (root,) = parents
        if not chain:
            return job.note(f"no poses are kept: /tf does not place the images' frame, {frame!r}")
        poses = np.eye(4)[None]
        for child in chain:
            poses = self._link(child, times) @ poses
        if len(poses) == 1 < len(times) and not any(word in root.lower() for word in _WORLDS):
            return job.note(f"no poses are kept: /tf only fixes the camera to {root!r}, which may itself move")
        if not np.isfinite(poses).all(axis=(1, 2)).any():
            return job.note("no poses are kept: the times of /tf do not cover those of the images")
        job.note(f"the poses are those of {frame!r} in {root!r}, from /tf")
        return job.keep_poses(np.broadcast_to(poses, (len(times), 4, 4)))

    def _link(self, child: str, times: np.ndarray) -> np.ndarray:
        """From the child to its parent: one transform if it never changes, else one for each time."""
        if child not in self._links:
            values = np.array([self._static[child]])
            return geometry.rigid(values[:, 3:], values[:, :3])
        self._spool.seek(0)
        blocks = (np.frombuffer(block, _ROW) for block in iter(lambda: self._spool.read(_BLOCK), b""))
        rows = np.concatenate([block[block["link"] == self._links[child]] for block in blocks])
        if all((rows[name] == rows[name][0]).all() for name in ("position", "rotation")):
            return geometry.rigid(rows["rotation"][:1], rows["position"][:1])
        return _interpolated(rows[np.unique(rows["time"], return_index=True)[1]], times)


def _interpolated(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Linear in position and in angle, as tf2 is. NaN for a time that does not lie between two near rows."""
    later = np.minimum(np.searchsorted(rows["time"], times), len(rows) - 1)
    after = rows[later]
    before = rows[np.where(after["time"] == times, later, np.maximum(later - 1, 0))]
    gap = after["time"] - before["time"]
    covered = (before["time"] <= times) & (times <= after["time"]) & (gap <= _LONGEST_GAP)
    share = np.where(covered, (times - before["time"]) / np.maximum(gap, 1), np.nan)[:, None]
    with np.errstate(all="ignore"):
        start, end = (
            one / np.linalg.norm(one, axis=1, keepdims=True) for one in (before["rotation"], after["rotation"])
        )
        cosine = (start * end).sum(axis=1, keepdims=True)
        angle = np.maximum(np.arccos(np.minimum(np.abs(cosine), 1)), 1e-9)
        rotation = np.sin((1 - share) * angle) * start + np.sin(share * angle) * np.copysign(1, cosine) * end
        return geometry.rigid(rotation, before["position"] + share * (after["position"] - before["position"]))
