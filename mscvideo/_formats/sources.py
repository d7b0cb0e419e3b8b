"""Reads paths, folders, globs or stdin as one validated stream of frames."""

import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mscvideo._api.frames import describe
from mscvideo._errors import InputError, OptionError
from mscvideo._formats import detect, listing, timestamps, yuv
from mscvideo._formats.frames import Frame, Source, layout_of
from mscvideo._formats.reading import ReadJob, ReadOptions
from mscvideo._formats.writing import DEFAULT_RATE
from mscvideo._metadata import Metadata

_STDIN = Path("-")


def open_source(words: Sequence[str], options: ReadOptions | None = None, stdin: BinaryIO | None = None) -> Source:
    """Reads the first frame. A later fault in the input is raised when the iteration reaches it."""
    options = options or ReadOptions()
    if "-" in words:
        if len(words) > 1:
            raise OptionError("stdin (-) cannot be combined with other inputs")
        return _Files([_STDIN], options, False, stdin or _piped_stdin()).open(None)
    found = [listing.find_files(word, options.channel) for word in words]
    if any(used_channel for _, used_channel in found):
        options = replace(options, channel=None)
    files = listing.in_order([file for files, _ in found for file in files])
    sequence = files != [Path(words[0])]
    return _Files(files, options, sequence, None).open(_default_output(files, sequence))


def _piped_stdin() -> BinaryIO:
    if not sys.stdin or sys.stdin.isatty():
        raise OptionError("the input is -, but nothing is piped in")
    return sys.stdin.buffer


def _default_output(files: list[Path], sequence: bool) -> Path | None:
    if not sequence:
        return files[0].with_suffix(".mscv") if files[0].is_file() else None
    folder = files[0].parent
    if folder.name in ("", ".."):
        return Path(f"{folder.resolve().name or 'frames'}.mscv")
    return folder.with_name(f"{folder.name}.mscv")


