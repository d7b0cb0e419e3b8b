"""The syntax of one stripe of one frame, and its reconstruction.

A part's samples start with a varint, 4 * length + mode. A stored stripe's samples follow as they are. Otherwise there
follow `length` bytes of raw bits, the low words of a lossless float64, the words of any interleaved coders,
and the range coder's stream.
"""

from enum import IntEnum

import numpy as np

from mscvideo._bitstream.entropy import bytewise, rans
from mscvideo._bitstream.entropy.carryless_coder import finish, is_at_end, new_coder
from mscvideo._bitstream.predictive import maps
from mscvideo._bitstream.predictive.bitstreams import RAW_PADDING, Bitstreams
from mscvideo._bitstream.predictive.maps import Map, Ordinal
from mscvideo._bitstream.predictive.packet import Part, SampleModel
from mscvideo._bitstream.predictive.stripe_state import StripeState
from mscvideo._bitstream.values import holes, patches
from mscvideo._container.fields import Fields, varint
from mscvideo._container.records import Layout
from mscvideo._errors import FormatError

_MODE_VALUES = 4  # the mode has two bits
_MAX_RESIDUAL_BYTES = 5  # an int32 as a varint
_DAMAGED = "a frame's samples are damaged"


class StripeMode(IntEnum):
    INTRA = 0  # coded from a new `StripeState`
    INTER = 1  # coded from the state that the frame's parent left
    STORED = 2  # not compressed; the state is dropped, so INTER cannot follow


def write_stored(samples: np.ndarray) -> Part:
    return Part(varint(StripeMode.STORED) + samples.astype(samples.dtype.newbyteorder("<")).tobytes())


def write_samples(
    state: StripeState, mode: StripeMode, map_: Map, codes: np.ndarray, hole_mask: np.ndarray, frame: np.ndarray
) -> bytes:
    """An intra or inter part's samples. This advances `state`, from which the holes must have been written first.

    The buffers are only as large as `frame`. A result that is not smaller than that may be cut short, and the stripe
    must then be stored instead.
    """
    state.start_frame(map_, hole_mask)
    state.codes = codes
    backend = state.sample_model.backend
    packed = np.empty(frame.nbytes, np.uint8)
    raw_buffer = np.empty((_MAX_RESIDUAL_BYTES * frame.size if backend else frame.nbytes) + RAW_PADDING, np.uint8)
    streams = Bitstreams(new_coder(packed, decoding=False), packed, raw_buffer, np.zeros(1, np.int64))
    state.code(streams, lanes := state.new_lanes())

    raw = raw_buffer[: _raw_length(streams)].tobytes()
    if backend:
        raw = bytewise.pack(raw, backend)
    low_words = _write_low_words(state, frame, hole_mask) if _has_low_words(map_, frame.dtype) else b""
    words = rans.finish(lanes) if lanes else b""
    words = varint(len(words)) + words if lanes else b""
    return varint(_MODE_VALUES * len(raw) + mode) + raw + low_words + words + finish(streams.coder, packed)


def needs_parent(part: Part) -> bool:
    """Whether the part repeats its parent's samples, or starts from its state."""
    return not part.samples or part.samples[0] % _MODE_VALUES == StripeMode.INTER


def read_stripe(
    layout: Layout,
    sample_model: SampleModel,
    map_: Map,
    part: Part,
    state: StripeState | None,
    previous: np.ndarray | None,
    out: np.ndarray,
) -> StripeState | None:
    """Fill `out`, and return the new state. `state`, which this may change, and `previous` are the parent's."""
    if not part.samples:
        if previous is None or part.holes or part.patches:
            raise FormatError("a frame repeats one that is not there")
        out[:] = previous
        return state
    fields = Fields(part.samples)
    raw_length, mode = divmod(fields.varint(), _MODE_VALUES)
    if mode == StripeMode.STORED:
        _read_stored(fields.rest(), out)
        return None
    if mode == StripeMode.INTRA:
        state = StripeState(layout, sample_model)
    if mode not in (StripeMode.INTRA, StripeMode.INTER) or state is None:
        raise FormatError(_DAMAGED)

    hole_mask, hole_samples = holes.read(part.holes, layout, state.hole_mask, state.mask_coder)
    _read_samples(state, fields, raw_length, map_, hole_mask, out)
    patches.apply(part.patches, out, maps.is_logarithmic(map_))
    hole_samples.put(out)
    return state


def _read_stored(data: bytes, out: np.ndarray) -> None:
    if len(data) != out.nbytes:
        raise FormatError(_DAMAGED)
    out[:] = np.frombuffer(data, out.dtype.newbyteorder("<")).reshape(out.shape)


def _read_samples(
    state: StripeState, fields: Fields, raw_length: int, map_: Map, hole_mask: np.ndarray, out: np.ndarray
) -> None:
    """Undo `write_samples`, from after its first varint."""
    state.start_frame(map_, hole_mask)
    raw = fields.take(raw_length)
    if backend := state.sample_model.backend:
        raw = bytewise.unpack(raw, backend, _MAX_RESIDUAL_BYTES * out.size)
    low_words = fields.take(fields.varint()) if _has_low_words(map_, out.dtype) else None
    lanes = None
    if state.sample_model == SampleModel.INTERLEAVED and not (lanes := rans.reader(fields.take(fields.varint()))):
        raise FormatError(_DAMAGED)
    packed, raw_buffer = (np.frombuffer(data, np.uint8).copy() for data in (fields.rest(), raw + bytes(RAW_PADDING)))
    streams = Bitstreams(new_coder(packed, decoding=True), packed, raw_buffer, np.zeros(1, np.int64))
    state.code(streams, lanes)
    if (
        not is_at_end(streams.coder, packed)
        or _raw_length(streams) != len(raw)
        or (lanes and not rans.is_at_end(lanes))
    ):
        raise FormatError(_DAMAGED)

    out[:] = maps.samples_of(map_, state.codes, out.dtype).reshape(out.shape)
    if low_words is not None:
        _read_low_words(state, low_words, hole_mask, out)


def _raw_length(streams: Bitstreams) -> int:
    """The bytes that the raw bits so far take."""
    return (streams.raw_position[0] + 7) // 8


def _has_low_words(map_: Map, dtype: np.dtype) -> bool:
    """An ordinal code holds only a float64's top 32 bits. The other 32 are its *low word*."""
    return isinstance(map_, Ordinal) and dtype.itemsize == 8


def _write_low_words(state: StripeState, frame: np.ndarray, hole_mask: np.ndarray) -> bytes:
    """The valid samples' low words, XORed with their predictions, as four byte planes packed with zstd."""
    words = state.predicted_low_words()
    changes = (frame.view(np.uint64).astype(np.uint32).reshape(words.shape) ^ words)[~hole_mask]
    words[~hole_mask] ^= changes
    state.keep_low_words(words)
    packed = bytewise.pack(changes.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes(), "zstd")
    return varint(len(packed)) + packed


def _read_low_words(state: StripeState, packed: bytes, hole_mask: np.ndarray, out: np.ndarray) -> None:
    words = state.predicted_low_words()
    length = 4 * int(np.count_nonzero(~hole_mask)) * words.shape[2]
    planes = np.frombuffer(bytewise.unpack(packed, "zstd", length), np.uint8)
    if len(planes) != length:
        raise FormatError(_DAMAGED)
    words[~hole_mask] ^= np.frombuffer(planes.reshape(4, -1).T.tobytes(), "<u4").reshape(-1, words.shape[2])
    state.keep_low_words(words)
    whole = out.view(np.uint64)
    whole[:] = whole >> 32 << 32 | words.reshape(out.shape)
