"""Finds out whether one file holds depth or flow, by its path and its first frame."""

import fnmatch
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._data_sets import headers
from mscvideo._data_sets.hints import Hint, Verdict, judge
from mscvideo._data_sets.report import cause_of
from mscvideo._errors import InputError
from mscvideo._formats import probe
from mscvideo._formats.colour import FALSE_COLOUR
from mscvideo._formats.names import stem_of, suffix_of
from mscvideo._formats.npy import MATRIX_SIDE
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sources import open_source
from mscvideo._stopping import check_stop

COLOUR = "colour"
_COLOUR_NAMED_DEPTH = "colour, though named as depth or flow (--packing reads packed values)"
_PHOTOGRAPH = "grey photographs"
_NO_FRAMES = "arrays that are not frames"
_HEADERLESS = (".bin", ".raw", ".yuv")
_OF_MANY_USES = (".bin", ".npy", ".npz", ".mat", ".hdf", ".db3", ".zip")
_COLUMNS, _TABLE_ASPECT = 24, 4  # a table has no more columns than this, and that many times as many rows
_GRAIN, _GRAINY_SHARE = 2, 0.15  # a photograph has this share of second differences above that size


class Finding(NamedTuple):
    """Of a file, or of one of its streams. It has a layout, a reason to be left alone, or a fault."""

    stream: str = ""
    is_only: bool = True  # no other stream of the file is likely to be depth or flow
    layout: Layout | None = None
    frames: int | None = None
    bits: int | None = None
    array: headers.Array | None = None
    is_frame: bool = False  # it is one picture, and not a clip
    reading: ReadOptions = ReadOptions()  # the flags that suit it
    may_be_colour: bool = False  # nothing says that it is depth, so colour in a later frame is no fault
    reason: str = ""
    fault: str = ""


class _Peek(NamedTuple):
    finding: Finding
    samples: np.ndarray | None = None


def is_colour(fault: str) -> bool:
    return FALSE_COLOUR in fault or "transparent pixels" in fault


class Examiner:
    """`wanted` has words that would otherwise keep a file from counting as depth."""

    def __init__(self, reading: ReadOptions, wanted: Collection[str]) -> None:
        self._reading, self._wanted = reading, wanted

    def examine(self, path: Path, folders: Sequence[str]) -> list[Finding]:
        names = [*folders, stem_of(path.name)]
        try:
            if path.is_symlink() and not path.exists():
                raise InputError("it is a link that leads nowhere")
            foreign = suffix_of(path.name) in _OF_MANY_USES and probe.kind_of(path).foreign
            if foreign and foreign != "a web page" and self._judge(path, names).hint != Hint.DEPTH:
                return [Finding(reason=f"of a kind that cannot be read ({foreign})")]
            streams = probe.streams_of(path)
        except Exception as error:
            check_stop()
            verdict = self._judge(path, names)
            return [self._by_name(verdict) or Finding(fault=_named(path, cause_of(error)))]
        if streams is None:
            return [self._examine_stream(path, names, "")]
        chosen = self._choose(streams.likely, streams.others)
        findings = [
            self._examine_stream(path, [*names, *stream.split("/")], stream)._replace(
                stream=stream, is_only=list(streams.likely) == [stream]
            )
            for stream in chosen
        ]
        if not chosen:
            return [Finding(reason="without the --channel" if streams.likely else "no depth or flow inside")]
        reason = "other streams of files that are read"
        return findings + [
            Finding(name, reason=reason) for name in (*streams.likely, *streams.others) if name not in chosen
        ]

    def _choose(self, likely: Sequence[str], others: Sequence[str]) -> list[str]:
        """--channel may be a stream's name, a pattern, or a part of a name."""
        if (channel := self._reading.channel) is None:
            return list(likely)
        if channel in (*likely, *others):
            return [channel]
        return [name for name in likely if fnmatch.fnmatchcase(name.lower(), f"*{channel.lower()}*")]

    def _judge(self, path: Path, names: Sequence[str], *traits: str) -> Verdict:
        is_array = suffix_of(path.name) in (*headers.ARRAY_FILES, ".bin")
        return judge(names, self._wanted, [*traits, *["array"] * is_array])

    def _by_name(self, verdict: Verdict) -> Finding | None:
        return Finding(reason=f"named as something else ({verdict.word})") if verdict.hint == Hint.OTHER else None

    def _examine_stream(self, path: Path, names: Sequence[str], stream: str) -> Finding:
        """The file is first read without the flags that could make depth of colour."""
        is_asked_for = bool(stream) and stream == self._reading.channel
        verdict = Verdict(Hint.DEPTH) if is_asked_for else self._judge(path, names)
        if left := self._by_name(verdict):
            return left
        array = headers.array_in(path, stream)
        if array and not is_asked_for and _is_table(array, names, verdict):
            return Finding(reason=_NO_FRAMES)
        given = replace(self._reading, channel=stream or self._reading.channel)
        plain = replace(given, channel=stream or None, flow=None, packing=None, size=None, pix_fmt=None)
        peek = _peek(path, plain)
        coloured = is_colour(peek.finding.fault)
        if given != plain and (not coloured or _may_reinterpret(given, verdict)):
            # A flag that does not suit this file is meant for others of the tree.
            for reading in dict.fromkeys([given, replace(given, channel=plain.channel)]):
                if (flagged := _peek(path, reading)).finding.layout or peek.finding.fault and not coloured:
                    peek = flagged
                if flagged.finding.layout:
                    break
        if peek.samples is None:
            return _left_or_faulty(path, peek.finding, verdict)
        if self._reading.flow is False and peek.samples.ndim == 3:
            return Finding(reason="flow, which is not of the --kind")
        if peek.samples.dtype == np.uint8 and not is_asked_for:
            verdict = self._judge(path, names, "8-bit")
            if verdict.hint == Hint.COLOUR or (verdict.hint == Hint.PICTURE and _is_grainy(peek.samples)):
                return Finding(reason=f"{_PHOTOGRAPH} ({verdict.word})")
        return self._by_name(verdict) or peek.finding._replace(array=array, may_be_colour=verdict.hint != Hint.DEPTH)


