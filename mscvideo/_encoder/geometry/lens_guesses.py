"""The lenses from which calibration starts: one that takes the values for disparity, and one for depth."""

import math

import numpy as np

from mscvideo._bitstream.geometry.camera import BACKDROP_BITS, MAX_OCTAVE, OFFSET_BITS, Backdrop, Lens, zero_offset
from mscvideo._bitstream.values.domain import LN2, Domain
from mscvideo._bitstream.values.scale import Scale
from mscvideo._encoder.tuning import Tracking
from mscvideo._known_cameras import KnownCameras


def guesses(codes: np.ndarray, scale: Scale, shape: tuple[int, ...]) -> list[Lens]:
    """`codes` is a sample of a frame's."""
    return [_guess(depth, np.sort(codes), scale, round(Tracking.FOCAL * max(shape))) for depth in (0, 1)]


def stated(lens: Lens, cameras: KnownCameras, shape: tuple[int, ...]) -> Lens | None:
    """The lens with the metadata's intrinsics."""
    if cameras.intrinsics is None:
        return None
    fx, fy, cx, cy = cameras.intrinsics[[0, 1, 0, 1], [0, 1, 2, 2]].clip(-Tracking.HUGE, Tracking.HUGE).tolist()
    centre_x, centre_y = round(2 * cx + 1 - shape[1]), round(2 * cy + 1 - shape[0])
    lens = lens._replace(focal=round(fx), stretch=round(fy) - round(fx), centre_x=centre_x, centre_y=centre_y, offset=0)
    return lens if lens.usable else None


def _guess(depth: int, codes: np.ndarray, scale: Scale, focal: int) -> Lens:
    margin, backdrop, offset = scale.max_code >> BACKDROP_BITS, Backdrop.NONE, 0
    rest = codes[codes > margin]
    if depth and 0 < len(rest) < (1 - Tracking.BACKDROP_SHARE) * len(codes):
        backdrop, codes = Backdrop.LOW, rest
    elif depth and np.mean(codes > scale.max_code - margin) > Tracking.BACKDROP_SHARE:
        backdrop = Backdrop.HIGH
    near = float(codes[int(len(codes) * (Tracking.NEAR_SHARE if depth else 1 - Tracking.NEAR_SHARE))])
    if scale.domain == Domain.LOG:
        octave = near * scale.unit / LN2
    else:
        if depth and backdrop != Backdrop.LOW and zero_offset(scale) < margin:  # the nearest depth has been taken off
            offset = round(Tracking.LOST_OFFSET * scale.max_code) >> OFFSET_BITS
        octave = math.log2(max(near + zero_offset(scale) + (offset << OFFSET_BITS), 1))
    octave = min(max(round(octave), 0), MAX_OCTAVE)
    return Lens(depth, int(backdrop), focal, offset=offset, octave=octave, precision=Tracking.PRECISION)
