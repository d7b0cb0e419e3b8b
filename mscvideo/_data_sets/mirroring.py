"""`encode --recursive`: plans the work on a tree, runs it, and puts each file in its place."""

import contextlib
import os
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mscvideo._api.frames import describe
from mscvideo._data_sets.destination import Destination, digest, move, stamp
from mscvideo._data_sets.encoding import STAGED, Encoding
from mscvideo._data_sets.planning import Planner, Sequence
from mscvideo._data_sets.report import Outcome, Status, cause_of
from mscvideo._data_sets.returning import format_note
from mscvideo._data_sets.runs import Run
from mscvideo._data_sets.tasks import Result
from mscvideo._data_sets.walking import OWN_PREFIX, Tree
from mscvideo._errors import Error, OutputError
from mscvideo._formats.listing import recording_in
from mscvideo._formats.staging import as_output_error
from mscvideo._inputs.options import InputOptions
from mscvideo._stopping import check_stop, committing

_OF_DEPTH_ALONE = ("unit", "near", "far", "baseline")


def encode_tree(root: str, output: str, options: InputOptions, coding: Mapping[str, Any], run: Run) -> None:
    tree = Tree(root, is_file=_is_recording)
    destination = Destination(output, "encode", tree.root)
    run.report.prefixes = {f"{tree.root}{os.sep}": "", f"{destination.path}{os.sep}": os.path.join(output, "")}
    planner = Planner(tree.root, options.reading, run.patterns, run.report, run.bar.found)
    tasks, inputs = [], {}
    for folder in tree.walk(destination.path, run.patterns, run.report):
        for sequence in planner.sequences_in(folder):
            task = _task(sequence, tree.root, destination, options, coding, run.force)
            name = task.planned.output
            inputs[name] = digest(task.settings, stamp(task.sources))
            if earlier := destination.finished(name, inputs[name]):
                run.report.add(earlier)
            else:
                tasks.append(task)
    run.note_unused_patterns()
    if not (run.patterns.include or run.patterns.exclude or tree.is_one_file):
        _note_orphans(destination.path, set(inputs), run)
    if run.dry:
        for task in tasks:
            run.report.add(_foreseen(task))
    elif tasks:
        with destination.opened() as staging, contextlib.closing(run.results(tasks, staging)) as results:
            for task, result in results:
                with committing():
                    run.report.add(_commit(task, result, destination, inputs[task.planned.output]))


def _is_recording(folder: Path) -> bool:
    try:
        return recording_in(folder) is not None
    except OSError:  # listing the folder will name the fault
        return False


def _task(
    sequence: Sequence,
    root: Path,
    destination: Destination,
    given: InputOptions,
    coding: Mapping[str, Any],
    force: bool,
) -> Encoding:
    finding, name = sequence.finding, sequence.output.as_posix()
    assert finding.layout is not None
    inputs = [root / sequence.folder / file for file in sequence.files]
    sources = sorted(path for path in inputs[0].rglob("*") if path.is_file()) if inputs[0].is_dir() else inputs
    size = 0
    with contextlib.suppress(OSError):  # reading will name the fault
        size = sum(path.stat().st_size for path in sources) // sequence.sharers
    options, notes = (
        replace(given, reading=finding.reading),
        format_note(sequence.files[0], finding.layout, sequence.origin),
    )
    if finding.layout.channels == 2 and not given.reading.flow and given.metadata.keys() & set(_OF_DEPTH_ALONE):
        metadata = {key: value for key, value in given.metadata.items() if key not in _OF_DEPTH_ALONE}
        options = replace(options, metadata=metadata)
        notes += ("--unit, --near, --far and --baseline are not applied to flow, unless --kind flow is given",)
    notes += tuple(
        f"--{flag.replace('_', '-')} does not suit these files, and is not applied to them"
        for flag in ("channel", "flow", "packing", "size", "pix_fmt")
        if getattr(given.reading, flag) and not getattr(finding.reading, flag)
    )
    frames = finding.frames if sequence.origin.file else len(inputs) // (2 if sequence.is_paired else 1)
    frames = frames and len(range(frames)[given.frames])
    planned = Outcome(
        sequence.label, name, layout=describe(finding.layout), frames=frames, source_bytes=size, notes=notes
    )
    return Encoding(
        planned,
        sources,
        inputs,
        destination.path / name,
        sequence.origin,
        options,
        coding,
        finding.may_be_colour,
        force,
        destination.made_from_this_root(name),
    )


def _foreseen(task: Encoding) -> Outcome:
    check_stop()
    try:
        return task.foresee()
    except (Error, OSError) as error:
        return task.failure(cause_of(error)).outcome


def _commit(task: Encoding, result: Result, destination: Destination, inputs: str) -> Outcome:
    outcome = result.outcome
    try:
        with as_output_error(task.output):
            if outcome.status in (Status.NEW, Status.REPLACED):
                assert result.folder is not None
                if outcome.status == Status.NEW and not task.force and os.path.lexists(task.output):
                    raise OutputError(f"{task.output} has appeared meanwhile; give --force to replace it")
                task.output.parent.mkdir(parents=True, exist_ok=True)
                move(result.folder / STAGED, task.output)
            if outcome.status not in (Status.FAILED, Status.LEFT):
                destination.record(outcome.output, inputs, [outcome.output], outcome)
    except OutputError as error:
        return task.failure(str(error)).outcome
    finally:
        if result.folder:
            shutil.rmtree(result.folder, ignore_errors=True)
    return outcome


def _note_orphans(destination: Path, planned: set[str], run: Run) -> None:
    """They are never deleted, but `decode` would restore them."""
    if run.report.count(Status.FAILED):  # the files of a faulty sequence have no name in the plan
        return
    for folder, inner, names in os.walk(destination):
        inner[:] = sorted(name for name in inner if not name.startswith(OWN_PREFIX))
        for path in (Path(folder, name) for name in sorted(names) if name.endswith(".mscv")):
            if (name := path.relative_to(destination).as_posix()) not in planned:
                run.report.leave("in the output folder, without a source in this tree", name)
