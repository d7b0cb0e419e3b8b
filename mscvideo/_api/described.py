"""Frames that bring their own metadata, times and names to `encode`."""

import abc
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from mscvideo._metadata import Metadata


class Described(NamedTuple):
    frames: Iterable[tuple[Any, float | None, str | None]]  # each with its timestamp and name
    metadata: Metadata | None = None
    invalid: float | str | None = "auto"


class SelfDescribing(abc.ABC):
    @abc.abstractmethod
    def _for_encoding(self, options: Mapping[str, Any]) -> AbstractContextManager[Described]:
        """The frames, as they should be read for an encoder with these options."""
