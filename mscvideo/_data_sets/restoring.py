"""`decode --recursive`: plans the work on a mirror, runs it, and puts the files in their places."""

import contextlib
import filecmp
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mscvideo._api.frames import describe
from mscvideo._api.reader import Reader
from mscvideo._container.demuxer import Piece
from mscvideo._container.records import Layout
from mscvideo._data_sets.decoding import STAGED, Decoding
from mscvideo._data_sets.destination import Destination, digest, move, stamp
from mscvideo._data_sets.grouping import glob_of
from mscvideo._data_sets.origin import Origin, unmask_backslashes
from mscvideo._data_sets.report import Outcome, Status, cause_of
from mscvideo._data_sets.returning import Place, format_note, place_of
from mscvideo._data_sets.runs import Run
from mscvideo._data_sets.tasks import Result
from mscvideo._data_sets.walking import Folder, Tree
from mscvideo._errors import Error, FormatError, OutputError
from mscvideo._formats.names import suffix_of
from mscvideo._formats.sinks import WriteOptions
from mscvideo._formats.staging import as_output_error
from mscvideo._stopping import check_stop, committing


class _Clip(NamedTuple):
    path: Path  # below the root
    origin: Origin | None
    layout: Layout
    frames: int | None
    first_name: str | None
    place: Place


def decode_tree(root: str, output: str, options: WriteOptions, salvage: bool, run: Run) -> None:
    tree = Tree(root)
    destination = Destination(output, "decode", tree.root)
    run.report.prefixes = {f"{tree.root}{os.sep}": "", f"{destination.path}{os.sep}": os.path.join(output, "")}
    tasks, inputs = [], {}
    owners: dict[str, str] = {}  # the clip that each file is from
    for folder in tree.walk(destination.path, run.patterns, run.report):
        for clips in _sharing_files(_clips_in(folder, tree.root, options, salvage, run), options):
            task = _task(clips, tree.root, options, salvage)
            name = task.planned.source
            inputs[name] = digest(options, salvage, stamp(task.sources))
            if earlier := destination.finished(name, inputs[name]):
                owners |= dict.fromkeys(destination.files_of(name), name)
                run.report.add(earlier)
            else:
                tasks.append(task)
    run.note_unused_patterns()
    if run.dry:
        for task in tasks:
            run.report.add(task.planned)
        return
    if tasks:
        with destination.opened() as staging, contextlib.closing(run.results(tasks, staging)) as results:
            for task, result in results:
                with committing():
                    run.report.add(_commit(task, result, destination, inputs[task.planned.source], owners, run.force))
    if not run.report.count(Status.FAILED):
        destination.remove_journal()  # the folder then holds nothing but the data set


def _clips_in(folder: Folder, root: Path, options: WriteOptions, salvage: bool, run: Run) -> Iterator[_Clip]:
    others: dict[str, list[str]] = {}
    for path in (folder.path / name for name in folder.files):
        check_stop()
        run.bar.found(1)
        if path.suffix.lower() != ".mscv":
            others.setdefault(suffix_of(path.name), []).append(path.name)
        elif refusal := run.patterns.refusal(path.as_posix(), path.with_suffix("").as_posix()):
            run.report.leave(refusal, str(path))
        else:
            try:
                yield _clip(root, path, options, salvage)
            except (Error, OSError) as error:
                run.report.fail(str(path), cause_of(error))
    for names in others.values():
        run.report.leave("not .mscv files", str(folder.path / glob_of(names)), len(names))


def _clip(root: Path, path: Path, options: WriteOptions, salvage: bool) -> _Clip:
    with Reader(root / path, salvage=salvage) as clip:
        origin, frames = Origin.read(clip.metadata.extra), None
        with contextlib.suppress(FormatError):
            frames = len(clip)
        names = next((event.body.names for event in clip._events() if isinstance(event, Piece)), None)
        place = place_of(path.name, origin, clip._layout, bool(names), options.format)
        return _Clip(path, origin, clip._layout, frames, names[0] if names else None, place)


def _sharing_files(clips: Iterator[_Clip], options: WriteOptions) -> list[list[_Clip]]:
    together: dict[object, list[_Clip]] = {}
    for clip in clips:
        shared = clip.origin and not options.format and clip.origin.shared
        together.setdefault((shared, clip.place) if shared else clip.path, []).append(clip)
    return list(together.values())


def _task(clips: list[_Clip], root: Path, options: WriteOptions, salvage: bool) -> Decoding:
    first, sources = clips[0], [root / clip.path for clip in clips]
    origin, place = first.origin, first.place
    source = origin and (origin.file or first.first_name)
    planned = Outcome(
        f"{first.path}" + f" and {len(clips) - 1} more" * (len(clips) > 1),
        (first.path.parent / place.name).as_posix() + "/" * place.is_folder,
        layout=describe(first.layout),
        frames=sum(clip.frames or 0 for clip in clips) or None,
        source_bytes=sum(path.stat().st_size for path in sources),
        notes=format_note(source, first.layout, origin) if origin and source and not options.format else (),
    )
    through_arrays = bool(origin and origin.shape and not options.format)
    within = first.path.parent
    return Decoding(planned, sources, [clip.origin for clip in clips], within, place, options, salvage, through_arrays)


def _commit(
    task: Decoding, result: Result, destination: Destination, inputs: str, owners: dict[str, str], force: bool
) -> Outcome:
    """A file that is there already, with the same bytes, is from a run that was stopped or has finished."""
    if result.folder is None:
        return result.outcome
    outcome, within = result.outcome, task.within / (task.place.name if task.place.is_folder else "")
    folder = destination.path / within
    try:
        with as_output_error(folder):
            if not folder.resolve().is_relative_to((destination.path / task.within).resolve()):
                raise OutputError(f"{folder} is a link that leads outside the folder")
            targets = {path: within / unmask_backslashes(path.name) for path in (result.folder / STAGED).iterdir()}
            moves = {staged: name for staged, name in targets.items() if not _is_same(staged, destination.path / name)}
            replaced = [name for name in sorted(moves.values()) if os.path.lexists(destination.path / name)]
            for name in replaced:
                _check_replaceable(destination.path / name, owners.get(name.as_posix()), force)
            folder.mkdir(parents=True, exist_ok=True)
            for staged, name in moves.items():
                move(staged, destination.path / name)
            files = sorted(name.as_posix() for name in targets.values())
            owners |= dict.fromkeys(files, outcome.source)
            status = Status.REPLACED if replaced else Status.NEW if moves else Status.UNCHANGED
            label = str(within / glob_of([Path(file).name for file in files]))
            outcome = replace(outcome, status=status, output=label)
            destination.record(outcome.source, inputs, files, outcome)
            return outcome
    except OutputError as error:
        return task.failure(str(error)).outcome
    finally:
        shutil.rmtree(result.folder, ignore_errors=True)


def _is_same(staged: Path, target: Path) -> bool:
    return target.is_file() and filecmp.cmp(staged, target, shallow=False)


def _check_replaceable(path: Path, owner: str | None, force: bool) -> None:
    if owner:
        raise OutputError(f"{path} has just been restored from {owner}")
    if path.is_dir() and not path.is_symlink():
        raise OutputError(f"{path} is a folder")
    if not force:
        raise OutputError(f"{path} already exists, with other bytes; give --force to replace it")
