"""Reads a list of files, on disk or within an archive, as one validated stream of frames."""

from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mscvideo._api.frames import describe
from mscvideo._errors import InputError, OptionError
from mscvideo._formats import detect, ordering, pairs, timestamps, values
from mscvideo._formats.frames import SKIPPED, Frame, Source, layout_of
from mscvideo._formats.names import suffix_of, without_compression
from mscvideo._formats.reading import ReadJob, ReadOptions
from mscvideo._formats.refusals import about
from mscvideo._formats.writing import DEFAULT_RATE
from mscvideo._invalid import FAR
from mscvideo._metadata import EXR_WINDOWS, Metadata

Opener = Callable[[Path], AbstractContextManager[BinaryIO]]
_CAMERAS = {"intrinsics": 3, "poses": 4}  # the side of each one's matrices


def open_files(
    files: list[Path], options: ReadOptions, sequence: bool, opener: Opener | None = None, outer: ReadJob | None = None
) -> Source:
    """Reads the first frame. `opener` is for files that are not on disk, and `outer` is the job of their archive."""
    partners = pairs.find_pairs(files, options.flow) if options.packing is None else {}
    others = len(files) - 2 * len(partners)
    files = ordering.in_order(list(partners) or files)
    source = _Files(files, partners, options, sequence or bool(partners), opener, outer).open()
    if partners:
        ignored = f"; not the {others} other files" if others else ""
        source.notes.append(f"reading flow from pairs of files like {files[0]} and {partners[files[0]]}{ignored}")
    return source


