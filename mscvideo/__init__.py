"""A streaming codec for depth and optic-flow video."""

from mscvideo._api.functions import decode, encode, open
from mscvideo._api.reader import Reader
from mscvideo._api.writer import Writer
from mscvideo._errors import Error, FormatError, InputError, OptionError, OutputError
from mscvideo._inputs.public import read
from mscvideo._metadata import Metadata

__version__ = "2.0.0"
__all__ = [
    "Error",
    "FormatError",
    "InputError",
    "Metadata",
    "OptionError",
    "OutputError",
    "Reader",
    "Writer",
    "decode",
    "encode",
    "open",
    "read",
]
