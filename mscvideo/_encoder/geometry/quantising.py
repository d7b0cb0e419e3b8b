"""Converts between the real numbers of a fit and the whole numbers of the format."""

import math

import numpy as np

from mscvideo._bitstream.geometry.camera import (
    BACKDROP_BITS,
    MAX_FOCAL,
    MAX_NUMBER,
    OFFSET_BITS,
    Backdrop,
    Lens,
    Pose,
    zero_offset,
)
from mscvideo._bitstream.values.domain import LN2, Domain
from mscvideo._bitstream.values.scale import Scale
from mscvideo._encoder.geometry.alignment import Optics


def optics_of(lens: Lens, scale: Scale, height: int, width: int) -> Optics:
    logarithmic, margin = scale.domain == Domain.LOG, scale.max_code >> BACKDROP_BITS
    return Optics(
        -1.0 if lens.depth else 1.0,
        logarithmic,
        -lens.octave * LN2 / scale.unit if logarithmic else float(zero_offset(scale) + (lens.offset << OFFSET_BITS)),
        1 / scale.unit if logarithmic else 2.0**lens.octave,
        float(margin) if lens.backdrop == Backdrop.LOW else -math.inf,
        float(scale.max_code - margin) if lens.backdrop == Backdrop.HIGH else math.inf,
        float(lens.focal),
        1 + lens.stretch / lens.focal,
        (width - 1 + lens.centre_x) / 2,
        (height - 1 + lens.centre_y) / 2,
    )


def refitted(lens: Lens, optics: Optics, scale: Scale) -> Lens:
    """The lens with the focal length and the offset of `optics`."""
    offset = 0 if optics.logarithmic else round((optics.offset - zero_offset(scale)) / (1 << OFFSET_BITS))
    focal = min(max(round(optics.focal), 1), MAX_FOCAL)
    return lens._replace(focal=focal, offset=min(max(offset, -MAX_NUMBER), MAX_NUMBER))


def pose_of(motion: np.ndarray, lens: Lens) -> Pose:
    (a, b, c), (d, e, f), (g, h, i) = motion[:3, :3]
    # Each row is a multiple of the rotation's quaternion. The one with the largest diagonal is the best conditioned.
    rows = np.array(
        [
            [1 + a + e + i, h - f, c - g, d - b],
            [h - f, 1 + a - e - i, b + d, c + g],
            [c - g, b + d, 1 - a + e - i, f + h],
            [d - b, c + g, f + h, 1 - a - e + i],
        ]
    )
    quaternion = rows[np.argmax(np.diag(rows))]
    quaternion = quaternion / math.copysign(np.linalg.norm(quaternion), quaternion[0])
    numbers = np.concatenate([4 * quaternion[1:] / (1 + quaternion[0]), motion[:3, 3]]) * (lens.focal << lens.precision)
    return tuple(np.rint(numbers.clip(-MAX_NUMBER, MAX_NUMBER)).astype(int).tolist())
