"""Describes damage to a file, and which frames are lost to it."""

from typing import NamedTuple

from mscvideo._errors import FormatError


class DamageError(FormatError):
    """Damage that salvage may be able to skip."""


class Damage(NamedTuple):
    """A fault that loses the frames from `first` up to `stop`. `stop` is None if the clip's length is unknown."""

    first: int
    stop: int | None
    cause: str
    trailing: bool = False  # the stream is complete, but other data follows it

    def __str__(self) -> str:
        if self.trailing:
            return f"{self.cause}: nothing after frame {self.first - 1} is read"
        if self.stop is None:
            return f"{self.cause}: frames from {self.first} on are missing"
        if self.stop == self.first:
            return f"{self.cause}: that costs no frame"
        span = (
            f"frame {self.first} is" if self.stop == self.first + 1 else f"frames {self.first} to {self.stop - 1} are"
        )
        return f"{self.cause}: {span} lost"
