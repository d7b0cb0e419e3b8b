"""Decodes one clip of a tree, or those that go back into the same files."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscvideo._api.reader import Reader
from mscvideo._container.damage import Damage
from mscvideo._data_sets import arrays
from mscvideo._data_sets.headers import ARRAY_FILES
from mscvideo._data_sets.origin import Origin, mask_backslashes
from mscvideo._data_sets.report import Outcome
from mscvideo._data_sets.returning import Place
from mscvideo._data_sets.tasks import ONE_AT_A_TIME, Means, Task, counting
from mscvideo._data_sets.times import simple_fraction
from mscvideo._errors import FormatError, OutputError
from mscvideo._formats.frames import Frame
from mscvideo._formats.names import suffix_of
from mscvideo._formats.sinks import WriteOptions, file_name, open_sink
from mscvideo._formats.staging import is_safe_name

STAGED = "files"  # the folder, within the task's, that has what it restores


class _Written(NamedTuple):
    frames: int
    names: list[str]
    times: np.ndarray | None
    frame_shape: tuple[int, ...]
    notes: list[str]


@dataclass(frozen=True)
class Decoding(Task):
    origins: list[Origin | None]  # of the sources
    within: Path  # the sources' folder, below the root
    place: Place
    options: WriteOptions
    salvage: bool
    through_arrays: bool  # plain arrays are written first, and then given their keys and shapes

    def work(self, folder: Path, means: Means) -> Outcome:
        (staged := folder / STAGED).mkdir()
        if self.through_arrays:
            written = self._restore_arrays(folder, means)
        elif self.place.is_folder:
            written = [self._decode(self.sources[0], f"{staged}/", self.options, means)]
        else:
            name = mask_backslashes(self.place.name)
            path = staged / name.replace("%", "_")  # the writers would take %d for a frame's number
            written = [self._decode(self.sources[0], str(path), self.options, means)]
            path.rename(staged / name)
        notes = dict.fromkeys([*self.planned.notes, *(note for each in written for note in each.notes)])
        size = sum(path.stat().st_size for path in staged.iterdir())
        return replace(self.planned, frames=sum(each.frames for each in written), output_bytes=size, notes=tuple(notes))

    def _decode(self, source: Path, path: str, options: WriteOptions, means: Means, numbered: bool = False) -> _Written:
        faults: list[Damage] = []
        names, count = [], 0
        with Reader(source, means.threads, self.salvage) as clip:
            frames = clip._frames(on_damage=faults.append if self.salvage else None)
            if (first := next(frames, None)) is None:
                raise FormatError("no frame is left")
            options = replace(options, lossy=not clip._demuxer.header.lossless)
            times = []
            with open_sink(path, clip._layout, clip._binding_metadata, options, first.number) as sink:
                for frame in counting(itertools.chain([first], frames), self.planned.frames, means):
                    name = frame.name and mask_backslashes(frame.name)
                    with ONE_AT_A_TIME:
                        stored = Frame(frame.samples, simple_fraction(frame.timestamp), None if numbered else name)
                        sink.write(stored, count if numbered else frame.number)
                    names.append(name or "")
                    times.append(frame.timestamp)
                    count += 1
            # The files have their sources' names, so what those said of the packing or the size is no news.
            notes = [note for note in sink.notes if not note.startswith(("the pictures have", "the frames are"))]
            notes += [f"{source.name}: {fault}" for fault in (*clip._demuxer.faults, *faults)]
            return _Written(count, names, None if None in times else np.array(times), clip.shape, notes)

    def _restore_arrays(self, folder: Path, means: Means) -> list[_Written]:
        options, keeps_dtype = replace(self.options, format="npy"), bool(self.options.dtype or self.options.unit)
        targets: dict[str, list[arrays.Plain]] = {}
        written = []
        for number, (source, origin) in enumerate(zip(self.sources, self.origins, strict=True)):
            assert origin is not None
            plain = folder / f"{number}{'' if self.place.is_folder else '.npy'}"
            written.append(done := self._decode(source, str(plain), options, means, numbered=True))
            files = {mask_backslashes(self.place.name): plain}
            if self.place.is_folder:
                files = {name: plain / file_name(None, at, (".npy",)) for at, name in enumerate(done.names)}
                if len(files) < done.frames:
                    raise OutputError("two frames have the same name")
            for name, path in files.items():
                targets.setdefault(name, []).append(arrays.Plain(path, done.frame_shape, origin, keeps_dtype))
        times = written[0].times
        if self.place.is_folder or not all(np.array_equal(each.times, times) for each in written):  # type: ignore[arg-type]
            times = None
        for name, plains in targets.items():
            if not is_safe_name(name) or suffix_of(name) not in ARRAY_FILES:
                raise OutputError(f"the name {name!r} could lead outside the folder, or is not that of an array")
            with ONE_AT_A_TIME:
                arrays.write_arrays(folder / STAGED / name, plains, times)
        return [each._replace(notes=[note for note in each.notes if "uneven" not in note]) for each in written]
