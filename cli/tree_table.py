"""The table that closes a run on a tree."""

from collections import Counter
from collections.abc import Iterator

from mscvideo._data_sets.report import Outcome, Report, Status

from .terminal import counted, printable

_EXAMPLES = 4  # paths for each reason or note; a dry run lists all
_WIDEST = 60  # a longer cell does not widen its column
_FIGURES = ("frames", "read", "written", "RMSE", "worst")


def closing_lines(report: Report, dry: bool) -> Iterator[str]:
    outcomes = sorted(report.outcomes, key=lambda outcome: (outcome.status == Status.FAILED, outcome.source))
    if outcomes:
        yield from _aligned([_cells(outcome) for outcome in outcomes])
    for reason, left in report.left.items():
        files = sum(each.files for each in left)
        yield from _listed(
            f"left alone, {reason}", files and counted(files, "file"), [each.label for each in left], dry
        )
    sources: dict[str, list[str]] = {}
    for outcome in outcomes:
        for note in outcome.notes:
            sources.setdefault(note, []).append(outcome.source)
    for note, labels in sources.items():
        yield from _listed(f"note, {note}", 0, labels, dry)
    yield from (f"note, {note}" for note in report.notes)
    if outcomes:
        yield _total(outcomes, dry)


def _cells(outcome: Outcome) -> dict[str, str]:
    sound = outcome.status != Status.FAILED
    return {
        "status": outcome.status,
        "source": printable(outcome.source),
        "output": printable(outcome.output) * sound,
        "content": outcome.layout,
        "frames": str(outcome.frames or "") * sound,
        "read": _bytes(outcome.source_bytes) * sound,
        "written": "" if outcome.output_bytes is None else _bytes(outcome.output_bytes),
        "RMSE": "" if outcome.rmse is None else f"{outcome.rmse:.4g}",
        "worst": "" if outcome.worst is None else f"{outcome.worst:.4g}",
        "cause": outcome.cause.removeprefix(f"{outcome.source}: "),
    }


def _aligned(rows: list[dict[str, str]]) -> Iterator[str]:
    """A failure has no figures, so its cause follows its source."""
    headings = [name for name in rows[0] if name != "cause" and any(row[name] for row in rows)]
    widths = {
        name: max(len(name), *(len(row[name]) for row in rows if len(row[name]) <= _WIDEST), 0) for name in headings
    }
    for row in [{name: name for name in headings}, *rows]:
        cells = [(str.rjust if name in _FIGURES else str.ljust)(row[name], widths[name]) for name in headings]
        yield "  ".join([*cells[:2], row["cause"]] if row.get("cause") else cells).rstrip()


def _listed(heading: str, count: str | int, labels: list[str], every: bool) -> Iterator[str]:
    if every and len(labels) > 1:
        yield f"{heading}:" + f" {count}" * bool(count)
        yield from (f"    {label}" for label in labels)
        return
    more = f" and {len(labels) - _EXAMPLES} more" * (len(labels) > _EXAMPLES)
    yield f"{heading}: {', '.join(labels[:_EXAMPLES])}{more}" + f" ({count})" * bool(count)


def _total(outcomes: list[Outcome], dry: bool) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    statuses = ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])
    parts = [f"{counted(len(outcomes), 'sequence')}: {statuses}"]
    if sound := [outcome for outcome in outcomes if outcome.status != Status.FAILED]:
        least = "at least " * any(outcome.frames is None for outcome in sound)
        frames = counted(sum(outcome.frames or 0 for outcome in sound), "frame")
        read, written = sum(each.source_bytes for each in sound), sum(each.output_bytes or 0 for each in sound)
        parts.append(f"{least}{frames}, {_bytes(read)}" + f" to {_bytes(written)}" * (not dry))
    return "; ".join([*parts, *["a dry run writes nothing"] * dry])


def _bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