class _Files:
    def __init__(self, files: list[Path], options: ReadOptions, sequence: bool, stdin: BinaryIO | None) -> None:
        self._files, self._options, self._sequence, self._stdin = files, options, sequence, stdin
        self._notes: list[str] = []
        self._first_job = self._current = self._job(files[0])  # the first file gives the metadata
        self._first: Frame | None = None
        self._named = False
        self._times: list[Fraction] | None = None
        self._may_hold_end = False
        if options.timestamps:
            self._times, notes, self._may_hold_end = timestamps.read_times(options.timestamps)
            self._notes += notes

    def open(self, default_output: Path | None) -> Source:
        frames = self._timed(self._all_frames())
        first, job = next(frames), self._first_job
        flow = first.samples.ndim == 3
        count = job.count if len(self._files) == 1 else len(self._files) if job.count == 1 else None
        metadata = Metadata(
            kind="flow" if flow else None,
            unit=job.unit,
            frame_rate=self._options.rate or self._typical_rate() or job.rate,
            bits=job.bits,
            color_range="full" if self._options.expand_range else job.color_range,
            extra=job.extra,
        )
        paths = [] if self._stdin else self._files
        return Source(first, frames, count, metadata, None if flow else job.invalid, paths, default_output, self._notes)

    def _job(self, file: Path) -> ReadJob:
        return ReadJob(self._options, file.name, notes=self._notes)

    def _all_frames(self) -> Generator[Frame, None, None]:
        for position, file in enumerate(self._files):
            job = self._current = self._job(file) if position else self._first_job
            try:
                with ExitStack() as stack:
                    stream = self._stdin or stack.enter_context(file.open("rb"))
                    frames = stack.enter_context(closing(detect.read(stream, job)))
                    yield from self._file_frames(frames, file, job)
            except (InputError, OSError) as error:
                cause = getattr(error, "strerror", None) or error
                raise InputError(f"{'stdin' if self._stdin else file}: {cause}") from None

    def _file_frames(self, frames: Iterator[Frame], file: Path, job: ReadJob) -> Iterator[Frame]:
        index = -1
        for index, frame in enumerate(frames):
            frame = frame._replace(samples=self._to_codec_dtype(frame.samples, job))
            if self._first is None:
                self._begin(frame, job)
            self._check(frame, index, job)
            yield frame._replace(name=file.name) if self._named else frame
        if index < 0:
            raise InputError("it holds no frames")

    def _begin(self, frame: Frame, job: ReadJob) -> None:
        self._first = frame
        flow = frame.samples.ndim == 3
        if self._options.channel is not None and not job.used_channel:
            raise InputError(f"it has no tracks, layers or keys for --channel {self._options.channel!r} to pick from")
        if self._options.flow not in (None, flow):
            raise InputError(f"it holds {describe(layout_of(frame.samples))}, not {'depth' if flow else 'flow'}")
        if flow and self._options.channel is None:  # a later frame may be too uniform to be recognised as flow
            self._options, job.options = replace(self._options, flow=True), replace(job.options, flow=True)
        one_each = self._sequence and job.count == 1 and frame.time is None
        self._named = one_each and len({file.name for file in self._files}) == len(self._files)
        if one_each and not self._named:
            job.note("the files' names repeat, so they are not kept")
        times = [listing.time_in_name(file) for file in self._files] if one_each else [None]
        if self._times is None and self._options.rate is None and None not in times:
            self._times = [time for time in times if time is not None]

    def _check(self, frame: Frame, index: int, job: ReadJob) -> None:
        assert self._first is not None
        layout, expected = layout_of(frame.samples), layout_of(self._first.samples)
        if layout != expected:
            which = f"frame {index}" if index else "it"
            raise InputError(f"{which} is {describe(layout)}, but the first frame is {describe(expected)}")
        if job.bits != self._first_job.bits:
            raise InputError("its samples have another number of bits than the first file's")
        if self._named and index:
            raise InputError("it holds several frames, but the first file holds one")

    def _to_codec_dtype(self, samples: np.ndarray, job: ReadJob) -> np.ndarray:
        """A copy of the samples, in a dtype that the codec takes."""
        if self._options.expand_range:
            if samples.dtype.kind != "u" or job.color_range == "full":
                raise InputError("--expand-range is for limited-range video, and this is not")
            samples = yuv.expand_range(samples, job.bits or 8 * samples.itemsize)
        if self._options.dtype:
            dtype = np.dtype(self._options.dtype)
        elif samples.dtype.kind == "f" or (samples.dtype.kind == "u" and samples.itemsize <= 2):
            dtype = samples.dtype.newbyteorder("=")
        elif self._first is not None:
            dtype = self._first.samples.dtype
        else:
            dtype = np.dtype(next((name for name in ("uint16", "float32") if _fits(samples, name)), "float64"))
            if samples.ndim == 3 and dtype == np.uint16:  # flow that starts positive need not stay so
                dtype = np.dtype(np.float32)
            job.note(f"storing its {samples.dtype.name} values, unchanged, as {dtype.name}")
        if dtype.name != samples.dtype.name and not _fits(samples, dtype.name):
            raise InputError(f"its {samples.dtype.name} values do not all fit {dtype.name}; pick a wider --dtype")
        return np.array(samples, dtype.name, order="C")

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

    def _typical_rate(self) -> Fraction | None:
        steps = sorted(later - earlier for earlier, later in pairwise(self._times or []))
        usual = [step for step in steps if 0 < step < steps[len(steps) // 2] * 3 / 2]  # not across dropped frames
        rate = len(usual) / float(sum(usual)) if usual else 0
        return Fraction(f"{rate:.2g}") if 0.01 <= rate <= 1e6 else None


def _fits(samples: np.ndarray, dtype: str) -> bool:
    with np.errstate(all="ignore"):
        converted = samples.astype(dtype)
        return np.array_equal(converted, samples, equal_nan=True) and np.array_equal(
            converted.astype(samples.dtype), samples, equal_nan=True
        )
