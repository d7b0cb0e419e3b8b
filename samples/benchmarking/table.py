"""A table of results, and its Markdown."""

from collections.abc import Iterable
from dataclasses import dataclass, field

NO_FIGURE = "–"


@dataclass
class Table:
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def drop_empty_columns(self) -> None:
        keep = [at for at in range(len(self.header)) if any(row[at] != NO_FIGURE for row in self.rows)]
        self.header, *self.rows = ([row[at] for at in keep] for row in [self.header, *self.rows])

    def markdown(self) -> str:
        if not self.rows:
            return "\n\n".join(self.notes) or "None of the chosen clips is in this table."
        lines = [_line(self.header), "|---" * len(self.header) + "|", *map(_line, self.rows)]
        return "\n\n".join(["\n".join(lines), *self.notes])


def figure(value: float | None, decimals: int) -> str:
    return NO_FIGURE if value is None else f"{value:.{decimals}f}"


def span(values: Iterable[float], decimals: int) -> str:
    """The least and the greatest, as in "1.6 to 2.2"."""
    ordered = [figure(value, decimals) for value in sorted(values)] or [NO_FIGURE]
    return ordered[0] if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"


def _line(cells: list[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
