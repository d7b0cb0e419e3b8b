"""The reasons for refusing a sound file, which a caller that walks a tree must tell from damage."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mscvideo._errors import Error, InputError


class NoFramesError(InputError):
    """The file holds no depth or flow, or is of a kind that cannot be read."""


class AmbiguousError(InputError):
    """It holds several sequences. Each of `choices` is a value for --channel."""

    def __init__(self, message: str, choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.choices = list(choices)


@contextmanager
def about(name: object) -> Iterator[None]:
    """Errors of input within the block get this name in front, and keep their class."""
    shown = str(name) if str(name).isprintable() else repr(str(name))  # a name in an archive can be anything
    try:
        yield
    except InputError as error:
        error.args = (f"{shown}: {error}",)
        raise error from None
    except OSError as error:
        raise InputError(f"{shown}: {error.strerror or error}") from None


@contextmanager
def as_damage(what: str) -> Iterator[None]:
    """For a library that raises exceptions of any class on a damaged file."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        cause = "".join(filter(str.isprintable, " ".join(str(error).split())))[:160] or type(error).__name__
        raise InputError(f"{what} ({cause})") from None
