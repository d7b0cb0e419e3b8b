"""Where a clip's samples lie in space. What the metadata leaves open is guessed, and the guesses are listed."""

import math
from dataclasses import replace

import numpy as np

from mscvideo._formats.convert import distances, valid_pixels
from mscvideo._formats.display import orientation
from mscvideo._metadata import Metadata
from mscvideo._views import pinhole

_FIELD_OF_VIEW = 60  # degrees across the longer side
_DEEPEST = 10  # the farthest surface over the nearest, at most, for disparity that may have any offset
_SKY = 300  # times the typical distance: what is further is a backdrop


class Geometry:
    """`frame` is one of the clip's, with measurements if it has any. `inverse`: high values are near."""

    def __init__(self, metadata: Metadata, frame: np.ndarray, number: int, inverse: bool | None = None) -> None:
        self.guesses: list[str] = []
        self.height, self.width = frame.shape
        self.can_be_inverted = metadata.kind is None and metadata.unit is None
        if self.can_be_inverted:
            inverse = frame.dtype == np.uint8 if inverse is None else inverse
            metadata = replace(metadata, kind="disparity" if inverse else "depth")
            self.guesses.append(f"the values are taken as {metadata.kind} (--kind)")
        self.inverse = metadata.kind not in (None, "depth")
        self._offset = self._disparity_offset(metadata, frame)
        self.lenses = self._lenses(metadata)
        self._metadata = replace(metadata, intrinsics=self.lenses)
        self.poses = self._poses(metadata, frame)
        depths = self._depths(frame, number)
        known = depths[~np.isnan(depths)]
        # A sky that is not marked as one can fill most of a frame.
        self.typical = float(min(np.median(known), 10 * np.percentile(known, 10))) if known.size else 1.0

    def lens(self, number: int) -> np.ndarray:
        return self.lenses[min(number, len(self.lenses) - 1)]

    def pose(self, number: int) -> np.ndarray:
        return self.poses[min(number, len(self.poses) - 1)]

    def lacks_pose(self, number: int) -> bool:
        return len(self.poses) > 1 and (number >= len(self.poses) or pinhole.is_unregistered(self._metadata, number))

    def up(self) -> np.ndarray:
        """The axis of the world that the tops of the pictures point along, or else their own direction."""
        angle = math.radians(orientation(self._metadata.extra)[0])
        tops = self.poses[:, :3, :3] @ [math.sin(angle), -math.cos(angle), 0]
        mean = tops.mean(axis=0) / np.linalg.norm(tops[0])
        axis = int(np.abs(mean).argmax())
        return np.eye(3)[axis] * np.sign(mean[axis]) if abs(mean[axis]) > 0.8 else tops[0] / np.linalg.norm(tops[0])

    def points(self, frame: np.ndarray, number: int, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Of every `step`th row and column: which pixels have a point, and those points in the camera's axes."""
        depths = self._depths(frame[::step, ::step], number)
        shown = depths < _SKY * self.typical
        rows, columns = np.nonzero(shown)
        pixels = np.stack([step * columns, step * rows, np.ones_like(rows)], axis=-1)
        return shown, pixels @ np.linalg.inv(self.lens(number)).T * depths[shown][:, None]

    def _depths(self, frame: np.ndarray, number: int) -> np.ndarray:
        """NaN where there is no point."""
        if self._offset is None:
            metadata = self._metadata if self.inverse else replace(self._metadata, unit=self._metadata.unit or 1)
            return distances(frame, metadata, min(number, len(self.lenses) - 1))
        with np.errstate(all="ignore"):
            shifted = frame.astype(np.float64) + self._offset
            return np.where(valid_pixels(frame, self._metadata) & (shifted > 0), 1 / shifted, np.nan)

    def _disparity_offset(self, metadata: Metadata, frame: np.ndarray) -> float | None:
        """What to add to disparity that cannot be turned into metres, so that its inverse has a sensible range."""
        needed = ("near", "far") if metadata.kind == "normalised-disparity" else ("baseline", "intrinsics")
        if not self.inverse or not (missing := [f"--{name}" for name in needed if getattr(metadata, name) is None]):
            return None
        self.guesses.append(f"distances are relative ({', '.join(missing)})")
        values = frame[valid_pixels(frame, metadata)].astype(np.float64)
        low, high = np.percentile(values, [1, 99]) if values.size else (1, 1)
        return max(0.0, float(high - _DEEPEST * low) / (_DEEPEST - 1)) + (1 if high == low <= 0 else 0)

    def _lenses(self, metadata: Metadata) -> np.ndarray:
        if (lenses := _filled(metadata.intrinsics)) is not None:
            return lenses
        self.guesses.append(f"the field of view is taken as {_FIELD_OF_VIEW} degrees (--intrinsics)")
        focal = max(self.width, self.height) / 2 / math.tan(math.radians(_FIELD_OF_VIEW / 2))
        return pinhole.matrix(focal, focal, (self.width - 1) / 2, (self.height - 1) / 2)[None]

    def _poses(self, metadata: Metadata, frame: np.ndarray) -> np.ndarray:
        poses = _filled(metadata.poses)
        if poses is not None and (self._offset is not None or not (self.inverse or metadata.unit)):
            if self.inverse or frame.dtype.kind == "u":
                self.guesses.append(
                    f"the poses are left out, as the depth has no scale{' (--unit)' * (not self.inverse)}"
                )
                return np.eye(4)[None]
            self.guesses.append("the depth is taken to have the unit of the poses (--unit)")
        return np.eye(4)[None] if poses is None else poses


def _filled(matrices: np.ndarray | None) -> np.ndarray | None:
    """As (T, N, N). A frame without a sound matrix gets the one before it, or else the first sound one."""
    if matrices is None:
        return None
    matrices = matrices.reshape(-1, *matrices.shape[-2:])
    sound = np.linalg.matrix_rank(matrices[:, :3, :3]) == 3
    if not sound.any():
        return None
    return matrices[np.maximum.accumulate(np.where(sound, np.arange(len(sound)), sound.argmax()))]
