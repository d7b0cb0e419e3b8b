"""Writes frames to a file, a folder or a pipe, in the format that the path or the user picks."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import OptionError, OutputError
from mscvideo._formats import pairs, raw, staging, time_text, yuv
from mscvideo._formats.convert import Converter, Limiter, ValueSet
from mscvideo._formats.frames import Frame
from mscvideo._formats.listing import FRAME_FILES, NUMBER_FIELD, PICTURES
from mscvideo._formats.names import stem_of, suffix_of
from mscvideo._formats.origin import Origin, narrow_bits
from mscvideo._formats.outputs import DTYPES, FORMATS, Format, by_suffix
from mscvideo._formats.writing import DEFAULT_RATE, Plan
from mscvideo._integers import SOURCE_DTYPE, decoded_dtype, source_dtype
from mscvideo._metadata import EXR_WINDOWS, Metadata

_JITTER = Fraction(1, 1000)  # seconds: times this close to a constant rate count as regular


@dataclass(frozen=True)
class WriteOptions:
    format: str | None = None
    dtype: str | None = None
    pix_fmt: str | None = None
    unit: float | None = None
    allow_rounding: bool = False
    allow_loss: bool = False
    timestamps: str | None = None  # the path of a text file
    force: bool = False
    lossy: bool = False  # the frames were coded with loss, so they may have left the source's range and steps


@contextmanager
def open_sink(
    path: str, layout: Layout, metadata: Metadata, options: WriteOptions | None = None, first: int = 0
) -> Iterator["Sink"]:
    """The output appears when the block ends. After an exception nothing is left of it."""
    with ExitStack() as stack:
        sink = Sink(path, layout, metadata, options or WriteOptions(), first, stack)
        yield sink
        sink.finish()


def default_output(coded: Path, layout: Layout, named: bool, format_name: str | None = None) -> str:
    chosen = FORMATS[format_name] if format_name else None
    if (named and (chosen is None or chosen.frame)) or (chosen and not chosen.clip):
        return f"{coded.with_suffix('') if coded.suffix else f'{coded}-frames'}{os.sep}"
    return str(coded.with_suffix(chosen.suffixes[0] if chosen else ".mkv" if layout.dtype.kind == "u" else ".npy"))


class Sink:
    def __init__(
        self, path: str, layout: Layout, metadata: Metadata, options: WriteOptions, first: int, stack: ExitStack
    ) -> None:
        self.notes: list[str] = []
        self._path, self._layout, self._metadata, self._options, self._stack = path, layout, metadata, options, stack
        self._next, self._irregular = first, False
        self._start: Fraction | None = None
        self._folder, self._pattern = _folder_and_pattern(path, options.format)
        self._times = None
        if options.timestamps:
            if os.path.realpath(options.timestamps) == os.path.realpath(path):
                raise OptionError("--timestamps needs a file of its own")
            self._times = stack.enter_context(staging.staged_file(options.timestamps, options.force))
        self._output: _Clip | _Files | None = None

    def write(self, frame: Frame, index: int | None = None) -> None:
        """`index` is the frame's number in the clip, if it does not follow the last."""
        index = self._next if index is None else index
        self._next = index + 1
        if self._output is None:
            self._output = self._open(frame)
        self._keep_time(frame, index)
        samples = frame.samples if self._limit is None else self._limit(frame.samples, index)
        self._output.write(frame._replace(samples=self._convert(samples, index)), index)

    def finish(self) -> None:
        if self._output is None:
            raise OutputError("there are no frames to write")
        self._output.finish()
        self.notes += self._convert.notes()
        self.notes += self._limit.notes() if self._limit else []
        extra, name = self._metadata.extra, self._format.name
        if name != "mkv" and (extra.get("rotation") or extra.get("mirrored")):
            self.notes.append(f"{name} is written without the rotation tag, as the frames are stored; mkv keeps it")
        if name != "exr" and EXR_WINDOWS[0] in extra:
            self.notes.append(f"{name} cannot hold the data window's position; exr keeps it")
        if self._irregular and not (self._format.timed or self._times or self._output.keeps_names):
            self.notes.append(f"{self._format.name} cannot hold the frames' uneven times; --timestamps FILE saves them")

    def _open(self, frame: Frame) -> "_Clip | _Files":
        layout, options = self._layout, self._options
        paired = self._is_paired(frame.name)
        if paired:
            layout = layout._replace(channels=1)
        chosen = self._format = self._choose_format(frame.name, layout)
        pix_fmt = options.pix_fmt or (raw.pix_fmt_in_name(Path(self._path).name) if chosen.name == "yuv" else None)
        if pix_fmt and not chosen.planar:
            raise OptionError(f"--pix-fmt is for mkv, y4m, yuv and raw; {chosen.name} takes --dtype")
        if chosen.name == "yuv" and raw.size_in_name(Path(self._path).name) not in (
            None,
            (layout.width, layout.height),
        ):
            raise OutputError(f"{self._path} names another size than the frames', {layout.width}x{layout.height}")
        # After a change of unit the values count as float32, whatever the stored dtype.
        value_set = chosen.value_set(
            layout._replace(dtype=np.dtype("f4")) if options.unit else layout, options.dtype, pix_fmt
        )
        restored = decoded_dtype(layout.dtype, not options.lossy, self._metadata.extra)
        if restored != layout.dtype and chosen.depth == DTYPES and not (chosen.planar or options.dtype or options.unit):
            value_set = ValueSet.of(restored)
        as_stored = not (pix_fmt or options.unit) and value_set.dtype == layout.dtype
        bits = narrow_bits(chosen, layout, self._metadata) if as_stored else None
        repacked = chosen.name == self._metadata.extra.get("packing") and not options.unit
        rounds = repacked and options.lossy and value_set.step is not None
        source_range = ValueSet.of(layout.dtype, bits) if bits else value_set if rounds else None
        wider = "--pix-fmt gray16le" if chosen.planar else ".npy"
        self._limit = source_range and Limiter(source_range, options.lossy, options.allow_loss, wider)
        if repacked:
            self.notes.append(f"the pictures have the source's packing, {chosen.name}")
        if chosen.planar and not pix_fmt:
            pix_fmt = _default_pix_fmt(chosen, layout, value_set, bits)
            if chosen.name in ("raw", "yuv"):
                self.notes.append(f"the frames are {layout.width}x{layout.height} {pix_fmt}")
        metadata = replace(self._metadata, invalid=None) if repacked else self._metadata  # every code has its place
        were_whole = options.lossy and not options.unit and source_dtype(metadata.extra) is not None
        may_round = options.allow_rounding or rounds or were_whole
        self._convert = Converter(value_set, metadata, options.unit, may_round, options.allow_loss)
        if options.unit:  # the source's hole value and header fields describe other numbers
            extra = {key: value for key, value in metadata.extra.items() if key not in ("pfm_scale", "pgm_maximum")}
            metadata = replace(metadata, invalid=None, extra=extra)
        if chosen.name == "hdf5":
            metadata = _describing(metadata, layout.dtype, value_set.dtype, options.unit)
        plan = Plan(layout._replace(dtype=value_set.dtype), metadata, pix_fmt, chosen.name, bits)
        if self._folder is None:
            return _Clip(self._path, chosen, plan, options.force, self._stack)
        if not chosen.frame:
            raise OutputError(f"{chosen.name} is one file for the whole clip, and {self._path} names a folder")
        folder = self._stack.enter_context(staging.staged_folder(self._folder, options.force))
        return _Files(folder, self._pattern, chosen, plan, paired)

    def _is_paired(self, name: str | None) -> bool:
        """Whether flow goes back into the pairs of files that it came from."""
        by_name = self._folder is not None and self._pattern is None and not self._options.format
        came_paired = self._layout.channels == 2 and self._metadata.extra.get("paired_files") is True
        return by_name and came_paired and pairs.partner(name or "") is not None

    def _choose_format(self, name: str | None, layout: Layout) -> Format:
        if self._options.format:
            return FORMATS[self._options.format]
        origin = Origin(layout, self._metadata, converted=bool(self._options.unit or self._options.dtype))
        if self._folder is not None and self._pattern is None:
            return origin.folder_format(name)
        if chosen := by_suffix(suffix_of(Path(self._path).name)):
            return origin.variant(chosen)
        if not staging.is_stream(self._path):
            suffixes = " ".join(dict.fromkeys(entry.suffixes[0] for entry in FORMATS.values()))
            raise OutputError(f"{self._path}: unknown format; use {suffixes}, a folder ending in /, or --format")
        return FORMATS["y4m" if layout.dtype.kind == "u" else "npy"]

    def _keep_time(self, frame: Frame, index: int) -> None:
        regular = index / (self._metadata.frame_rate or DEFAULT_RATE)
        if self._times:
            if frame.time is None:
                raise OptionError("--timestamps needs a clip that has times")
            self._times.write(f"{time_text.format_time(frame.time)}\n".encode())
        if frame.time is not None:
            self._start = frame.time - regular if self._start is None else self._start
            self._irregular |= abs(frame.time - regular - self._start) > _JITTER


