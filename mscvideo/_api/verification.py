"""`verify`: decodes the bytes as they are written, and checks them against the frames and the target.

It measures errors in plain NumPy, and shares none of the encoder's arithmetic.
"""

import hashlib
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from mscvideo._api.decoding import allocate
from mscvideo._container.access import Pipe
from mscvideo._container.damage import Damage
from mscvideo._container.demuxer import Demuxer, Piece
from mscvideo._errors import FormatError, OutputError
from mscvideo._invalid import find_holes
from mscvideo._jit.fork import delay_fork
from mscvideo._metadata import Metadata
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._decoder.group import GroupDecoder
    from mscvideo._encoder.target import Target

_WORST_FRAME = 2  # times the target's squared error: 3 dB
_SUM_TOLERANCE = 1 + 1e-9  # sums in another order round differently


class _Queue(io.RawIOBase):
    """Bytes that were written and are not read yet."""

    def __init__(self) -> None:
        self.data = bytearray()

    def readinto(self, buffer: Any) -> int:
        count = min(len(buffer), len(self.data))
        buffer[:count] = self.data[:count]
        del self.data[:count]
        return count


class Verifier:
    def __init__(self, metadata: Metadata, threads: int | None) -> None:
        self._metadata, self._workers = metadata, Workers(threads)
        self._queue, self._digest = _Queue(), hashlib.sha256()
        self._demuxer: Demuxer | None = None
        self._events: Iterator[Piece | Damage] = iter(())
        self._decoder: GroupDecoder | None = None
        self._squared = self._allowed = 0.0  # the group's error so far, and what its targets allow

    def feed(self, data: bytes) -> None:
        self._queue.data += data
        self._digest.update(data)

    def check_packet(
        self, sources: list[np.ndarray], times: Sequence[float] | None, names: Sequence[str] | None, target: "Target"
    ) -> None:
        """Check the packet that was fed last."""
        try:
            piece, frames = self._decode_next()
        except FormatError as error:
            _fail(f"it cannot be decoded ({error})")
        if len(frames) != len(sources):
            _fail(f"the packet at frame {piece.first} has {len(frames)} frames in place of {len(sources)}")
        if names != piece.body.names or (times is not None and times != piece.body.times):
            _fail(f"the names or timestamps from frame {piece.first} on are changed")
        for number, (source, frame) in enumerate(zip(sources, frames, strict=True), piece.first):
            self._check_frame(number, source, frame, target)
        if self._squared > self._allowed * _SUM_TOLERANCE:
            _fail(f"the group that holds frame {piece.first} misses its RMSE of {target.rmse:.4g}")

    def check_end(self, path: Path | None) -> None:
        """Check that the stream ends properly, and that the file, if there is one, holds what was checked."""
        for event in self._events:
            _fail(f"its end is not sound ({event})")
        if path:
            try:
                with path.open("rb") as file:
                    stored = hashlib.file_digest(file, "sha256").digest()
            except OSError as error:
                _fail(f"{path} cannot be read back ({error.strerror})")
            if stored != self._digest.digest():
                _fail(f"{path} does not hold the bytes that were written to it")

    def close(self) -> None:
        self._workers.close()

    def _decode_next(self) -> tuple[Piece, np.ndarray]:
        with delay_fork():
            from mscvideo._decoder.group import GroupDecoder  # it brings numba, which is slow to import

        if self._demuxer is None:
            self._demuxer = Demuxer(Pipe(self._queue))  # type: ignore[arg-type]
            self._events = self._demuxer.walk()
            if self._demuxer.metadata != self._metadata:
                _fail("its metadata is changed")
        header, piece = self._demuxer.header, next(self._events)
        if isinstance(piece, Damage):
            raise FormatError(str(piece))
        if piece.starts or self._decoder is None:
            self._decoder = GroupDecoder(header.version, header.layout, self._workers)
            self._squared = self._allowed = 0.0
        frames = allocate(header.layout, piece.stop - piece.first)
        self._decoder.decode(piece.chunk, frames)
        return piece, frames

    def _check_frame(self, number: int, source: np.ndarray, frame: np.ndarray, target: "Target") -> None:
        holes = find_holes(source, target.invalid)
        if target.is_lossless and frame.tobytes() != source.tobytes():
            _fail(f"frame {number} is not the same as its source")
        if (
            not np.array_equal(find_holes(frame, target.invalid), holes)
            or frame[holes].tobytes() != source[holes].tobytes()
        ):
            _fail(f"the holes of frame {number} are changed")
        errors = _errors(source[~holes].astype(float), frame[~holes].astype(float), target)
        if target.max_error is not None and not (worst := errors.max(initial=0)) <= target.max_error:
            _fail(f"frame {number} has an error of {worst:.4g}, above the bound of {target.max_error:.4g}")
        if target.rmse is not None:
            squared, allowed = float(np.square(errors).sum()), target.rmse * target.rmse * errors.size
            if not squared <= _WORST_FRAME * allowed:
                _fail(f"frame {number} is more than 3 dB worse than the target")
            self._squared, self._allowed = self._squared + squared, self._allowed + allowed


def _errors(source: np.ndarray, decoded: np.ndarray, target: "Target") -> np.ndarray:
    with np.errstate(all="ignore"):
        if target.is_inverse:
            return np.where(source == decoded, 0, np.abs(1 / decoded - 1 / source))
        return np.abs(decoded - source) / (source if target.is_relative else 1)


def _fail(cause: str) -> NoReturn:
    raise OutputError(f"the output failed verification: {cause}; keep the input")
