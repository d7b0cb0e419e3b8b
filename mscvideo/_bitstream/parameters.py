"""The parameters of a packet of the segment method."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.fields import Fields
from mscvideo._errors import FormatError
from mscvideo._settings import BACKENDS, OPERATORS

_FAST_CONTOURS = 3  # in place of a backend's number: `context`, with the fast contour model
_INVERSE, _GAP, _REPEATS = 32, 64, 128
_LOG = b"\1"  # from version 2, this last byte makes the scale logarithmic


class Parameters(NamedTuple):
    operator: str
    backend: str
    scale: Scale
    repeats: list[bool]  # for each frame, whether it is the same as the one before
    fast_contours: bool

    def pack(self) -> bytes:
        inverse, logarithmic = self.scale.domain == Domain.INVERSE, self.scale.domain == Domain.LOG
        flags = inverse * _INVERSE | (self.scale.gap is not None) * _GAP | any(self.repeats) * _REPEATS
        backend = _FAST_CONTOURS if self.fast_contours else BACKENDS.index(self.backend)
        repeats = np.packbits(self.repeats).tobytes() if any(self.repeats) else b""
        return (
            bytes([OPERATORS.index(self.operator) | backend << 3 | flags])
            + self.scale.pack()
            + repeats
            + _LOG * logarithmic
        )

    @classmethod
    def unpack(cls, data: bytes, dtype: np.dtype, count: int, version: int) -> "Parameters":
        fields = Fields(data)
        flags = fields.byte()
        operator, backend = flags & 7, flags >> 3 & 3
        if operator >= len(OPERATORS):
            raise FormatError(f"operator {operator} is unknown; a newer mscvideo may read it")
        bounds = Fields(fields.take((3 if flags & _GAP else 2) * dtype.itemsize))
        repeats = np.frombuffer(fields.take(-(-count // 8) if flags & _REPEATS else 0), np.uint8)
        domain, rest = Domain.INVERSE if flags & _INVERSE else Domain.LINEAR, fields.rest()
        if version >= 2 and rest == _LOG and domain == Domain.LINEAR:
            domain = Domain.LOG
        elif rest:
            raise FormatError("a packet has parameters that this release does not know")
        scale = Scale.unpack(bounds, dtype, domain, bool(flags & _GAP))
        repeated = np.unpackbits(repeats, count=count).astype(bool).tolist() if len(repeats) else [False] * count
        return cls(OPERATORS[operator], BACKENDS[backend % _FAST_CONTOURS], scale, repeated, backend == _FAST_CONTOURS)