class _Files:
    def __init__(
        self,
        files: list[Path],
        partners: dict[Path, Path],
        options: ReadOptions,
        sequence: bool,
        opener: Opener | None,
        outer: ReadJob | None,
    ) -> None:
        """`partners` has the file of flow's second component for each of `files`, or is empty."""
        self._files, self._options, self._sequence, self._opener = files, options, sequence, opener
        self._partners, self._outer = partners, outer
        self._extra: dict[str, Any] = outer.extra if outer else {}
        self._notes: list[str] = outer.notes if outer else []
        if partners:
            self._extra["paired_files"] = True
        self._first_job = self._current = self._job(files[0], first=True)  # the first file gives the metadata
        self._first: Frame | None = None
        self._named = False
        self._common: tuple[int | None, float | str | None] = (None, None)  # the first frame's bits and hole value
        self._times: list[Fraction] | None = None
        self._may_hold_end = False
        if options.timestamps:
            self._times, notes, self._may_hold_end = timestamps.read_times(options.timestamps)
            self._notes += notes

    def open(self) -> Source:
        frames = self._timed(self._all_frames())
        first, job = next(frames), self._first_job
        flow = first.samples.ndim == 3
        count = job.count if len(self._files) == 1 else len(self._files) if job.count == 1 else None
        if len(self._files) > 1 and (self._outer or all(map(Path.is_file, self._files))):  # they can be read twice
            if job.reader == "exr" and all(file.name == without_compression(file.name) for file in self._files):
                self._read_exr_windows()
            if job.facts.keys() & _CAMERAS:
                job.facts |= self._read_cameras()
        elif len(self._files) > 1:
            job.facts |= dict.fromkeys(_CAMERAS)
        try:
            metadata = Metadata(
                kind="flow" if flow else job.kind,
                unit=job.unit,
                frame_rate=self._options.rate or ordering.typical_rate(self._times or []) or job.rate,
                bits=job.bits,
                color_range="full" if self._options.expand_range else job.color_range,
                extra=job.extra,
                **job.facts,
            )
        except OptionError as error:
            frames.close()
            with about(self._files[0]):
                raise InputError(f"its metadata is damaged: {error}") from None
        paths = [] if self._opener else [*self._files, *self._partners.values(), *job.more_paths]
        invalid = None if flow and (job.reader != "hdf5" or job.invalid == "auto") else job.invalid
        frame_files = self._files if self._named else job.frame_files if len(self._files) == 1 else []
        return Source(first, frames, count, metadata, invalid, paths, None, self._notes, frame_files)

    def _job(self, file: Path, first: bool = False) -> ReadJob:
        options = replace(self._options, flow=None, wanted=None) if self._partners else self._options
        path = None if self._opener else file
        job = ReadJob(options, file.name, path, extra=self._extra, notes=self._notes, first_file=first)
        if self._outer:
            job.allowance, job.nesting = self._outer.allowance, self._outer.nesting + 1
            job.first_file &= self._outer.first_file
        return job

    def _read_cameras(self) -> dict[str, np.ndarray | None]:
        """The cameras of all files' frames. A file's reader knows them by the time of its first frame."""
        jobs = [self._first_job]
        for file in self._files[1:]:
            jobs.append(job := replace(self._job(file), extra={}, notes=[]))
            with self._opened(file) as stream, closing(detect.read(stream, job)) as frames:
                next(frames, None)
        cameras: dict[str, np.ndarray | None] = {}
        for name, side in _CAMERAS.items():
            given = [job.facts.get(name, np.zeros((side, side))) for job in jobs]
            if all(one.ndim == 2 and np.array_equal(one, given[0]) for one in given):
                cameras[name] = given[0] if given[0].any() else None
            elif all(job.count for job in jobs):
                shapes = [(job.count or 0, side, side) for job in jobs]
                cameras[name] = np.concatenate(list(map(np.broadcast_to, given, shapes)))
            else:
                cameras[name] = None
                self._first_job.note(f"the files differ in their {name}, which are not kept")
        return cameras

    def _read_exr_windows(self) -> None:
        """The metadata precedes the frames, so windows that move have to be looked up in advance."""
        from mscvideo._formats import exr

        windows = []
        for file in self._files:
            with self._opened(file) as stream:
                windows.append(exr.read_windows(stream, self._job(file)))
        for key in EXR_WINDOWS:
            self._extra.pop(key, None)
        self._extra |= exr.window_entries(windows)

    @contextmanager
    def _opened(self, file: Path) -> Iterator[BinaryIO]:
        with about(file), self._opener(file) if self._opener else file.open("rb") as stream:
            yield stream

    def _all_frames(self) -> Generator[Frame, None, None]:
        for position, file in enumerate(self._files):
            start = self._current.start + self._current.frames
            job = self._current = self._job(file) if position else self._first_job
            job.start = start
            if self._named and job.skips and self._first is not None and self._first.time is None:
                job.frames += 1
                yield Frame(SKIPPED, None, _frame_name(file))
                continue
            with self._opened(file) as stream, closing(detect.read(stream, job)) as frames:
                if file not in self._partners:
                    yield from self._file_frames(frames, file, job)
                    continue
                with closing(self._partner_frames(self._partners[file])) as seconds:
                    yield from self._file_frames(pairs.joined(frames, seconds), file, job)

    def _partner_frames(self, file: Path) -> Generator[Frame, None, None]:
        with self._opened(file) as stream:
            yield from detect.read(stream, self._job(file))

    def _file_frames(self, frames: Iterator[Frame], file: Path, job: ReadJob) -> Iterator[Frame]:
        index = -1
        for index, frame in enumerate(frames):
            if frame.samples is not SKIPPED:
                dtype = None if self._first is None else self._first.samples.dtype
                frame = frame._replace(samples=values.for_codec(frame.samples, dtype, job))
                if self._first is None:
                    self._begin(frame, job)
                self._check(frame, index, job)
            job.frames += 1
            own_name = frame.name if len(self._files) == 1 else None  # those of several archives may repeat
            yield frame._replace(name=_frame_name(file) if self._named else own_name)
        if index < 0:
            raise InputError("it holds no frames")

    def _begin(self, frame: Frame, job: ReadJob) -> None:
        self._first, self._common = frame, (job.bits, job.invalid)
        flow = frame.samples.ndim == 3
        if self._options.channel is not None and not job.used_channel:
            raise InputError(f"it has no tracks, layers or keys for --channel {self._options.channel!r} to pick from")
        if self._options.flow not in (None, flow):
            raise InputError(f"it holds {describe(layout_of(frame.samples))}, not {'depth' if flow else 'flow'}")
        if flow and self._options.channel is None:  # a later frame may be too uniform to be recognised as flow
            self._options = replace(self._options, flow=True)
            job.options = replace(job.options, flow=None if self._partners else True)
        one_each = self._sequence and job.count == 1 and (frame.time is None or job.reader == "hdf5")
        one_each &= job.reader not in ("zip", "tar", "record3d", "sens")
        self._named = one_each and len({file.name for file in self._files}) == len(self._files)
        if one_each and not self._named:
            job.note("the files' names repeat, so they are not kept")
        if one_each and self._times is None and self._options.rate is None and frame.time is None:
            self._times = ordering.times_in_names(self._files)

    def _check(self, frame: Frame, index: int, job: ReadJob) -> None:
        assert self._first is not None
        layout, expected = layout_of(frame.samples), layout_of(self._first.samples)
        if layout != expected:
            which = f"frame {index}" if index else "it"
            raise InputError(f"{which} is {describe(layout)}, but the first frame is {describe(expected)}")
        bits, invalid = self._common
        if job.bits != bits:
            raise InputError("its samples have another number of bits than the first file's")
        if isinstance(job.invalid, float) and job.invalid != invalid and abs(job.invalid) < FAR:
            job.lose(f"a later frame's no-data value, {job.invalid}, is not the clip's", "encode them separately")
        if self._named and index:
            raise InputError("it holds several frames, but the first file holds one")

    def _timed(self, frames: Generator[Frame, None, None]) -> Generator[Frame, None, None]:
        """Sets times from the user, the file names or the files. A video whose times restart follows the one before."""
        count, shift, last, job = 0, Fraction(0), Fraction(0), self._first_job
        with closing(frames):
            for count, frame in enumerate(frames, 1):
                assert self._first is not None
                if self._times is not None:
                    if count > len(self._times):
                        raise InputError(f"there are {len(self._times)} timestamps, but more frames")
                    time = self._times[count - 1]
                elif self._options.rate or self._first.time is None:
                    time = None
                else:
                    following = last + 1 / (self._first_job.rate or DEFAULT_RATE)
                    if job is not self._current and frame.time is not None and frame.time + shift <= last:
                        shift = following - frame.time
                    time = last = following if frame.time is None else frame.time + shift
                    job = self._current
                yield frame._replace(time=time)
        if self._times is not None and count + self._may_hold_end < len(self._times):
            raise InputError(f"there are {len(self._times)} timestamps, but {count} frames")


def _frame_name(file: Path) -> str:
    """Of the compressed formats only .npy.gz can be written, so the others go by the name of their contents."""
    return file.name if suffix_of(file.name) == ".npy.gz" else without_compression(file.name)
