"""Access to the stored samples of FFmpeg's frames, with no pixel format conversion, which would change them."""

import av
import numpy as np
from av.filter import Graph
from av.video.plane import VideoPlane

from mscvideo._errors import InputError
from mscvideo._formats import pixel_formats
from mscvideo._formats.reading import ReadJob, ReadOptions


def samples(frame: av.VideoFrame, job: ReadJob) -> np.ndarray:
    """A frame's depth or flow."""
    return pixel_formats.samples(components(frame, job), frame.format.components[0].bits, job)


def luma(frame: av.VideoFrame) -> np.ndarray:
    return components(frame, ReadJob(ReadOptions()))["Y"]


def components(frame: av.VideoFrame, job: ReadJob) -> dict[str, np.ndarray]:
    """The codes of each component, in the order YUVRGBA. A palette's are those of its colours."""
    name, frame = frame.format.name, _from_the_top(frame)
    if name == "pal8":
        colours = np.frombuffer(frame.planes[1], np.uint32)[_rows(frame.planes[0], frame.width)]  # type: ignore[call-overload]
        return {letter: (colours >> 8 * "BGRA".index(letter)).astype(np.uint8) for letter in "RGBA"}
    if (layout := pixel_formats.layout_of(name)) is None:
        raise InputError(f"the pixel format {name} cannot be read without a conversion that may change the values")
    shapes = layout.shapes(frame.width, frame.height)
    rows = [_rows(stored, length) for stored, (_, length) in zip(frame.planes, shapes, strict=False)]
    return pixel_formats.components(layout, rows, frame.width, job)


def _from_the_top(frame: av.VideoFrame) -> av.VideoFrame:
    """The frame, or FFmpeg's copy of it if its rows are stored from the bottom.

    Such a plane cannot be read in place: which row its buffer and its address stand for depends on PyAV's version.
    """
    if all(stored.line_size >= 0 for stored in frame.planes):
        return frame
    graph = Graph()
    source = graph.add("buffer", video_size=f"{frame.width}x{frame.height}", pix_fmt=frame.format.name, time_base="1")
    graph.link_nodes(source, graph.add("copy"), graph.add("buffersink")).configure()
    graph.vpush(frame)
    return graph.vpull()


def _rows(stored: VideoPlane, length: int) -> np.ndarray:
    """A view of the first `length` bytes of each row."""
    if stored.line_size < length:
        raise InputError("the file is damaged: its rows are shorter than its width")
    return np.frombuffer(stored, np.uint8).reshape(stored.height, -1)[:, :length]  # type: ignore[call-overload]


def to_frame(planes: list[np.ndarray], pix_fmt: str) -> av.VideoFrame:
    """Planes of (H, W) or (H, W, interleaved) samples as a frame, with no conversion."""
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], pix_fmt)
    for stored, values in zip(frame.planes, planes, strict=False):
        word = values.dtype.newbyteorder(">" if frame.format.is_big_endian else "<")
        _rows(stored, values[0].nbytes).view(word)[:] = values.reshape(len(values), -1)
    return frame
