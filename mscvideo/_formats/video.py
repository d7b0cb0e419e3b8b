"""Video, and the pictures that have no reader of their own, through FFmpeg."""

import io
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction
from typing import Any, BinaryIO, cast

import av
from av.container import InputContainer

from mscvideo._container.header import MAX_SIDE
from mscvideo._errors import InputError
from mscvideo._formats import display, planes, precision
from mscvideo._formats.ffmpeg import catch_errors
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, Replay, check_size, choose, quote_names, remaining, seekable
from mscvideo._formats.truncation import PipeCheck, file_is_whole

_RANGES = {1: "limited", 2: "full"}
_COMPONENTS = set("YUVRGBA")
_UNKNOWN_RIFF_SIZE = 2**32 - 1
_PREAMBLE, _LONGEST_PREAMBLE = (b"ftyp", b"free", b"skip", b"wide", b"uuid"), 1 << 20  # an mp4's first boxes
_LIMIT = {"max_pixels": str((MAX_SIDE + 128) * MAX_SIDE)}  # FFmpeg counts the padding of the rows
_SELF_CONTAINED = {"protocol_whitelist": "none"}  # a playlist must not open other files
# Before version 19, PyAV fails on a tag that is not UTF-8 unless it is told otherwise.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
_PICTURE_DEMUXERS = ("image2", "alias_pix", "brender_pix", "fits", "ico")  # and those that end in _pipe
_PICTURE_BRANDS = ("avif", "heic", "heix", "mif1")
# A cut at a keyframe of an open group leaves H.264 orders to forget frames that came before the cut.
_AFTER_A_CUT = ("mmco: unref short failure", "number of reference frames")
_LONGEST_START = 1000  # packets
_LIVE = {"probesize": "32", "analyzeduration": "1", "fpsprobesize": "0"}  # do not wait for frames to probe


def read(file: BinaryIO, job: ReadJob, demuxer: str | None = None) -> Iterator[Frame]:
    if demuxer == "avi":
        return _read_avi(file, job)
    if demuxer == "mov" and not file.seekable():
        return _read_piped_mov(file, job)
    return _read(file, job, demuxer)


