"""Reads and writes the text of timestamp and camera files."""

import codecs
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

from mscvideo._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SECONDS = re.compile(
    r"([+-]?(?:\d{1,20}\.?\d{0,30}|\.\d{1,30})(?:[eE][+-]?\d{1,2})?)(?:[\s;].*|,(?!\d+(?:[\s;]|$)).*)?", re.ASCII
)
_LATEST = 10**11  # seconds; over 3000 years
NANOSECOND = Fraction(1, 10**9)


def read_text(path: str | Path) -> str:
    """Decodes UTF-8, or the encoding that a byte-order mark names.

    Other bytes are replaced, which does no harm, as numbers and keys are ASCII.
    """
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data.decode(encoding, errors="replace").rstrip("\x1a\0")


def read_times(path: str | Path) -> Iterator[Fraction]:
    """The first number of each line, in seconds, as in TUM's depth.txt or a table. `#` starts a comment."""
    for number, line in enumerate(read_text(path).splitlines(), 1):
        line = line.partition("#")[0].strip()
        if not line.strip('",; \t') or (number == 1 and not any(map(str.isdigit, line))):  # an empty row, a heading
            continue
        if not (match := _SECONDS.fullmatch(re.sub(r'^"([^"]*)"', r"\1 ", line))):
            raise InputError(f"{path}, line {number}: {line[:40]!r} does not start with seconds, like 12.5")
        if abs(time := Fraction(match[1])) > _LATEST:
            raise InputError(f"{path}, line {number}: {match[1]} seems to be milli- or nanoseconds; give seconds")
        yield round(time / NANOSECOND) * NANOSECOND


def format_time(time: Fraction) -> str:
    seconds, rest = divmod(abs(round(time / NANOSECOND)), 10**9)
    return f"{'-' if time < 0 else ''}{seconds}.{rest:09d}".removesuffix("000")
