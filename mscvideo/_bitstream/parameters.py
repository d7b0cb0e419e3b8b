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
_LOG, _CHOICES, _FAST_MASK = 1, 2, 4  # from version 2, a further byte may hold these flags


class Parameters(NamedTuple):
    operator: str
    backend: str
    scale: Scale
    repeats: list[bool]  # for each frame, whether it is the same as the one before
    fast_contours: bool
    choices: bytes = b""  # of references, as `coding_order.with_choices` takes them
    fast_mask: bool = False  # whether the fast mask model goes with the fast contour model

    def pack(self) -> bytes:
        inverse, logarithmic = self.scale.domain == Domain.INVERSE, self.scale.domain == Domain.LOG
        flags = inverse * _INVERSE | (self.scale.gap is not None) * _GAP | any(self.repeats) * _REPEATS
        backend = _FAST_CONTOURS if self.fast_contours else BACKENDS.index(self.backend)
        repeats = np.packbits(self.repeats).tobytes() if any(self.repeats) else b""
        more = logarithmic * _LOG | bool(self.choices) * _CHOICES | self.fast_mask * _FAST_MASK
        return (
            bytes([OPERATORS.index(self.operator) | backend << 3 | flags])
            + self.scale.pack()
            + repeats
            + (bytes([more]) + self.choices if more else b"")
        )

    @classmethod
    def unpack(cls, data: bytes, dtype: np.dtype, count: int, version: int) -> "Parameters":
        fields = Fields(data)
        flags = fields.byte()
        operator, backend = flags & 7, flags >> 3 & 3
        if operator >= len(OPERATORS):
            raise FormatError(f"operator {operator} is unknown; a newer mscvideo may read it")
        bounds = Fields(fields.take((3 if flags & _GAP else 2) * dtype.itemsize))
        repeats = fields.take(-(-count // 8)) if flags & _REPEATS else b""
        domain, rest = Domain.INVERSE if flags & _INVERSE else Domain.LINEAR, fields.rest()
        more, choices = rest[0] if rest else 0, bytes(rest[1:])
        fast_contours = backend == _FAST_CONTOURS
        known = more & (_LOG * (domain == Domain.LINEAR) | _FAST_MASK * fast_contours) | bool(choices) * _CHOICES
        if rest and (version < 2 or not more or more != known):
            raise FormatError("a packet has parameters that this release does not know")
        domain = Domain.LOG if more & _LOG else domain
        scale = Scale.unpack(bounds, dtype, domain, bool(flags & _GAP))
        repeated = [repeats[at // 8] << at % 8 & 128 != 0 for at in range(count)] if repeats else [False] * count
        method = OPERATORS[operator], BACKENDS[backend % _FAST_CONTOURS]
        return cls(*method, scale, repeated, fast_contours, choices, bool(more & _FAST_MASK))
