"""The order of a sequence's files, the times in their names, and the rate that times imply."""

import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from mscvideo._formats.names import stem_of

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)*)")
_EPOCH_DIGITS = {13: 10**3, 16: 10**6, 19: 10**9}  # ticks in a second, for whole numbers that count from 1970
_TIME_ALONE = re.compile(r"[0-9]{9,10}\.[0-9]{1,9}|[0-9]{1,8}\.[0-9]{6}|1[0-9]{12}(?:[0-9]{3}){0,2}")
_TIME_WITHIN = re.compile(r"(?<![0-9])(1[0-9]{9}\.[0-9]{1,9}|1[0-9]{12}(?:[0-9]{3}){0,2})(?![0-9])")
_NANOSECOND_DIGITS = 9


def in_order(files: Sequence[Path]) -> list[Path]:
    """By the times in the names, or else in natural order: d9 before d10, and t0.25 before t0.5."""
    if (times := times_in_names(files)) is not None:
        return [file for _, file in sorted(zip(times, files, strict=True))]
    decimal = not _counts_after_the_point(files)
    return sorted(files, key=lambda file: ([_natural(part, decimal) for part in file.parts], file))


def times_in_names(files: Sequence[Path]) -> list[Fraction] | None:
    """Seconds as in TUM's 1305031229.528784.png, or whole milli-, micro- or nanoseconds since 1970.

    A time since 1970 may have other text around it, if that is the same in all names.
    """
    words = [stem_of(file.name) for file in files]
    if not all(map(_TIME_ALONE.fullmatch, words)):
        splits = [_TIME_WITHIN.split(word) for word in words]
        if any(len(parts) != 3 or parts[::2] != splits[0][::2] for parts in splits):
            return None
        words = [parts[1] for parts in splits]
    halves = [word.partition(".")[::2] for word in words]
    if _counts_after_the_point(files):  # seconds and nanoseconds, joined without padding
        if max(len(rest) for _, rest in halves) != _NANOSECOND_DIGITS:
            return None
        halves = [(whole, rest and rest.zfill(_NANOSECOND_DIGITS)) for whole, rest in halves]
    return [
        Fraction(f"{whole}.{rest}") if rest else Fraction(int(whole), _EPOCH_DIGITS[len(whole)])
        for whole, rest in halves
    ]


def typical_rate(times: Sequence[Fraction]) -> Fraction | None:
    """Frames a second, to two digits."""
    steps = sorted(later - earlier for earlier, later in pairwise(times))
    usual = [step for step in steps if 0 < step < steps[len(steps) // 2] * 3 / 2]  # not across dropped frames
    rate = len(usual) / sum(usual) if usual else 0
    return Fraction(f"{float(rate):.2g}") if 0.01 <= rate <= 1e6 else None


def _counts_after_the_point(files: Sequence[Path]) -> bool:
    """Whether the digits after a point are a count, as in 1.9 and 1.10, and not a decimal fraction.

    Where their number varies, a fraction never ends in 0, and a count never begins with it.
    """
    places: dict[tuple[int, int], set[str]] = {}  # by the part of the path and the number within it
    for file in files:
        for depth, part in enumerate(file.parts):
            for position, number in enumerate(_NUMBER.findall(part)):
                if number.count(".") == 1:
                    places.setdefault((depth, position), set()).add(number.partition(".")[2])
    return any(
        len(set(map(len, digits))) > 1
        and any(word.endswith("0") for word in digits - {"0"})
        and not any(word.startswith("0") for word in digits - {"0"})
        for digits in places.values()
    )


def _natural(name: str, decimal: bool) -> list[str | list[Fraction]]:
    return [_value(part, decimal) if index % 2 else part.casefold() for index, part in enumerate(_NUMBER.split(name))]


def _value(number: str, decimal: bool) -> list[Fraction]:
    return [Fraction(word) for word in ([number] if decimal and number.count(".") == 1 else number.split("."))]
