"""Reads paths, folders, globs or stdin as one validated stream of frames."""

import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

from mscvideo._api.frames import describe
from mscvideo._errors import InputError, OptionError
from mscvideo._formats import detect, listing, ordering, packing, pairs, timestamps, values
from mscvideo._formats.frames import Frame, Source, layout_of
from mscvideo._formats.reading import ReadJob, ReadOptions
from mscvideo._formats.writing import DEFAULT_RATE
from mscvideo._invalid import FAR
from mscvideo._metadata import EXR_WINDOWS, Metadata

_STDIN = Path("-")


def open_source(words: Sequence[str], options: ReadOptions | None = None, stdin: BinaryIO | None = None) -> Source:
    """Reads the first frame. A later fault in the input is raised when the iteration reaches it."""
    options = options or ReadOptions()
    if options.packing is not None:
        flow = options.packing in packing.FLOW_PACKINGS
        if options.flow not in (None, flow):
            raise OptionError(f"--packing {options.packing} holds {'flow, not depth' if flow else 'depth, not flow'}")
        options = replace(options, flow=flow or options.flow)
    if "-" in words:
        if len(words) > 1:
            raise OptionError("stdin (-) cannot be combined with other inputs")
        return _Files([_STDIN], {}, options, False, stdin or _piped_stdin()).open(None)
    found = [listing.find_files(word, options.channel, options.flow) for word in words]
    if any(used_channel for _, used_channel in found):
        options = replace(options, channel=None)
    files = [file for files, _ in found for file in files]
    partners = pairs.find_pairs(files, options.flow) if options.packing is None else {}
    others = len(files) - 2 * len(partners)
    files = ordering.in_order(list(partners) or files)
    sequence = files != [Path(words[0])] or bool(partners)
    source = _Files(files, partners, options, sequence, None).open(_default_output(files, sequence))
    if partners:
        ignored = f"; not the {others} other files" if others else ""
        source.notes.append(f"reading flow from pairs of files like {files[0]} and {partners[files[0]]}{ignored}")
    return source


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
    def __init__(
        self,
        files: list[Path],
        partners: dict[Path, Path],
        options: ReadOptions,
        sequence: bool,
        stdin: BinaryIO | None,
    ) -> None:
        """`partners` has the file of flow's second component for each of `files`, or is empty."""
        self._files, self._options, self._sequence, self._stdin = files, options, sequence, stdin
        self._partners = partners
        self._extra: dict[str, Any] = {"paired_files": True} if partners else {}
        self._notes: list[str] = []
        self._first_job = self._current = self._job(files[0], first=True)  # the first file gives the metadata
        self._first: Frame | None = None
        self._named = False
        self._common: tuple[int | None, float | str | None] = (None, None)  # the first frame's bits and hole value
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
        if len(self._files) > 1 and job.reader == "exr" and all(map(Path.is_file, self._files)):
            self._read_exr_windows()
        metadata = Metadata(
            kind="flow" if flow else job.kind,
            unit=job.unit,
            frame_rate=self._options.rate or self._typical_rate() or job.rate,
            bits=job.bits,
            color_range="full" if self._options.expand_range else job.color_range,
            extra=job.extra,
        )
        paths = [] if self._stdin else [*self._files, *self._partners.values()]
        return Source(first, frames, count, metadata, None if flow else job.invalid, paths, default_output, self._notes)

    def _job(self, file: Path, first: bool = False) -> ReadJob:
        options = replace(self._options, flow=None) if self._partners else self._options
        return ReadJob(options, file.name, extra=self._extra, notes=self._notes, first_file=first)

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
        """Errors within the block get the file's name."""
        try:
            with ExitStack() as stack:
                yield self._stdin or stack.enter_context(file.open("rb"))
        except (InputError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{'stdin' if self._stdin else file}: {cause}") from None

    def _all_frames(self) -> Generator[Frame, None, None]:
        for position, file in enumerate(self._files):
            job = self._current = self._job(file) if position else self._first_job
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
            dtype = None if self._first is None else self._first.samples.dtype
            frame = frame._replace(samples=values.for_codec(frame.samples, dtype, job))
            if self._first is None:
                self._begin(frame, job)
            self._check(frame, index, job)
            job.frames += 1
            yield frame._replace(name=file.name) if self._named else frame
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
        one_each = self._sequence and job.count == 1 and frame.time is None
        self._named = one_each and len({file.name for file in self._files}) == len(self._files)
        if one_each and not self._named:
            job.note("the files' names repeat, so they are not kept")
        if one_each and self._times is None and self._options.rate is None:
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

    def _typical_rate(self) -> Fraction | None:
        steps = sorted(later - earlier for earlier, later in pairwise(self._times or []))
        usual = [step for step in steps if 0 < step < steps[len(steps) // 2] * 3 / 2]  # not across dropped frames
        rate = len(usual) / float(sum(usual)) if usual else 0
        return Fraction(f"{rate:.2g}") if 0.01 <= rate <= 1e6 else None
