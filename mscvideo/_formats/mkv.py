"""Writes FFV1 in Matroska. It has its own muxer, because FFmpeg's rounds timestamps to a millisecond."""

import struct
from fractions import Fraction
from typing import BinaryIO

import av

from mscvideo._errors import OutputError
from mscvideo._formats import display, planes, yuv
from mscvideo._formats.frames import Frame
from mscvideo._formats.writing import DEFAULT_RATE, Plan, Writer

_TICK = Fraction(1, 10**6)
_CUE_SPACING = 32  # frames
_UNKNOWN_SIZE = b"\x01" + b"\xff" * 7
_FFV1 = {"level": "3", "coder": "range_tab", "slicecrc": "1", "g": "1"}
_SMALLEST_SLICED = 16  # FFmpeg splits a level 3 frame into slices, which need room

# Element IDs, from RFC 9559.
_EBML, _DOC_TYPE, _DOC_TYPE_VERSION, _DOC_TYPE_READ_VERSION, _VOID = 0x1A45DFA3, 0x4282, 0x4287, 0x4285, 0xEC
_SEGMENT, _SEEK_HEAD, _SEEK, _SEEK_ID, _SEEK_POSITION = 0x18538067, 0x114D9B74, 0x4DBB, 0x53AB, 0x53AC
_INFO, _TIMESTAMP_SCALE, _DURATION, _MUXING_APP, _WRITING_APP = 0x1549A966, 0x2AD7B1, 0x4489, 0x4D80, 0x5741
_TRACKS, _TRACK_ENTRY, _TRACK_NUMBER, _TRACK_UID, _TRACK_TYPE, _NAME = 0x1654AE6B, 0xAE, 0xD7, 0x73C5, 0x83, 0x536E
_CODEC_ID, _CODEC_PRIVATE, _DEFAULT_DURATION, _FLAG_LACING = 0x86, 0x63A2, 0x23E383, 0x9C
_VIDEO, _PIXEL_WIDTH, _PIXEL_HEIGHT, _COLOUR, _RANGE = 0xE0, 0xB0, 0xBA, 0x55B0, 0x55B9
_PROJECTION, _PROJECTION_TYPE, _POSE_YAW, _POSE_ROLL = 0x7670, 0x7671, 0x7673, 0x7675
_CLUSTER, _TIMESTAMP, _SIMPLE_BLOCK = 0x1F43B675, 0xE7, 0xA3
_CUES, _CUE_POINT, _CUE_TIME, _CUE_POSITIONS, _CUE_TRACK, _CUE_CLUSTER = 0x1C53BB6B, 0xBB, 0xB3, 0xB7, 0xF7, 0xF1
_KEY_FRAME_OF_TRACK_1 = b"\x81\x00\x00\x80"


