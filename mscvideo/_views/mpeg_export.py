"""Exports one view for TMIV or RVS: normalised disparity in a 4:2:0 file, and its camera."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import OptionError, OutputError
from mscvideo._formats import staging, yuv
from mscvideo._formats.convert import distances
from mscvideo._formats.frames import Frame
from mscvideo._metadata import Metadata
from mscvideo._views import pinhole, tmiv

_MARGIN = 1.001  # keeps the nearest and farthest points off the ends of a range that we pick
_YUV_BITS = (8, 9, 10, 12, 14, 16)
_RVS_FARTHEST_NEAR = 999.0  # near must be less than the 1000 that stands for infinity


@dataclass
class MpegExport:
    frames: Callable[[], Iterable[tuple[int, Frame]]]  # numbered frames; it may be called twice
    layout: Layout
    metadata: Metadata
    for_rvs: bool
    lossless: bool
    allow_loss: bool
    notes: list[str]

    def write(self, folder: staging.Folder, name: str) -> None:
        if self.for_rvs and json.dumps(name) != f'"{name}"':
            raise OptionError(f"RVS cannot read the name {name!r}; give one in plain ASCII with --camera")
        written, convert = self._coding()
        padded = self.layout._replace(height=-(-self.layout.height // 2) * 2, width=-(-self.layout.width // 2) * 2)
        padding = (0, padded.height - self.layout.height), (0, padded.width - self.layout.width)
        pixels = yuv.parse(f"yuv420p{written.bits}le")
        first, count = 0, 0
        with folder.create(f"{name}_depth_{padded.width}x{padded.height}_{pixels.name}.yuv") as file:
            for count, (index, frame) in enumerate(self.frames(), 1):
                if count == 1:
                    first = index
                    self._check_projection(index, padded)
                if not self.allow_loss:
                    tmiv.check_still_camera(written, first, index)
                codes = np.pad(convert(frame.samples, index), padding, "constant" if written.invalid == 0 else "edge")
                file.writelines(plane.tobytes() for plane in yuv.to_planes(codes, pixels))
        document = tmiv.document(written, padded, name, first, count, self.for_rvs)
        if padded != self.layout:
            self.notes.append(
                f"4:2:0 needs even sizes, so the frames are padded at the right and bottom to "
                f"{padded.width}x{padded.height}; pad the colour in the same way"
            )
            if self.for_rvs:
                document["cameras"][0].setdefault("Crop_region", [0, 0, self.layout.width, self.layout.height])
        with folder.create(f"{name}.json") as file:
            pinhole.write_json(file, document)

    def _check_projection(self, index: int, padded: Layout) -> None:
        kind = tmiv.projection(self.metadata, index).get("Projection")
        if self.for_rvs and kind == "Orthographic":
            raise OptionError("RVS has no orthographic cameras; export --to tmiv")
        if padded != self.layout and kind != "Perspective":
            size = f"{self.layout.width}x{self.layout.height}"
            raise OptionError(f"4:2:0 needs even sizes, and padding {size} would distort the {kind} projection")

    def _coding(self) -> tuple[Metadata, Callable[[np.ndarray, int], np.ndarray]]:
        """The metadata of the codes to write, and the function that makes a frame's codes."""
        metadata = self.metadata
        near, far = self._depth_range()
        # RVS compares in single precision.
        if self.for_rvs and np.float32(min(far, tmiv.RVS_INFINITY)) == tmiv.RVS_INFINITY:
            planes = min(near, _RVS_FARTHEST_NEAR), math.inf
        else:
            planes = near, far
        bits = metadata.bits or 8 * self.layout.dtype.itemsize
        has_codes = metadata.kind == "normalised-disparity" and self.layout.dtype.kind == "u"
        if has_codes and bits in _YUV_BITS and planes == (near, far):
            invalid = 0 if self.for_rvs or metadata.invalid is not None else None
            written = replace(metadata, bits=bits, invalid=invalid)
            return written, lambda samples, index: self._own_codes(samples, index, bits, invalid == 0)
        if has_codes:
            self.notes.append(f"the codes are converted to 16 bits from {planes[0]:g} to {planes[1]:g}")
        written = replace(metadata, near=planes[0], far=planes[1], bits=16, invalid=0)
        return written, lambda samples, index: _codes(self._depth(samples, index, near, far), *planes)

    def _depth_range(self) -> tuple[float, float]:
        """The near and far planes from the metadata, or else measured in a separate pass over the frames."""
        near, far = self.metadata.near, self.metadata.far
        if near is not None and far is not None:
            return near, far
        low, high = math.inf, 0.0
        for index, frame in self.frames():
            depth = distances(frame.samples, self.metadata, index)
            low = float(np.fmin.reduce(depth, axis=None, initial=low))
            high = float(np.fmax.reduce(depth, axis=None, initial=high))
        if high == 0:
            raise OptionError("the frames hold no depth to take a range from; pass --near and --far")
        return near or low / _MARGIN, far or high * _MARGIN

    def _own_codes(self, samples: np.ndarray, index: int, bits: int, zero_is_hole: bool) -> np.ndarray:
        """The clip's codes. If 0 is to mark holes, they take it, and a valid 0 becomes 1."""
        holes = samples == self.metadata.invalid if self.metadata.invalid is not None else np.zeros(samples.shape, bool)
        codes, top = np.where(holes, 0, samples).astype(np.uint16), 2**bits - 1
        if codes.max() > top and self.lossless and not self.allow_loss:  # lossy coding may overshoot a little
            raise OutputError(
                f"frame {index} holds {codes.max()}, too large for the clip's {bits} bits; pass --allow-loss to clip"
            )
        if codes.max() > top and (note := f"values beyond the clip's {bits} bits were clipped") not in self.notes:
            self.notes.append(note)
        if zero_is_hole and (farthest := (codes == 0) & ~holes).any():
            codes[farthest] = 1
            if (note := "code 0 marks holes in the export, so valid pixels at code 0 became 1") not in self.notes:
                self.notes.append(note)
        return np.minimum(codes, top)

    def _depth(self, samples: np.ndarray, index: int, near: float, far: float) -> np.ndarray:
        depth = distances(samples, self.metadata, index)
        outside = depth[(depth < near * (1 - 1e-6)) | (depth > far * (1 + 1e-6))]
        if outside.size and not self.allow_loss:
            raise OutputError(
                f"frame {index} holds {outside[0]:g} m, outside {near:g} to {far:g} m; "
                "widen --near and --far, or pass --allow-loss to clip"
            )
        return depth


def _codes(depth: np.ndarray, near: float, far: float) -> np.ndarray:
    """Metres as 16-bit normalised disparity. NaN becomes 0, and nothing else does."""
    share = (1 / depth - 1 / far) / (1 / near - 1 / far)
    return np.where(np.isnan(depth), 0, np.clip(np.rint(share * 65535), 1, 65535)).astype(np.uint16)
