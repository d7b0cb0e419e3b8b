"""The colour frames that belong to a clip: a video, pictures, or an array."""

import bisect
import contextlib
import glob
from collections.abc import Generator, Iterator
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import listing, ordering
from mscvideo._formats.ffmpeg import catch_errors
from mscvideo._formats.frames import Frame
from mscvideo._formats.video import open_container
from mscvideo._tools.viewer.track import Track


class Pictures:
    """Gives them as RGB, stretched to `size`: the width and height of the depth."""

    def __init__(self, words: list[str], size: tuple[int, int], budget: int) -> None:
        self._size, self._track = size, Track(self._frames_from, budget)
        self._files = ordering.in_order([file for word in words for file in _files(word)])
        self._array: np.ndarray | None = None
        self._ticks: list[int] = []  # of a video's frames
        self.count, self.times = len(self._files), ordering.times_in_names(self._files) if self._files[1:] else None
        if self.count == 1:
            with _named(self._files[0]):
                self._open_clip(self._files[0])

    def of_frame(self, number: int, time: Fraction | None) -> np.ndarray:
        """The picture with this number, or the nearest in time if the files are named by their times."""
        if self.times and time is not None and self.times[0] - 1 <= time <= self.times[-1] + 1:
            times, after = self.times, bisect.bisect(self.times, time, hi=self.count - 1)
            number = min(max(after - 1, 0), after, key=lambda near: abs(times[near] - time))
        if number >= self.count:
            raise InputError(f"there is no colour for frame {number}: --colour has {self.count} frames")
        return self._track[number].samples

    def close(self) -> None:
        self._track.close()

    def _open_clip(self, file: Path) -> None:
        if file.suffix.lower() == ".npy":
            self._array = _array(file)
            self.count = len(self._array)
            return
        with _video(file) as container, catch_errors():
            packets = [packet.pts for packet in container.demux(video=0) if packet.size and not packet.is_discard]
        self.count = len(packets)
        self._ticks = [] if None in packets else sorted(tick for tick in packets if tick is not None)

    def _frames_from(self, start: int) -> Generator[Frame, None, None]:
        for file in self._files[start:] if self._files[1:] else self._files:
            with _named(file), contextlib.closing(self._pictures(file, 0 if self._files[1:] else start)) as pictures:
                for picture in pictures:
                    width, height = self._size
                    yield Frame(picture.to_ndarray(width=width, height=height, format="rgb24").copy())
                    if self._files[1:]:
                        break

    def _pictures(self, file: Path, start: int) -> Generator[av.VideoFrame, None, None]:
        if file.suffix.lower() == ".npy":
            for pixels in (_array(file) if self._array is None else self._array)[start:]:
                yield av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels[..., :3]), "rgb24")
            return
        with _video(file) as container:
            # Only a container with an index is sure to seek to a keyframe that is early enough.
            seeks = start and self._ticks and container.format.name.startswith(("mov", "matroska"))
            if seeks:
                container.seek(self._ticks[start], stream=container.streams.video[0])
            for number, picture in enumerate(container.decode(video=0)):
                if (picture.pts or 0) >= self._ticks[start] if seeks else number >= start:
                    yield picture


def _files(word: str) -> list[Path]:
    if not Path(word).is_dir():
        return listing.find_files(word, None)[0]
    try:
        return listing.find_files(word, None)[0]
    except InputError:
        pattern = Path(glob.escape(word), "*.jpg")
        raise InputError(f"{word}: it does not hold one sequence of pictures; give a glob like '{pattern}'") from None


def _array(file: Path) -> np.ndarray:
    with contextlib.suppress(ValueError, EOFError):
        array = np.load(file, mmap_mode="r")
        if array.dtype == np.uint8 and array.ndim in (3, 4) and array.shape[-1] in (3, 4) and array.size:
            return array if array.ndim == 4 else array[None]
    raise InputError("colour must be uint8 of shape (H, W, 3) or (T, H, W, 3)")


@contextlib.contextmanager
def _video(file: Path) -> Iterator[av.container.InputContainer]:
    with file.open("rb") as stream, open_container(stream) as container:
        if not container.streams.video:
            raise InputError("it has no video track")
        yield container


@contextlib.contextmanager
def _named(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except av.FFmpegError as error:
        raise InputError(f"{file}: it cannot be read as a video or a picture (FFmpeg: {error.strerror})") from None
