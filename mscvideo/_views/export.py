"""Exports decoded depth and its cameras for view-synthesis and 3D tools."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import OptionError
from mscvideo._formats import staging
from mscvideo._formats.convert import Converter, ValueSet, distances
from mscvideo._formats.frames import Frame
from mscvideo._formats.sinks import file_name
from mscvideo._metadata import Metadata
from mscvideo._views import nerfstudio, open3d, pinhole, ply
from mscvideo._views.mpeg_export import MpegExport

TARGETS = ("tmiv", "rvs", "nerfstudio", "open3d", "ply")
MILLIMETRE = 0.001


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
    lossless: bool = False
    notes: list[str] = field(default_factory=list)

    def run(self, target: str) -> None:
        if self.layout.channels == 2:
            raise OptionError("the clip holds flow, and these tools take depth")
        self._check_meaning()
        if target == "nerfstudio":
            self._check_nerfstudio_cameras()
        if target != "tmiv" and not pinhole.in_metres(self.metadata):
            self.notes.append("the clip's lengths are not metres; the export takes one unit of the scene as a metre")
        if target == "ply" and (self.path.lower().endswith(".ply") or staging.is_stream(self.path)):
            with staging.staged_file(self.path, self.force, seeks=True) as file:
                self._write_ply(file, self._registered_frames())
            return
        if staging.is_stream(self.path):
            raise OptionError(f"{target} takes a folder; -o names it")
        with staging.staged_folder(Path(self.path), self.force) as folder:
            if target == "ply":
                self._clouds(folder)
            elif target in ("tmiv", "rvs"):
                choices = target == "rvs", self.lossless, self.allow_loss
                view = MpegExport(self._registered_frames, self.layout, self.metadata, *choices, self.notes)
                view.write(folder, self.camera or str(self.metadata.extra.get("camera", "v0")))
            else:
                self._pictures(folder, target)

    def _check_meaning(self) -> None:
        needs = {"normalised-disparity": ("near", "far"), "disparity": ("baseline", "intrinsics")}
        names = needs.get(self.metadata.kind or "", ("unit",))
        if missing := [f"--{name}" for name in names if getattr(self.metadata, name) is None]:
            raise OptionError(f"the clip does not say how its values become metres; pass {' and '.join(missing)}")

    def _check_nerfstudio_cameras(self) -> None:
        if self.metadata.poses is None:
            raise OptionError(
                "nerfstudio needs each frame's pose, and the clip has none; "
                "encode it with --cameras FILE, or write the same pictures with --to open3d"
            )
        if self.metadata.intrinsics is None:
            raise OptionError("nerfstudio needs intrinsics, and the clip has none; pass --intrinsics FX,FY,CX,CY")

    def _registered_frames(self) -> Iterator[tuple[int, Frame]]:
        """The frames, less those whose pose is marked as unknown."""
        kept = left_out = 0
        for index, frame in self.frames():
            if pinhole.is_unregistered(self.metadata, index):
                left_out += 1
            else:
                kept += 1
                yield index, frame
        if left_out and not kept:
            raise OptionError("none of these frames has a pose")
        if left_out and (note := f"frames that have no pose are left out: {left_out}") not in self.notes:
            self.notes.append(note)

    def _points(self, index: int, frame: Frame) -> np.ndarray:
        depth = distances(frame.samples, self.metadata, index)
        camera = pinhole.intrinsics(self.metadata, index), pinhole.pose(self.metadata, index)
        return pinhole.unproject(depth, *camera)[~np.isnan(depth)]

    def _write_ply(self, file: BinaryIO, frames: Iterable[tuple[int, Frame]]) -> None:
        unit = "metres" if pinhole.in_metres(self.metadata) else "scene units"
        ply.write(file, (self._points(index, frame) for index, frame in frames), unit)

    def _clouds(self, folder: staging.Folder) -> None:
        for index, frame in self._registered_frames():
            with folder.create(file_name(frame.name, index, (".ply",))) as file:
                self._write_ply(file, [(index, frame)])

    def _pictures(self, folder: staging.Folder, target: str) -> None:
        from mscvideo._formats import png  # it brings PyAV, which is slow to import

        convert = Converter(ValueSet.of("uint16"), self.metadata, self.unit, True, self.allow_loss)
        files = {}
        for index, frame in self._registered_frames():
            files[index] = file_name(frame.name, index, (".png",))
            with folder.create(files[index], within="depth") as file:
                file.write(png.encode(convert(frame.samples, index)))
        self.notes += convert.notes()
        if self.metadata.intrinsics is None:
            self.notes.append("the clip has no intrinsics, so there is no camera file; --intrinsics gives them")
            return
        if target == "nerfstudio" and len({tuple(pinhole.pose(self.metadata, index)[:3, 3]) for index in files}) == 1:
            self.notes.append("the camera stays in one place, so nerfstudio needs --auto-scale-poses False")
        tool = nerfstudio if target == "nerfstudio" else open3d
        for name, document in tool.documents(self.metadata, self.layout, files).items():
            with folder.create(name) as file:
                pinhole.write_json(file, document)