def _peek(path: Path, reading: ReadOptions) -> _Peek:
    try:
        with open_source([str(path)], replace(reading, lossless=False, dtype=None, expand_range=False)) as source:
            is_frame = source.count == 1 and source.first.time is None and source.first.name is None
            finding = Finding(layout=source.layout, frames=source.count, is_frame=is_frame, reading=reading)
            finding = finding._replace(bits=source.metadata.bits)
            return _Peek(finding, source.first.samples)
    except Exception as error:
        check_stop()
        return _Peek(Finding(fault=_named(path, cause_of(error))))


def _named(path: Path, cause: str) -> str:
    return cause if cause.startswith(str(path)) else f"{path}: {cause}"


def _may_reinterpret(reading: ReadOptions, verdict: Verdict) -> bool:
    """Whether the flags apply to what looks like colour."""
    if verdict.hint == Hint.DEPTH:
        return True
    return reading.packing is not None and (verdict.hint is None or verdict.below_depth)


def _left_or_faulty(path: Path, finding: Finding, verdict: Verdict) -> Finding:
    if verdict.hint == Hint.DEPTH:
        return Finding(reason=_COLOUR_NAMED_DEPTH) if FALSE_COLOUR in finding.fault else finding
    if is_colour(finding.fault) or verdict.hint == Hint.COLOUR:
        return Finding(reason=COLOUR)
    if suffix_of(path.name) in _HEADERLESS and "--size" in finding.fault:
        return Finding(reason="without a header (--size and --pix-fmt read raw frames)")
    return Finding(reason=_NO_FRAMES) if "not a depth map" in finding.fault else finding


def _is_table(array: headers.Array, names: Sequence[str], verdict: Verdict) -> bool:
    """Whether an array has another use: flags, a list, a camera matrix, poses or points."""
    if judge(names[-1:]).hint == Hint.DEPTH:
        return False
    sides = sorted(array.shape, reverse=True)
    if np.dtype(array.dtype).kind not in "uif" or len(sides) < 2:
        return True
    if verdict.hint == Hint.DEPTH and any(map(str.isdigit, names[-1])):
        return False
    return sides[1] <= MATRIX_SIDE or (len(sides) == 2 and sides[1] <= _COLUMNS and sides[0] > _TABLE_ASPECT * sides[1])


def _is_grainy(samples: np.ndarray) -> bool:
    """Depth is smooth between its edges, and a photograph is not."""
    curvature = np.abs(np.diff(samples.astype(np.int16), 2, axis=1))
    return bool(curvature.size and np.mean(curvature > _GRAIN) > _GRAINY_SHARE)
