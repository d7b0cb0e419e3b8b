"""A packet's parameters, and a frame's tag."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.fields import Fields
from mscvideo._errors import FormatError
from mscvideo._settings import BACKENDS, OPERATORS

_BRIEF = 3  # in place of a backend's number
_INVERSE, _GAP, _REPEATS = 32, 64, 128
LARGEST_QUANTUM = 6 * 23  # as a pitch
_SIXTHS = (1024, 1149, 1290, 1448, 1625, 1825)  # 2^(10 + i / 6)


class Parameters(NamedTuple):
    operator: str
    backend: str
    scale: Scale
    repeats: list[bool]  # for each frame, whether it is the same as the one before
    brief: bool  # whether the context model looks at less of a contour, for speed

    def pack(self) -> bytes:
        flags = self.scale.inverse * _INVERSE | (self.scale.gap is not None) * _GAP | any(self.repeats) * _REPEATS
        backend = _BRIEF if self.brief else BACKENDS.index(self.backend)
        repeats = np.packbits(self.repeats).tobytes() if any(self.repeats) else b""
        return bytes([OPERATORS.index(self.operator) | backend << 3 | flags]) + self.scale.pack() + repeats

    @classmethod
    def unpack(cls, data: bytes, dtype: np.dtype, count: int) -> "Parameters":
        fields = Fields(data)
        flags = fields.byte()
        operator, backend = flags & 7, flags >> 3 & 3
        if operator >= len(OPERATORS):
            raise FormatError(f"operator {operator} is unknown; a newer mscvideo may read it")
        scale = Scale.unpack(fields, dtype, bool(flags & _INVERSE), bool(flags & _GAP))
        repeats = np.frombuffer(fields.take(-(-count // 8) if flags & _REPEATS else 0), np.uint8)
        if fields.rest():
            raise FormatError("a packet has parameters that this release does not know")
        repeated = np.unpackbits(repeats, count=count).astype(bool).tolist() if len(repeats) else [False] * count
        return cls(OPERATORS[operator], BACKENDS[backend % _BRIEF], scale, repeated, backend == _BRIEF)


class Mode(IntEnum):
    ALONE = 0  # segments by themselves
    SOFT = 1  # a sketch by itself, whose edges are then softened to predict the frame
    RESIDUAL = 2  # a prediction from the references, and what it gets wrong
    GUIDED = 3  # segments of the frame itself, with the prediction as a guide


class Tag(NamedTuple):
    mode: Mode
    pitch: int  # of the quantum, in sixths of an octave
    holding: bool = False  # whether some tiles are taken unchanged from the references
    sketch: int = 0  # SOFT: how much larger the sketch's pitch is, in steps of three

    @property
    def quantum(self) -> int:
        """In codes: the size of a unit correction to one pixel."""
        return max(_SIXTHS[self.pitch % 6] << self.pitch // 6 >> 10, 16)

    @property
    def sketch_quantum(self) -> int:
        return self._replace(pitch=min(self.pitch + 3 * self.sketch, LARGEST_QUANTUM)).quantum

    def pack(self) -> int:
        return self.mode | self.pitch << 2 | self.holding << 10 | self.sketch << 11

    @classmethod
    def unpack(cls, number: int) -> "Tag":
        tag = cls(Mode(number & 3), number >> 2 & 255, bool(number >> 10 & 1), number >> 11)
        if tag.pitch > LARGEST_QUANTUM or tag.sketch > 15:
            raise FormatError("a frame's tag is out of range")
        return tag
