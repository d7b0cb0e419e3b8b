"""The header of a frame of the multiscale operator. It is stored as the tag of the frame's record."""

import functools
from enum import IntEnum
from typing import NamedTuple

from mscvideo._errors import FormatError

QP_PER_OCTAVE = 6
MIN_QP, MAX_QP = 24, 138  # a lower QP is allowed, and has the same step
_STEPS = (1024, 1149, 1290, 1448, 1625, 1825)  # 2^(10 + i / 6)


class Mode(IntEnum):
    INTRA = 0  # segments, with no prediction
    SOFT_INTRA = 1  # version 1: a base layer of segments, anti-aliased to predict the frame; then a residual
    INTER = 2  # version 1: motion compensation, then a residual
    GUIDED_INTER = 3  # segments, whose contours and values are coded with the help of motion compensation
    HYBRID = 4  # version 2: blocks, each with its own prediction and residual
    LAYERED = 5  # version 2: a base layer of segments, anti-aliased to serve such blocks as their reference
    SHARP = 6  # version 2: the same for hard edges, so the base layer is not anti-aliased

    @property
    def is_inter(self) -> bool:
        return self in (Mode.INTER, Mode.GUIDED_INTER)

    @property
    def has_blocks(self) -> bool:
        return self == Mode.HYBRID or self.has_base_layer

    @property
    def has_base_layer(self) -> bool:
        """Whether its blocks are predicted from segments of its own."""
        return self in (Mode.LAYERED, Mode.SHARP)

    @property
    def has_transform(self) -> bool:
        """Whether a smooth residual follows the prediction: coarse corrections, transform blocks and deblocking."""
        return self in (Mode.SOFT_INTRA, Mode.INTER)


# By the tag's two lowest bits
_MODES_1 = Mode.INTRA, Mode.SOFT_INTRA, Mode.INTER, Mode.GUIDED_INTER
_MODES_2 = Mode.INTRA, Mode.HYBRID, Mode.LAYERED, Mode.GUIDED_INTER


class FrameHeader(NamedTuple):
    mode: Mode
    qp: int
    skip: bool = False  # whether some tiles are skipped
    base_offset: int = 0  # the base layer's QP is higher by three times this
    warped: bool = False  # version 2: whether a GUIDED_INTER frame is predicted by geometry
    independent: bool = False  # version 2: the frame has no references, whatever its place in the coding order

    @property
    def qstep(self) -> int:
        """The quantiser step in codes: the size of a unit correction to one pixel."""
        return _qstep(self.qp)

    @property
    def base_layer_qstep(self) -> int:
        return _qstep(min(self.qp + 3 * self.base_offset, MAX_QP))

    def pack(self) -> int:
        sharp = self.mode == Mode.SHARP  # stored as HYBRID, with one more than its `base_offset`
        field, code = self.base_offset + sharp + self.warped, _MODES_2.index(Mode.HYBRID if sharp else self.mode)
        return code | self.qp << 2 | self.skip << 10 | field << 11 | self.independent << 15

    @classmethod
    @functools.lru_cache(256)
    def unpack(cls, tag: int, version: int) -> "FrameHeader":
        mode, qp = (_MODES_1 if version == 1 else _MODES_2)[tag & 3], tag >> 2 & 255
        independent, field = divmod(tag >> 11, 16)
        header = cls(mode, qp, bool(tag >> 10 & 1), independent=bool(independent))
        if qp <= MAX_QP and independent <= (version > 1):
            if version == 1 or mode == Mode.LAYERED or not field:
                return header._replace(base_offset=field)
            if mode == Mode.HYBRID:
                return header._replace(mode=Mode.SHARP, base_offset=field - 1)
            if mode == Mode.GUIDED_INTER and field == 1:
                return header._replace(warped=True)
        raise FormatError("a frame's tag is out of range")


@functools.cache
def _qstep(qp: int) -> int:
    octaves, rest = divmod(max(qp, MIN_QP), QP_PER_OCTAVE)
    return _STEPS[rest] << octaves >> 10