class _Clip:
    """All frames in one file."""

    keeps_names = False

    def __init__(self, path: str, chosen: Format, plan: Plan, force: bool, stack: ExitStack) -> None:
        self._path, self._format, self._stream = path, chosen, staging.is_stream(path)
        self._file = stack.enter_context(staging.staged_file(path, force, chosen.seeks))
        plan = plan if self._stream else replace(plan, folder=Path(path).absolute().parent)
        self._writer = stack.enter_context(closing(chosen.writer(True)(self._file, plan)))

    def write(self, frame: Frame, index: int) -> None:
        if self._writer.count and not self._format.clip and (self._format.seeks or not self._stream):
            path = Path(self._path)
            raise OutputError(
                f"a {self._format.name} file holds one frame; write them all with "
                f"-o {path.with_suffix('')}/ --format {self._format.name}, or pick one with --frames"
            )
        self._writer.index = index
        self._writer.write(frame)
        self._writer.count += 1
        if self._stream:
            self._file.flush()

    def finish(self) -> None:
        self._writer.finish()


class _Files:
    """A file for each frame, or if `paired` one for each of its two components."""

    def __init__(self, folder: staging.Folder, pattern: str | None, chosen: Format, plan: Plan, paired: bool) -> None:
        self._folder, self._pattern, self._format, self._plan, self._paired = folder, pattern, chosen, plan, paired
        self.keeps_names = False

    def write(self, frame: Frame, index: int) -> None:
        self.keeps_names = self._pattern is None and frame.name is not None
        for part in pairs.split(frame) if self._paired else [frame]:
            name = file_name(part.name, index, self._format.suffixes, self._pattern)
            with self._folder.create(name) as file, closing(self._format.writer(False)(file, self._plan)) as writer:
                writer.index = index
                writer.write(part)
                writer.count = 1
                writer.finish()

    def finish(self) -> None:
        pass


