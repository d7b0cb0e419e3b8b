"""Splits a text table into rows of cells, whatever its separator: commas, semicolons, tabs, bars or spaces."""

import re
import unicodedata
from typing import NamedTuple

_SEPARATORS = ";\t|,"  # in order of preference, since a comma may also be a decimal mark
SPACES = "; \t"  # for a table whose commas are decimal marks
_ANY = "," + SPACES  # for a table whose rows share no separator
_DATE_THEN_CLOCK = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:\d\d)")
_NUMBER_THEN_UNIT = re.compile(r"(?<=\d) (?=[mnuµμ]?s(?![\w./-]))")


class Row(NamedTuple):
    line: int  # counted from 1
    text: str
    is_comment: bool

    @property
    def unquoted(self) -> str:
        """The text outside quotes."""
        return re.sub(r'"[^"]*"', "", self.text.strip())


def rows_of(text: str) -> list[Row]:
    """The lines that are not empty. `#` starts a comment, which is kept only if it fills its line."""
    rows = []
    for number, line in enumerate(unicodedata.normalize("NFKC", text).replace("\u2212", "-").splitlines(), 1):
        bare = line.lstrip(' \t"\ufeff')
        is_comment = bare.startswith("#")
        content = bare.lstrip("# ") if is_comment else re.split(r"(?<![^\s\d])#", line.lstrip("\ufeff"), maxsplit=1)[0]
        if content.strip('"' + _SEPARATORS + _ANY):
            rows.append(Row(number, content.strip(" "), is_comment))
    return rows


def separator_of(rows: list[Row]) -> str:
    """The separator that most of these rows have outside their quotes, or else all the usual ones."""
    unquoted = [row.unquoted for row in rows]
    return next((mark for mark in _SEPARATORS if 2 * sum(mark in text for text in unquoted) > len(rows)), _ANY)


def cells_of(row: Row, separator: str) -> list[str]:
    """A row's cells, without their quotes. A date stays with its time of day, and a number with its unit."""
    text = _NUMBER_THEN_UNIT.sub("", _DATE_THEN_CLOCK.sub("T", row.text))
    cell = rf'(?:"[^"]*"|[^{separator}])'
    if " " in separator:
        found = re.findall(f"{cell}+", re.sub(r" +(?=[\[(])", "_", text))  # "time [ms]" is one heading
    else:
        found = re.findall(f"(?:^|(?<=[{separator}])){cell}*", text)
        if separator == "," and (spaced := re.fullmatch(r"([\d.]+) +(\S.*)", found[0])):  # as in "0.5 a,b.png"
            found[:1] = spaced.groups()
    return [one.strip().strip("\"'").strip() for one in found]
