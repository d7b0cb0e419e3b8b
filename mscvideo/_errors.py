"""The package's exceptions. Each message is one line that names the cause."""


class Error(Exception):
    """Base of every error that mscvideo raises on purpose."""


class OptionError(Error, ValueError):
    """An option is unknown, out of range, or at odds with another."""


class InputError(Error, ValueError):
    """Frames, or the file that should hold them, cannot be read as depth or flow."""


class OutputError(Error):
    """The output cannot be written, or not without loss."""


class FormatError(Error, ValueError):
    """The data is not a .mscv stream, is damaged, or needs a newer release."""


class OutOfMemoryError(FormatError, MemoryError):
    """Memory ran out while decoding. That is no sign of damage, but programs are promised a FormatError for it."""