def _read_piped_mov(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    """If the index does not come before the frames, they have to wait for it in a temporary file."""
    head = b""
    while True:
        box = file.read(8)
        head, length = head + box, int.from_bytes(box[:4])
        if box[4:] not in _PREAMBLE or not 8 <= length <= _LONGEST_PREAMBLE - len(head):
            break
        head += file.read(length - 8)
    whole = cast(BinaryIO, io.BufferedReader(Replay(head, file)))
    with nullcontext(whole) if box[4:] == b"moov" else seekable(whole) as stream:
        yield from _read(stream, job, "mov")


def _read_avi(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    with seekable(file) as stored:  # FFmpeg does not notice a cut between two chunks
        claimed = int.from_bytes(stored.read(8)[4:], "little")
        if (remaining(stored) or 0) < claimed < _UNKNOWN_RIFF_SIZE:
            raise InputError("the file ends early: it is shorter than its header says")
        stored.seek(-8, io.SEEK_CUR)
        yield from _read(stored, job, "avi")


def _read(file: BinaryIO, job: ReadJob, demuxer: str | None) -> Iterator[Frame]:
    pipe = None if file.seekable() else _Pipe(file, whole_blocks=demuxer == "mov")
    container = None
    try:
        with catch_errors(demuxer_only=True):
            container = open_container(pipe or file, demuxer, live=bool(pipe) and demuxer in ("matroska", "nut"))
        assert container is not None
        yield from _frames(container, _track(container, job), pipe, job)
        is_whole = pipe.check.is_whole if pipe else file_is_whole(file)
        if is_whole is False:
            raise InputError("the file ends early: it is shorter than its container says")
    except InputError:
        if container is None and demuxer is None:
            raise InputError("it is damaged, or of no known format; raw frames need --size WxH and --pix-fmt") from None
        raise
    finally:
        if container is not None:
            container.close()


def open_container(file: Any, demuxer: str | None = None, live: bool = False) -> InputContainer:
    options = _SELF_CONTAINED | (_LIVE if live else {})
    return av.open(file, "r", demuxer, options=_LIMIT, container_options=options, **_ANY_TAGS)


class _Pipe:
    """A pipe for FFmpeg, whose reads return what has arrived instead of waiting for a full block.

    FFmpeg's mp4 reader seeks backwards within its blocks, so it needs `whole_blocks`.
    """

    def __init__(self, file: BinaryIO, whole_blocks: bool) -> None:
        self._read = file.read1 if isinstance(file, io.BufferedReader) and not whole_blocks else file.read
        self._length, self._ended, self.check = 0, False, PipeCheck()

    def read(self, size: int) -> bytes:
        data = self._read(size)
        self._length, self._ended = self._length + len(data), not data
        self.check.feed(data)
        return data

    def ended_within(self, packet: av.Packet) -> bool:
        """Whether the pipe ended inside this packet. The nut demuxer does not flag a truncated packet."""
        return self._ended and packet.size > 0 and (packet.pos or 0) + packet.size >= self._length


def _track(container: InputContainer, job: ReadJob) -> av.VideoStream:
    cover = av.stream.Disposition.attached_pic
    streams = [stream for stream in container.streams.video if not stream.disposition & cover]
    if not streams:
        raise InputError("it has no video track")
    if sum(bool(stream.disposition & av.stream.Disposition.dependent) for stream in streams) > 1:
        raise InputError("a HEIF or AVIF picture that is stored in tiles is not supported; save it as PNG or TIFF")
    titles = [stream.metadata.get("title", "") for stream in streams]
    names = [title if title and titles.count(title) == 1 else str(index) for index, title in enumerate(titles)]
    wanted = job.options.channel
    if wanted is not None and wanted not in names and set(wanted.upper().split(",")) <= _COMPONENTS:
        wanted = None
    else:
        job.take_channel()
    if wanted in [str(index) for index in range(len(streams))]:
        name = names[int(wanted or 0)]
    else:
        name = choose("tracks", names, wanted, [name for name in names if "depth" in name.lower()] or names)
    job.name_kind(name)
    if len(streams) > 1:
        job.note(f"reading the track {name!r}; not {quote_names([other for other in names if other != name])}")
    return streams[names.index(name)]


def _frames(container: InputContainer, stream: av.VideoStream, pipe: _Pipe | None, job: ReadJob) -> Iterator[Frame]:
    codec = stream.codec_context
    if codec is None:
        raise InputError(f"FFmpeg has no decoder for its video track ({container.format.long_name})")
    if codec.width or codec.height:
        check_size(codec.width, codec.height)
    # H.264's decoder logs its faults, and must go on past those that a cut causes.
    codec.options = {**_LIMIT, "err_detect": "crccheck" if codec.name == "h264" else "crccheck+explode"}
    codec.thread_type = "SLICE"  # frame threads would log damage late, and hold back live frames
    tick = None if _is_picture(container, stream) else _fraction(stream.time_base)
    if tick:
        _describe(stream, job)
    elif pipe is None:
        job.count = 1
    pipe = pipe if container.format.name == "nut" else None
    packets, seen, bits, start = container.demux(stream), 0, None, _Start()
    while True:
        with catch_errors():
            packet = next(packets, None)
            if packet is not None and (packet.is_corrupt or (pipe and pipe.ended_within(packet))):
                raise InputError(f"the file ends early or is damaged: packet {seen} is incomplete")
        if packet is None:
            break
        seen += packet.size > 0
        bits = precision.stored_bits(codec, packet) or bits
        for frame in start.decode(codec, packet):
            yield _frame(frame, tick, bits, job)
    if start.left_out:
        job.note(f"its first frames ({start.left_out}) need others that were cut off before them, and are left out")
    if container.format.name == "ivf" and seen < stream.frames:
        raise InputError(f"the file ends early: it has {seen} of its {stream.frames} frames")


class _Start:
    """Decodes packets, and allows for a video that was cut from a longer one without being coded again."""

    def __init__(self) -> None:
        self._keyframes = 0
        self._early_times: list[int] = []  # of the first packets
        self._first_time: int | None = None  # of the decoded frames

    @property
    def left_out(self) -> int:
        return 0 if self._first_time is None else sum(time < self._first_time for time in self._early_times)

    def decode(self, codec: av.VideoCodecContext, packet: av.Packet) -> list[av.VideoFrame]:
        self._keyframes += packet.is_keyframe
        if packet.pts is not None and not packet.is_discard and len(self._early_times) < _LONGEST_START:
            self._early_times.append(packet.pts)
        try:
            with catch_errors(harmless=_AFTER_A_CUT if self._keyframes == 1 else ()):
                frames = codec.decode(packet)
        except InputError as error:
            if self._keyframes or self._first_time is not None:
                raise
            raise InputError(f"it does not begin with a keyframe, so cut it at one; as it is, {error}") from None
        if frames and self._first_time is None:
            self._first_time = frames[0].pts
        return frames


def _is_picture(container: InputContainer, stream: av.VideoStream) -> bool:
    """Whether the input is a still picture, for which FFmpeg reports a made-up frame rate."""
    name = container.format.name
    if name == "gif" or container.metadata.get("major_brand") in _PICTURE_BRANDS:
        return stream.frames == 1
    return name.endswith("_pipe") or name in _PICTURE_DEMUXERS


def _describe(stream: av.VideoStream, job: ReadJob) -> None:
    job.count = stream.frames or None
    job.rate = _fraction(stream.average_rate) or _fraction(stream.guessed_rate)
    if "K4A_DEPTH_TRACK" in stream.metadata:
        job.kind, job.unit = "depth", 0.001
    if stream.metadata.get("title") == "FLOW" and job.options.flow is None and _has_two_planes(stream):
        job.options = replace(job.options, flow=True)


def _has_two_planes(stream: av.VideoStream) -> bool:
    return (stream.codec_context.pix_fmt or "").startswith("yuv444p")


def _frame(frame: av.VideoFrame, tick: Fraction | None, bits: int | None, job: ReadJob) -> Frame:
    if frame.is_corrupt:
        raise InputError("the file is damaged: FFmpeg could decode only part of a frame")
    check_size(frame.width, frame.height)
    display.read_orientation(frame, job)
    samples = planes.samples(frame, job)
    if bits is not None and (spare := frame.format.components[0].bits - bits) > 0:
        samples, job.bits = precision.unshift(samples, spare), bits
    if tick is None:
        return Frame(samples)
    if frame.color_range in _RANGES:
        job.color_range = _RANGES[frame.color_range]
    return Frame(samples, None if frame.pts is None else frame.pts * tick)


def _fraction(ratio: Any) -> Fraction | None:
    """PyAV gives a Fraction, None, or from version 19 an AVRational."""
    known = ratio is not None and ratio.numerator > 0 and ratio.denominator > 0
    return Fraction(ratio.numerator, ratio.denominator) if known else None
