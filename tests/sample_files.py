"""Small files of other formats, made without the writers under test."""

import io
import struct
import zlib
from fractions import Fraction

import av
import numpy as np
import pytest

from mscvideo import InputError, Metadata
from mscvideo._formats.frames import Frame, layout_of
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sinks import WriteOptions, open_sink
from mscvideo._formats.sources import open_source


def depth(dtype="uint16", count=3, height=19, width=33, max_value=None):
    """A moving box on a slope, which spans 1 to `max_value`."""
    t, y, x = np.ogrid[:count, :height, :width]
    values = 3 * x + 2 * y + t + 60 * (((x - t) % 16 < 6) & (y > 4))
    max_value = max_value or {"uint8": 255, "uint16": 60000}.get(dtype, 9.7)
    return (1 + values * (max_value - 1) / max(values.max(), 1)).astype(dtype)


def flow(dtype="float32", count=3):
    values = depth("uint8", count)
    pairs = np.stack([values, values[:, ::-1]], axis=-1)
    return pairs.astype(dtype) if dtype.startswith("u") else ((pairs - 100.0) / 16).astype(dtype)


class Pipe(io.RawIOBase):
    """Bytes that arrive a few at a time, and cannot seek."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def readable(self):
        return True

    def readinto(self, buffer):
        return self.data.readinto(memoryview(buffer)[:257])


def source(*inputs, **options):
    """Opens paths, or bytes as stdin."""
    if isinstance(inputs[0], bytes):
        return open_source(["-"], ReadOptions(**options), io.BufferedReader(Pipe(inputs[0])))
    return open_source([str(path) for path in inputs], ReadOptions(**options))


def read(*inputs, **options):
    with source(*inputs, **options) as frames:
        return np.stack([frame.samples for frame in frames])


def times(*inputs, **options):
    with source(*inputs, **options) as frames:
        return [frame.time for frame in frames]


def refused(cause, *inputs, **options):
    with pytest.raises(InputError, match=cause) as caught:
        read(*inputs, **options)
    assert "\n" not in str(caught.value)


def same(first, second):
    np.testing.assert_array_equal(first, second, strict=True)


def write(path, frames, metadata=None, names=None, stamps=None, **options):
    with open_sink(str(path), layout_of(frames[0]), metadata or Metadata(), WriteOptions(**options)) as sink:
        for index, samples in enumerate(frames):
            sink.write(Frame(samples, stamps and stamps[index], names and names[index]))
    return sink.notes


def copy(given, target, first=0, **options):
    """Reads losslessly and writes again, as encode and decode do. Returns the metadata and the writer's notes."""
    with source(*(given if isinstance(given, list) else [given]), lossless=True, **options) as clip:
        with open_sink(str(target), clip.layout, clip.metadata, first=first) as sink:
            for frame in list(clip)[first:]:
                sink.write(frame)
        return clip.metadata, sink.notes


def folder_of(path, files):
    path.mkdir(parents=True)
    for name, data in files.items():
        saved(path / name, data)
    return path


def saved(path, data):
    path.write_bytes(data)
    return path


def png(pixels, palette=None, extra=()):
    kind = 3 if palette is not None else {1: 0, 2: 4, 3: 2, 4: 6}[pixels[0, 0].size]
    rows = b"".join(b"\0" + row.astype(pixels.dtype.newbyteorder(">")).tobytes() for row in pixels)
    chunks = [b"IHDR" + struct.pack(">IIBBxxx", pixels.shape[1], pixels.shape[0], 8 * pixels.itemsize, kind)]
    chunks += [] if palette is None else [b"PLTE" + palette.astype(np.uint8).tobytes()]
    chunks += [*extra, b"IDAT" + zlib.compress(rows), b"IEND"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def video_frame(planes, pix_fmt):
    """Planes that are not given are neutral."""
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], pix_fmt)
    bits = frame.format.components[0].bits
    dtype = planes[0].dtype.newbyteorder(">" if frame.format.is_big_endian else "<")
    for index, plane in enumerate(frame.planes):
        rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)
        rows[:, : plane.width] = planes[index] if index < len(planes) else 1 << (bits - 1)
    return frame


def video(path, tracks, codec="ffv1", milliseconds=None, options=None, muxer_options=None, tags=None):
    """`tracks` maps a title to a pixel format and frames, each of which is a plane or a list of planes."""
    with av.open(str(path), "w", options=muxer_options) as file:
        streams = []
        for title, (pix_fmt, frames) in tracks.items():
            pictures = [video_frame(one if isinstance(one, list) else [one], pix_fmt) for one in frames]
            stream = file.add_stream(codec, 25, options or {})
            context = stream.codec_context
            context.width, context.height, context.pix_fmt = pictures[0].width, pictures[0].height, pix_fmt
            context.time_base = Fraction(1, 1000) if milliseconds else Fraction(1, 25)
            stream.metadata.update({"title": title, **(tags or {}).get(title, {})} if title else {})
            streams.append((stream, pictures))
        for stream, pictures in streams:
            for index, picture in enumerate(pictures):
                picture.pts = milliseconds[index] if milliseconds else index
                file.mux(stream.encode(picture))
            file.mux(stream.encode())
    return path