def file_name(stored: str | None, index: int, suffixes: tuple[str, ...], pattern: str | None = None) -> str:
    """A frame's file name. It always has the format's suffix, so a stored name cannot pose as another file type."""
    if pattern is not None:
        return NUMBER_FIELD.sub(lambda field: field[0] % index, pattern)
    if not stored:
        return f"{index:06d}{suffixes[0]}"
    if (suffix := suffix_of(stored)) in suffixes:
        return stored
    return (stem_of(stored) if suffix in PICTURES | FRAME_FILES else stored) + suffixes[0]


def _describing(metadata: Metadata, stored: np.dtype, written: np.dtype, unit: float | None) -> Metadata:
    """The metadata of the values as they are written, for a format that holds all of it."""
    if unit or written != decoded_dtype(stored, True, metadata.extra):
        metadata = replace(metadata, extra={key: value for key, value in metadata.extra.items() if key != SOURCE_DTYPE})
    if unit:
        metadata = replace(metadata, kind="depth", unit=unit, bits=None, color_range=None)
    if written.name in ("uint8", "uint16") and (unit or (stored.kind == "f" and metadata.kind != "flow")):
        metadata = replace(metadata, invalid=0)  # which NaN has become
    return metadata


def _folder_and_pattern(path: str, format_name: str | None) -> tuple[Path | None, str | None]:
    if not path:
        raise OptionError("the output's name is empty")
    if staging.is_stream(path):
        return None, None
    if NUMBER_FIELD.search(Path(path).name):
        return Path(path).parent, Path(path).name
    bare = not Path(path).suffix and (format_name is None or not FORMATS[format_name].planar)
    return Path(path) if bare or path.endswith(("/", os.sep)) or os.path.isdir(path) else None, None


def _default_pix_fmt(chosen: Format, layout: Layout, value_set: ValueSet, bits: int | None) -> str:
    chroma = "444" if layout.channels == 2 and chosen.name != "raw" else "420" if chosen.name == "yuv" else None
    return yuv.PixelFormat(chroma, bits or 8 * value_set.dtype.itemsize, value_set.dtype.newbyteorder("<")).name