class MkvWriter(Writer):
    def __init__(self, file: BinaryIO, plan: Plan) -> None:
        super().__init__(file, plan)
        self._pixels = yuv.parse(plan.pix_fmt or "")
        self._period = 1 / (plan.metadata.frame_rate or DEFAULT_RATE)
        self._codec = self._open_codec()
        self._cues = bytearray()
        self._origin: Fraction | None = None
        self._start = self._end = Fraction(0)
        head = self._head(None)
        self._position = len(head)  # within the segment
        start = _element(
            _EBML,
            _element(_DOC_TYPE, b"matroska"),
            _number(_DOC_TYPE_VERSION, 4),
            _number(_DOC_TYPE_READ_VERSION, 2),
        )
        self._size_at = len(start) + len(_id(_SEGMENT))
        file.write(start + _id(_SEGMENT) + _UNKNOWN_SIZE + head)

    def write(self, frame: Frame) -> None:
        time = self.count * self._period if frame.time is None else frame.time
        if self._origin is None:
            self._origin = min(time, Fraction(0))  # Matroska has no negative times
        time -= self._origin
        if not 0 <= time < 2**33:
            raise OutputError(f"mkv cannot hold frame {self.count}'s time, {float(time):g} s")
        picture = planes.to_frame(yuv.to_planes(frame.samples, self._pixels), self._pixels.name)
        picture.pts = self.count
        (packet,) = self._codec.encode(picture)
        ticks = round(time / _TICK)
        self._start = min(self._start, time) if self.count else time
        if self.count % _CUE_SPACING == 0:
            place = _element(_CUE_POSITIONS, _number(_CUE_TRACK, 1), _number(_CUE_CLUSTER, self._position))
            self._cues += _element(_CUE_POINT, _number(_CUE_TIME, ticks), place)
        block = _element(_SIMPLE_BLOCK, _KEY_FRAME_OF_TRACK_1, bytes(packet))
        self._position += self.file.write(_element(_CLUSTER, _number(_TIMESTAMP, ticks), block))
        self._end = max(self._end, time + self._period)

    def finish(self) -> None:
        if self.plan.folder is not None:
            length = self._position + self.file.write(_element(_CUES, bytes(self._cues)))
            self.file.seek(self._size_at)
            self.file.write(_size(length) + self._head(self._position))

    def _open_codec(self) -> av.VideoCodecContext:
        layout = self.plan.layout
        codec = av.CodecContext.create("ffv1", "w")
        if self._pixels.name not in [known.name for known in codec.codec.video_formats or []]:
            raise OutputError(f"FFV1 cannot hold {self._pixels.name}; try --pix-fmt gray16le")
        codec.width, codec.height, codec.pix_fmt = layout.width, layout.height, self._pixels.name
        codec.time_base, codec.thread_type = 1 / DEFAULT_RATE, "SLICE"
        sliced = min(layout.width, layout.height) >= _SMALLEST_SLICED
        codec.options = {**_FFV1} if sliced else {**_FFV1, "level": "1", "slicecrc": "0"}
        try:
            codec.open()
        except av.FFmpegError as error:
            raise OutputError(f"FFV1 cannot hold frames of {layout.width}x{layout.height}: {error.strerror}") from None
        return codec

    def _head(self, cues_at: int | None) -> bytes:
        """Everything before the frames. Its length is fixed, so that `finish` can overwrite it in place."""
        seek = _element(_SEEK, _element(_SEEK_ID, _id(_CUES)), _number(_SEEK_POSITION, cues_at or 0))
        late = [_element(_SEEK_HEAD, seek), _element(_DURATION, struct.pack(">d", (self._end - self._start) / _TICK))]
        if cues_at is None:
            late = [_element(_VOID, bytes(len(part) - len(_element(_VOID)))) for part in late]
        apps = [_element(app, b"mscvideo") for app in (_MUXING_APP, _WRITING_APP)]
        info = _element(_INFO, _number(_TIMESTAMP_SCALE, int(_TICK * 10**9)), late[1], *apps)
        return late[0] + info + _element(_TRACKS, self._track())

    def _track(self) -> bytes:
        layout, private = self.plan.layout, self._codec.extradata
        size = _number(_PIXEL_WIDTH, layout.width) + _number(_PIXEL_HEIGHT, layout.height)
        colour = _element(_COLOUR, _number(_RANGE, 1 if self.plan.metadata.color_range == "limited" else 2))
        return _element(
            _TRACK_ENTRY,
            *(_number(field, 1) for field in (_TRACK_NUMBER, _TRACK_UID, _TRACK_TYPE)),
            _number(_FLAG_LACING, 0),
            _element(_NAME, b"DEPTH" if layout.channels == 1 else b"FLOW"),
            _element(_CODEC_ID, b"V_FFV1"),
            _element(_CODEC_PRIVATE, private) if private else b"",
            _number(_DEFAULT_DURATION, min(max(round(self._period * 10**9), 1), 2**62)),
            _element(_VIDEO, size, colour, self._projection()),
        )

    def _projection(self) -> bytes:
        """Matroska's rotation tag: a rectangular projection (type 0) with a roll, and a half turn of yaw to mirror."""
        rotation, mirrored = display.orientation(self.plan.metadata.extra)
        if not (rotation or mirrored):
            return b""
        roll = (rotation + 180) % 360 - 180
        angles = ((_POSE_YAW, 180 * mirrored), (_POSE_ROLL, roll))
        poses = [_element(field, struct.pack(">d", angle)) for field, angle in angles]
        return _element(_PROJECTION, _number(_PROJECTION_TYPE, 0), *poses)


def _id(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8)


def _size(length: int) -> bytes:
    return (1 << 56 | length).to_bytes(8)


def _element(number: int, *parts: bytes) -> bytes:
    return b"".join([_id(number), _size(sum(map(len, parts))), *parts])


def _number(number: int, value: int) -> bytes:
    return _element(number, value.to_bytes(8))
