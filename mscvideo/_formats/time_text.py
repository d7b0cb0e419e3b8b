"""One time as text: a number with or without a unit, a clock time, or an ISO 8601 date."""

import re
from datetime import UTC, datetime
from fractions import Fraction

NANOSECOND = Fraction(1, 10**9)
MILLISECOND = Fraction(1, 1000)
_UNIT_NAMES = {
    Fraction(1): "s sec secs second seconds",
    MILLISECOND: "ms msec msecs milli millis millisec millisecond milliseconds",
    Fraction(1, 10**6): "us µs μs usec usecs micro micros microsec microsecond microseconds",
    NANOSECOND: "ns nsec nsecs nano nanos nanosec nanosecond nanoseconds",
}
UNITS = {name: seconds for seconds, names in _UNIT_NAMES.items() for name in names.split()}

_NUMBER = re.compile(r"([+-]?(?:\d{1,20}[.,]?\d{0,30}|[.,]\d{1,30})(?:[eE][+-]?\d{1,2})?)([mnuµμ]?s)?", re.ASCII)
_CLOCK = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):([0-5]\d(?:[.,]\d{1,30})?)", re.ASCII)
_DATE = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)([.,]\d{1,30})?(Z|[+-]\d\d:?\d\d)?", re.ASCII)


def parse_time(text: str, unit: Fraction = Fraction(1)) -> Fraction | None:
    """Seconds, or None if the text is no time. `unit` is for a bare number. A date with no zone is in UTC."""
    if match := _NUMBER.fullmatch(text):
        return _decimal(match[1]) * (UNITS[match[2]] if match[2] else unit)
    if match := _CLOCK.fullmatch(text):
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + _decimal(match[3])
    if match := _DATE.fullmatch(text):
        try:
            whole = datetime.fromisoformat(match[1] + (match[3] or "Z")) - datetime.fromtimestamp(0, UTC)
        except ValueError:
            return None
        return round(whole.total_seconds()) + _decimal(match[2] or "0")
    return None


def is_local_date(text: str) -> bool:
    return (match := _DATE.fullmatch(text)) is not None and match[3] is None


def format_time(time: Fraction) -> str:
    seconds, rest = divmod(abs(round(time / NANOSECOND)), 10**9)
    return f"{'-' if time < 0 else ''}{seconds}.{rest:09d}".removesuffix("000")


def _decimal(text: str) -> Fraction:
    return Fraction(text.replace(",", "."))
