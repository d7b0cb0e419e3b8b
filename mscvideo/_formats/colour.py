"""Extracts depth or flow from pictures with several components, and refuses colour pictures."""

from collections.abc import Sequence

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import packing
from mscvideo._formats.reading import ReadJob, choose

_MAX_TINT = 12  # out of 255; lossy coding can leave this much colour in a grey picture
_MAX_COLOURED_SHARE = 0.002  # the share of pixels that may exceed that tint
_SPARE_CHANNELS = {"B": "third_channel", "V": "third_plane", "A": "alpha"}  # their keys in `extra`
FALSE_COLOUR = "this is a colour or false-colour picture, not depth values"


def from_components(
    components: Sequence[np.ndarray], names: Sequence[str], job: ReadJob, white: int | None = None
) -> np.ndarray:
    """One frame of depth or flow from components whose `names` are among R, G, B, Y and A.

    `white` is the highest code, if a tint may be put down to lossy coding. For uint8 it is 255 by default.
    """
    named = dict(zip(names, components, strict=True))
    if job.options.packing not in (None, *packing.GREY_PACKINGS):
        return packing.unpack_colour(named, job.options.packing or "", job)
    if (picked := pick(named, job)) is not None:
        return picked
    if job.options.flow:
        return first_two(named, job)
    check_opaque(named.pop("A", None), names[0])
    return _grey(list(named.values()), white or (255 if components[0].dtype == np.uint8 else None), job)


def from_yuv(named: dict[str, np.ndarray], bits: int, job: ReadJob) -> np.ndarray:
    """Depth from the luma, or flow from the first two planes."""
    if (picked := pick(named, job)) is not None:
        return picked
    if job.options.flow:
        return first_two(named, job)
    _check_chroma([named["U"], named["V"]], bits, job)
    check_opaque(named.get("A"), "Y")
    return named["Y"]


def first_two(named: dict[str, np.ndarray], job: ReadJob) -> np.ndarray:
    """Flow from the first two components. The others must be unused."""
    flow, names = pair(list(named.values())), list(named)
    remedy = f"--channel {names[0]},{names[1]} drops it"
    if "B" in named and flow.dtype.name == "uint16":
        remedy = f"--packing kitti, dsec or vkitti reads it as a mask, and {remedy}"
    for name in names[2:]:
        key = _SPARE_CHANNELS[name]
        job.keep_flat(key, named[name], f"its {key.replace('_', ' ')}", remedy)
    return flow


def check_opaque(alpha: np.ndarray | None, component: str) -> None:
    if alpha is not None and not (alpha == alpha.flat[0]).all():
        raise InputError(f"it has transparent pixels; --channel {component} reads the values and drops the alpha")


def pick(named: dict[str, np.ndarray], job: ReadJob) -> np.ndarray | None:
    """The component, or the two, that --channel names."""
    if job.options.channel is None:
        return None
    job.used_channel = True
    parts = [named[choose("components", list(named), name, [])] for name in job.options.channel.split(",", 1)]
    return parts[0] if len(parts) == 1 else pair(parts)


def pair(components: Sequence[np.ndarray]) -> np.ndarray:
    if len(components) < 2:
        raise InputError("flow needs two components, and it has one")
    if components[0].shape != components[1].shape:
        raise InputError("flow needs two planes of one size, as in yuv444p; these are subsampled")
    return np.stack(components[:2], axis=-1)


def same(components: Sequence[np.ndarray]) -> bool:
    return all(np.array_equal(components[0], other, equal_nan=True) for other in components[1:])


def _check_chroma(planes: Sequence[np.ndarray], bits: int, job: ReadJob) -> None:
    """Chroma must be near neutral, or else flat: some tools fill it with zeros."""
    neutral, slack = 1 << (bits - 1), _MAX_TINT << (bits - 8)
    tinted = False
    for plane in planes:
        low, high = int(plane.min()), int(plane.max())
        tinted |= not low == high == neutral
        if low == high or (neutral - slack <= low and high <= neutral + slack):
            continue
        if np.mean((plane < neutral - slack) | (plane > neutral + slack)) > _MAX_COLOURED_SHARE:
            raise InputError(f"{FALSE_COLOUR}; --channel Y reads its luma anyway, and --flow its first two planes")
    if tinted:
        job.lose("its chroma is not neutral, and only its luma is read", "--channel Y keeps the luma alone")


def _grey(components: Sequence[np.ndarray], white: int | None, job: ReadJob) -> np.ndarray:
    if same(components):
        return components[0]
    if white and len(components) == 3:
        spread = np.maximum.reduce(components) - np.minimum.reduce(components)
        if np.mean(spread > _MAX_TINT * white / 255) <= _MAX_COLOURED_SHARE:
            job.lose("the grey has a slight tint, and only its green component is read", "--channel G reads it anyway")
            return components[1]
    packings = {"uint8": "rgb24 or bgr24 reads 24-bit depth", "uint16": "kitti, dsec or vkitti reads flow"}
    hint = f"--packing {packings[components[0].dtype.name]}, " if components[0].dtype.name in packings else ""
    raise InputError(f"{FALSE_COLOUR}; {hint}--channel R reads one component anyway, and --flow the first two")
