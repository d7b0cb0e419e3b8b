"""Encodes one sequence of a tree."""

import functools
import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mscvideo._api.memory_limits import DEFAULT_KEYINT
from mscvideo._api.reader import Reader
from mscvideo._api.writer import Writer, abandon, progress_of
from mscvideo._data_sets import origin
from mscvideo._data_sets.destination import digest, stamp
from mscvideo._data_sets.examining import COLOUR, is_colour
from mscvideo._data_sets.origin import Origin
from mscvideo._data_sets.report import Outcome, Status
from mscvideo._data_sets.tasks import ONE_AT_A_TIME, Means, Task, counting
from mscvideo._errors import FormatError, InputError, OutputError
from mscvideo._formats.frames import Frame, Source
from mscvideo._inputs.opening import open_input
from mscvideo._inputs.options import InputOptions

STAGED = "clip.mscv"  # the output's name in the task's folder


class _Earlier(NamedTuple):
    """What is in the place of the output."""

    digest: str | None = None  # None if no tree's run made it
    frames: int | None = None  # None if it is damaged


@dataclass(frozen=True)
class Encoding(Task):
    inputs: list[Path]  # as the readers take them; `sources` has the files within a recording's folder
    output: Path
    origin: Origin
    options: InputOptions
    coding: Mapping[str, Any]
    may_be_colour: bool
    force: bool
    may_update: bool  # an earlier output came from the same root

    @property
    def has_many_groups(self) -> bool:
        return not self.coding.get("low_latency") and (self.planned.frames or 1 << 30) > 2 * DEFAULT_KEYINT

    @property
    def settings(self) -> object:
        """All but the source that the output depends on."""
        return _plain(self.options), _plain(self.coding), self.origin.entries()

    def foresee(self) -> Outcome:
        """What `work` would do, as far as that can be told without encoding."""
        if not self.output.exists() and not self.output.is_symlink():
            return self.planned
        earlier = self._earlier()
        if earlier.digest == self._digest() and earlier.frames:
            size = self.output.stat().st_size
            return replace(self.planned, status=Status.UNCHANGED, frames=earlier.frames, output_bytes=size)
        is_damaged_copy = earlier.digest == self._digest()
        is_ours = self.may_update and (earlier.digest is not None or earlier.frames is None)
        if not (self.force or is_ours or is_damaged_copy):
            raise OutputError(f"{self.output} was made from other files or settings; give --force to replace it")
        self._check_nothing_is_lost(earlier, None if self.options.takes_part else self.planned.frames)
        return replace(self.planned, status=Status.REPLACED)

    def work(self, folder: Path, means: Means) -> Outcome:
        if (foreseen := self.foresee()).status == Status.UNCHANGED:
            return foreseen
        try:
            outcome = self._encode(folder / STAGED, means, foreseen)
        except InputError as error:
            if self.may_be_colour and is_colour(str(error)):
                return replace(self.planned, status=Status.LEFT, cause=COLOUR, frames=len(self.sources))
            raise
        if outcome.status == Status.REPLACED:
            self._check_nothing_is_lost(self._earlier(), outcome.frames)
        return outcome

    def _encode(self, path: Path, means: Means, foreseen: Outcome) -> Outcome:
        remembered = replace(self.origin, digest=self._digest()).entries()
        with ONE_AT_A_TIME:
            source = open_input(list(map(str, self.inputs)), self.options)
        with source:
            metadata = replace(source.metadata, extra={**source.metadata.extra, origin.KEY: remembered})
            options = {"invalid": source.invalid, "metadata": metadata, **self.coding}
            writer = Writer(path, False, options | {"threads": means.threads, "executor": means.executor})
            try:
                for frame in counting(self._frames(source), source.count, means):
                    time = None if frame.time is None else float(frame.time)
                    writer.write(frame.samples, timestamp=time, name=frame.name)
                writer.close()
            except BaseException:
                abandon(writer)
                raise
        done = progress_of(writer)
        # The plan has told of the streams that are not read, and knows which go to other files.
        notes = [note for note in source.notes if not (self.options.reading.channel and "; not '" in note)]
        figures: dict[str, Any] = {"frames": done.frames, "rmse": done.loss.rmse, "worst": done.loss.worst}
        return replace(foreseen, output_bytes=done.size, notes=(*foreseen.notes, *notes), **figures)

    def _frames(self, source: Source) -> Iterator[Frame]:
        frames = iter(source)
        lone_name = self.inputs[0].name if len(self.inputs) == 1 and not self.origin.file else None
        while True:
            with ONE_AT_A_TIME:
                frame = next(frames, None)
            if frame is None:
                return
            if not self.origin.file and not (frame := frame._replace(name=frame.name or lone_name)).name:
                raise InputError(f"{self.planned.source}: some files hold one frame, and some hold several")
            yield frame

    def _digest(self) -> str:
        names = [path.name for path in self.sources]
        return digest(self.settings, names, _hash_of(tuple(self.sources), stamp(self.sources)))

    def _earlier(self) -> _Earlier:
        if self.output.is_dir():
            raise OutputError(f"{self.output} is a folder")
        found = _Earlier()
        try:
            with Reader(self.output) as clip:
                found = _Earlier(known.digest if (known := Origin.read(clip.metadata.extra)) else None)
                return found._replace(frames=max(piece.stop for piece in clip._packets()))
        except (FormatError, InputError):
            return found

    def _check_nothing_is_lost(self, earlier: _Earlier, frames: int | None) -> None:
        """Someone who has begun to delete the sources has their only copy in the output."""
        if not self.force and earlier.frames and frames and frames < earlier.frames:
            raise OutputError(
                f"{self.output} has {earlier.frames} frames, and would now have {frames}; give --force to replace it"
            )


@functools.lru_cache(4)
def _hash_of(paths: tuple[Path, ...], state: str) -> str:
    """It is remembered because a recording may hold many sequences."""
    whole = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()


def _plain(value: Any) -> object:
    """Settings in a form with an exact repr. Defaults are left out, so a release with more flags sees no change."""
    if is_dataclass(value) and not isinstance(value, type):
        usual = type(value)()
        pairs = ((entry.name, _plain(getattr(value, entry.name))) for entry in fields(value))
        return [(name, given) for name, given in pairs if given != _plain(getattr(usual, name))]
    if isinstance(value, Mapping):
        return [(name, _plain(value[name])) for name in sorted(value)]
    return value.tolist() if isinstance(value, np.ndarray) else value
