"""Reads each frame's time from a text file: a list, a table with or without headings, or mkvmerge's timestamps."""

import re
from collections import Counter
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mscvideo._errors import InputError
from mscvideo._formats.reading import quote_names
from mscvideo._formats.table import SPACES, Row, cells_of, rows_of, separator_of
from mscvideo._formats.text import read_text
from mscvideo._formats.time_text import MILLISECOND, NANOSECOND, UNITS, is_local_date, parse_time

_MKVMERGE = re.compile(r"time(?:stamp|code) format v(\d+)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"(?<![^\s;])[+-]?[\d:]+,\d+(?![^\s;])")
_UNIT_CELL = re.compile(r"-?|[\[(]?[^\W\d_]+[\])]?")  # in a row of units below the headings
_TIME_WORDS = {"t", "ts", "pts", "time", "times", "stamp", "stamps", "timestamp", "timestamps"}
_INTERVAL_WORDS = {"exposure", "duration", "delta", "diff", "interval", "latency", "delay", "shutter"}
_COUNTER_WORDS = {"frame", "frames", "index", "idx", "id", "i", "n", "no", "nr", "num", "number", "seq"}
# Minutes and hours alone do not make a column a time: "min" may be a minimum, and "h" a height.
_ALL_UNITS = UNITS | {"min": Fraction(60), "minutes": Fraction(60), "h": Fraction(3600), "hours": Fraction(3600)}
_LATEST = 10**11  # seconds; over 3000 years
_SLOW_STEP = 10  # seconds; whole numbers this far apart are more likely in a smaller unit
_MAX_NUMBERED_COLUMNS = 4  # a wider table is a trajectory, whose positions may rise as times do
_ASK_FOR_HEADING = "give the column a heading such as 'time' or 'time [ms]'"


class Timestamps(NamedTuple):
    times: list[Fraction]  # seconds
    notes: list[str]
    may_hold_end: bool = False  # one more time than there are frames is the end of the last frame


class _Table(NamedTuple):
    headings: list[str]  # empty if there are none
    rows: list[Row]
    cells: list[list[str]]

    def column(self, index: int) -> list[str]:
        return [cells[index] if index < len(cells) else "" for cells in self.cells]


def read_times(path: str | Path) -> Timestamps:
    rows = rows_of(read_text(path))
    try:
        found = _read(rows)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return found._replace(notes=[f"{path}: {note}" for note in found.notes])


def _read(rows: list[Row]) -> Timestamps:
    notes: list[str] = []
    table = _table(rows)
    if mkvmerge := _MKVMERGE.match(rows[0].text):
        if mkvmerge[1] not in ("2", "4"):
            raise InputError(f"it is in mkvmerge's format v{mkvmerge[1]}; v2 and v4, with a time a frame, can be read")
        return Timestamps(sorted(_times(table, 0, MILLISECOND)), notes, True)  # v4 is in coding order

    index = _headed_column(table, notes)
    index = _unheaded_column(table, notes) if index is None else index
    unit = _unit(table.headings[index]) if index < len(table.headings) else None
    unit = unit or _unit_in_comments([row for row in rows if row.is_comment and row.line < table.rows[0].line])
    times = _times(table, index, unit or Fraction(1))
    if unit == 1 and (part := _subsecond_column(table, index)) is not None:
        times = [whole + rest for whole, rest in zip(times, _times(table, *part), strict=True)]

    steps = [later - earlier for earlier, later in pairwise(times)]
    if unit is None and steps and min(steps) >= _SLOW_STEP and ":" not in table.column(index)[0]:
        notes.append(f"the times are read as seconds; for another unit, {_ASK_FOR_HEADING}")
    if late := [row.line for row, step in zip(table.rows[1:], steps, strict=True) if step <= 0]:
        notes.append(f"the time in line {late[0]} is not after the one before it; rows go to frames in their order")
    if is_local_date(table.column(index)[0]):
        notes.append("its dates name no time zone, and are read as UTC")
    return Timestamps(times, notes)


def _table(rows: list[Row]) -> _Table:
    """The rows of data, and the headings above them. Where "0,5" may be one number or two, the headings decide."""
    separator = separator_of([row for row in rows if not row.is_comment and any(map(str.isdigit, row.text))])
    table = _split(rows, separator)
    unclear = [row for row in table.rows if "," not in _DECIMAL_COMMA.sub("", row.text) and "," in row.unquoted]
    if "," not in separator or not unclear:
        return table
    above = [row for row in rows if row.line < table.rows[0].line]
    if len(table.headings) > 1 and any(cells_of(row, ",") == table.headings for row in above):
        return table
    table = _split(rows, SPACES)
    if not any(_names_time(heading) or len(_words(heading)) == 1 for heading in table.headings):
        raise InputError(
            f"line {unclear[0].line}: a comma in {unclear[0].text[:40]!r} may be a decimal mark or a separator; "
            "write decimal points, or give each column a heading"
        )
    return table


def _split(rows: list[Row], separator: str) -> _Table:
    plain = [row for row in rows if not row.is_comment]
    cells = [cells_of(row, separator) for row in plain]
    numeric = [[index for index, cell in enumerate(one) if parse_time(cell) is not None] for one in cells]
    if not any(numeric):
        example = f"line {plain[-1].line}: {plain[-1].text[:40]!r} holds" if plain else "it holds"
        raise InputError(f"{example} no time, like 12.5, 00:00:12.5 or 2024-01-31 12:00:00.5")
    usual = Counter(indices[0] for indices in reversed(numeric) if indices).most_common(1)[0][0]
    start = next(position for position, indices in enumerate(numeric) if usual in indices)
    headings, line = _headings([row for row in rows if row.line < plain[start].line], separator, len(cells[start]))
    if any(map(_names_time, headings)):  # a faulty first row must not pass for a title
        start = next(position for position, row in enumerate(plain) if row.line > line)
        if not numeric[start] and len(cells[start]) == len(headings) and all(map(_UNIT_CELL.fullmatch, cells[start])):
            headings, start = [" ".join(pair) for pair in zip(headings, cells[start], strict=True)], start + 1
    return _Table(headings, plain[start:], cells[start:])


def _headings(above: list[Row], separator: str, width: int) -> tuple[list[str], int]:
    """The nearest row that names a time, or else the nearest, and its line. A comment must name every column."""
    candidates = []
    for row in reversed(above):
        cells = cells_of(row, separator)
        if len(cells) != width and len(own := cells_of(row, separator_of([row]))) == width:
            cells = own
        if len(cells) == width or not row.is_comment:
            candidates.append(([row.text] if width == 1 else cells, row.line))
    fitting = [(cells, line) for cells, line in candidates if len(cells) == width and any(map(_names_time, cells))]
    return next(iter(fitting + candidates), ([], 0))


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def _unit(heading: str) -> Fraction | None:
    return next(filter(None, map(_ALL_UNITS.get, reversed(_words(heading)))), None)


def _names_time(heading: str) -> bool:
    words = set(_words(heading))
    return bool(words & (_TIME_WORDS | UNITS.keys())) and not words & _INTERVAL_WORDS


def _unit_in_comments(comments: list[Row]) -> Fraction | None:
    """As in "# times in ms". A comment with a number in it, such as "# offset 5 ms", is about something else."""
    prose = [row.text for row in comments if not re.search(r"\d", row.text) and _names_time(row.text)]
    units = [_ALL_UNITS.get(word) for text in prose for word in re.findall(r"(?:\bin |[\[(])(\w+)", text.lower())]
    return next(filter(None, units), None)


def _numeric_columns(table: _Table) -> list[int]:
    """The columns that have a number in the first row, or in the last."""
    rows = table.cells[0], table.cells[-1]
    return sorted({index for cells in rows for index, cell in enumerate(cells) if parse_time(cell) is not None})


def _headed_column(table: _Table, notes: list[str]) -> int | None:
    """The column whose heading names a time. Of several: depth's, else one with "time" or the like, else the first."""
    named = [index for index, heading in enumerate(table.headings) if _names_time(heading)]
    if not named:
        return None
    numeric, words = _numeric_columns(table), [set(_words(heading)) for heading in table.headings]
    best = max(named, key=lambda index: (index in numeric, "depth" in words[index], bool(words[index] & _TIME_WORDS)))
    part = _subsecond_column(table, best)
    if others := [table.headings[index] for index in named if index != best and not (part and index == part[0])]:
        notes.append(f"reading the column {table.headings[best]!r}; not {quote_names(others)}")
    return best


def _subsecond_column(table: _Table, index: int) -> tuple[int, Fraction] | None:
    """The column after one of whole seconds, and its unit, if it holds the rest: ROS's `sec` and `nanosec`."""
    units = [_unit(heading) for heading in table.headings[index : index + 2]]
    if len(units) < 2 or units[0] != 1 or units[1] is None or not _names_time(table.headings[index + 1]):
        return None
    pairs = list(zip(table.column(index), table.column(index + 1), strict=True))
    if not all(re.fullmatch(r"[0-9]{1,20} [0-9]{1,9}", f"{whole} {rest}") for whole, rest in pairs):
        return None
    return (index + 1, units[1]) if all(int(rest) * units[1] < 1 for _, rest in pairs) else None


def _unheaded_column(table: _Table, notes: list[str]) -> int:
    """The first column of numbers, unless it counts the frames or belongs to the colour pictures."""
    numeric, cells = _numeric_columns(table), table.cells[0]
    before_names = [index for index in numeric if index + 1 < len(cells) and index + 1 not in numeric]
    before_depth = [index for index in before_names if "depth" in cells[index + 1].lower()]
    if len(before_names) > 1 and len(before_depth) == 1:  # TUM's associations of colour and depth
        return before_depth[0]
    first = min(numeric, default=0)
    called_counter = first < len(table.headings) and set(_words(table.headings[first])) <= _COUNTER_WORDS
    if not called_counter and not _counts_up(table.column(first)):
        return first
    rising = [index for index in numeric[1:] if _rises(table.column(index)) and not _counts_up(table.column(index))]
    if len(rising) == 1 and len(numeric) <= _MAX_NUMBERED_COLUMNS:
        notes.append(f"column {first + 1} counts the frames, so the times are read from column {rising[0] + 1}")
        return rising[0]
    if rising or (called_counter and _words(table.headings[first])):
        raise InputError(f"column {first + 1} seems to count the frames; if one holds their times, {_ASK_FOR_HEADING}")
    return first


def _counts_up(column: list[str]) -> bool:
    whole = len(column) > 1 and all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in column)
    return whole and all(int(later) == int(earlier) + 1 for earlier, later in pairwise(column))


def _rises(column: list[str]) -> bool:
    values = [value for value in map(parse_time, column) if value is not None]
    return len(values) == len(column) and all(earlier < later for earlier, later in pairwise(values))


def _times(table: _Table, index: int, unit: Fraction) -> list[Fraction]:
    column = table.column(index)
    with_comma = [cell for cell in column if "," in cell]
    may_be_thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma)
    mixed_marks = any("." in cell for cell in column)
    times = []
    for row, cell in zip(table.rows, column, strict=True):
        if (time := parse_time(cell, unit)) is None:
            raise InputError(f"line {row.line}: {(cell or row.text)[:40]!r} is not a time, like 12.5")
        if "," in cell and (may_be_thousands or mixed_marks):
            raise InputError(
                f"line {row.line}: the comma in {cell!r} may mark thousands; write plain numbers like 12.5"
            )
        if abs(time) > _LATEST:
            raise InputError(f"line {row.line}: {cell} seems to be milli-, micro- or nanoseconds; {_ASK_FOR_HEADING}")
        times.append(round(time / NANOSECOND) * NANOSECOND)
    return times
