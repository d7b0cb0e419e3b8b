"""Error handling for FFmpeg, which reports many kinds of damage only in its log."""

from collections.abc import Iterator
from contextlib import contextmanager

import av
import av.logging

from mscvideo._errors import InputError

_EARLY_END = ("ended prematurely", "partial file", "truncat", "end of file", "moov atom not found")
_UNSUPPORTED = ("not supported", "unsupported", "not implemented", "not yet implemented", "unknown pix")
_HARMLESS = ("unable to decode app fields",)


@contextmanager
def catch_errors(*, demuxer_only: bool = False, harmless: tuple[str, ...] = ()) -> Iterator[None]:
    """Turn FFmpeg's exceptions and logged errors into InputError.

    While a file is opened, FFmpeg tries the decoders of tracks that we may never read; `demuxer_only` ignores those.
    `harmless` has the beginnings of further messages to ignore.
    """
    level, skipping = av.logging.get_level(), av.logging.get_skip_repeated()
    av.logging.set_level(av.logging.ERROR)
    av.logging.set_skip_repeated(False)
    causes = []
    try:
        with av.logging.Capture(local=False) as log:
            try:
                yield
            except MemoryError:  # not damage
                raise MemoryError from None
            except av.FFmpegError as error:
                causes.append(error.strerror or type(error).__name__)
    finally:
        av.logging.set_level(level)
        av.logging.set_skip_repeated(skipping)
    logged = [text.strip() for _, part, text in log if not (demuxer_only and part in av.codecs_available)]
    causes = [text for text in logged if not text.lower().startswith(_HARMLESS + harmless)] + causes
    if causes:
        raise InputError(f"the file {_verdict(causes)} (FFmpeg: {' '.join(causes[0].split())})")


def _verdict(causes: list[str]) -> str:
    text = " ".join(causes).lower()
    if any(sign in text for sign in _EARLY_END):
        return "ends early"
    if any(sign in text for sign in _UNSUPPORTED):
        return "is a variant that FFmpeg cannot decode, unless it is damaged"
    return "is damaged"
