"""Faults in a file, and the frames that they cost."""

from typing import NamedTuple

from mscvideo._errors import FormatError


class DamageError(FormatError):
    """A fault that salvage may get past."""


class Damage(NamedTuple):
    """A fault, and the frames that it costs. `stop` is None when it is unknown how many followed."""

    first: int
    stop: int | None
    cause: str
    trailing: bool = False  # the stream is whole, but the file goes on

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
