"""Exports decoded depth and its cameras for view-synthesis and 3D tools."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import OptionError, OutputError
from mscvideo._formats import staging, yuv
from mscvideo._formats.convert import Converter, ValueSet, distances
from mscvideo._formats.frames import Frame
from mscvideo._formats.sinks import file_name
from mscvideo._metadata import Metadata
from mscvideo._views import nerfstudio, open3d, pinhole, ply, tmiv

TARGETS = ("tmiv", "nerfstudio", "open3d", "ply")
MILLIMETRE = 0.001
_MARGIN = 1.001  # keeps the nearest and farthest points off the ends of a range that we pick


@dataclass
class Export:
    frames: Callable[[], Iterable[tuple[int, Frame]]]  # numbered frames; it may be called twice
    layout: Layout
    metadata: Metadata
    path: str
    force: bool = False
    allow_loss: bool = False
    unit: float = MILLIMETRE  # of PNG files
    camera: str | None = None
    notes: list[str] = field(default_factory=list)

    def run(self, target: str) -> None:
        if self.layout.channels == 2:
            raise OptionError("the clip holds flow, and these tools take depth")
        self._check_meaning()
        if target == "ply" and (self.path.lower().endswith(".ply") or staging.is_stream(self.path)):
            with staging.staged_file(self.path, self.force, seeks=True) as file:
                ply.write(file, (self._points(index, frame) for index, frame in self.frames()))
            return
        if staging.is_stream(self.path):
            raise OptionError(f"{target} takes a folder; -o names it")
        with staging.staged_folder(Path(self.path), self.force) as folder:
            if target == "ply":
                self._clouds(folder)
            elif target == "tmiv":
                self._tmiv(folder)
            else:
                self._pictures(folder, target)

    def _check_meaning(self) -> None:
        needs = {"normalised-disparity": ("near", "far"), "disparity": ("baseline", "intrinsics")}
        names = needs.get(self.metadata.kind or "", ("unit",))
        if missing := [f"--{name}" for name in names if getattr(self.metadata, name) is None]:
            raise OptionError(f"the clip does not say how its values become metres; pass {' and '.join(missing)}")

    def _points(self, index: int, frame: Frame) -> np.ndarray:
        depth = distances(frame.samples, self.metadata, index)
        return pinhole.unproject(depth, *pinhole.camera(self.metadata, index))[~np.isnan(depth)]

    def _clouds(self, folder: staging.Folder) -> None:
        for index, frame in self.frames():
            with folder.create(file_name(frame.name, index, (".ply",))) as file:
                ply.write(file, [self._points(index, frame)])

    def _pictures(self, folder: staging.Folder, target: str) -> None:
        from mscvideo._formats import png  # it brings PyAV, which is slow to import

        convert = Converter(ValueSet.of("uint16"), self.metadata, self.unit, True, self.allow_loss)
        files = {}
        for index, frame in self.frames():
            files[index] = file_name(frame.name, index, (".png",))
            with folder.create(files[index], within="depth") as file:
                file.write(png.encode(convert(frame.samples, index)))
        self.notes += convert.notes()
        if self.metadata.intrinsics is None:
            self.notes.append("the clip has no intrinsics, so there is no camera file; --intrinsics gives them")
            return
        tool = nerfstudio if target == "nerfstudio" else open3d
        for name, document in tool.documents(self.metadata, self.layout, files).items():
            with folder.create(name) as file:
                pinhole.write_json(file, document)

    def _tmiv(self, folder: staging.Folder) -> None:
        layout, name = self.layout, self.camera or str(self.metadata.extra.get("camera", "v0"))
        codes: Iterator[tuple[int, np.ndarray]]
        if self.metadata.kind == "normalised-disparity" and layout.dtype.kind == "u":
            written = replace(self.metadata, bits=self.metadata.bits or 8 * layout.dtype.itemsize)
            codes = ((index, np.minimum(frame.samples, 2 ** (written.bits or 0) - 1)) for index, frame in self.frames())
        else:
            near, far = self._depth_range()
            written = replace(self.metadata, near=near, far=far, bits=16, invalid=0)
            codes = self._normalised(near, far)
        pixels = yuv.parse(f"yuv420p{written.bits}le")
        first, count = 0, 0
        with folder.create(f"{name}_depth_{layout.width}x{layout.height}_{pixels.name}.yuv") as file:
            for count, (index, samples) in enumerate(codes, 1):
                first = index if count == 1 else first
                if not self.allow_loss:
                    tmiv.check_still_camera(written, first, index)
                file.writelines(plane.tobytes() for plane in yuv.to_planes(samples, pixels))
        with folder.create(f"{name}.json") as file:
            pinhole.write_json(file, tmiv.document(written, layout, name, first, count))

    def _depth_range(self) -> tuple[float, float]:
        """The near and far planes from the metadata, or else measured in a separate pass over the frames."""
        near, far = self.metadata.near, self.metadata.far
        if near is None or far is None:
            low, high = math.inf, 0.0
            for index, frame in self.frames():
                depth = distances(frame.samples, self.metadata, index)
                low = float(np.fmin.reduce(depth, axis=None, initial=low))
                high = float(np.fmax.reduce(depth, axis=None, initial=high))
            if high == 0:
                raise OptionError("the frames hold no depth to take a range from; pass --near and --far")
            near, far = near or low / _MARGIN, far or high * _MARGIN
        return near, math.inf if far >= tmiv.RVS_INFINITY else far  # so that TMIV and RVS read the same depths

    def _normalised(self, near: float, far: float) -> Iterator[tuple[int, np.ndarray]]:
        for index, frame in self.frames():
            depth = distances(frame.samples, self.metadata, index)
            outside = depth[(depth < near * (1 - 1e-6)) | (depth > far * (1 + 1e-6))]
            if outside.size and not self.allow_loss:
                raise OutputError(
                    f"frame {index} holds {outside[0]:g} m, outside {near:g} to {far:g} m; "
                    "widen --near and --far, or pass --allow-loss to clip"
                )
            yield index, tmiv.codes(depth, near, far)
