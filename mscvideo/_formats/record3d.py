"""Record3D's .r3d, or the folder that it unpacks to: JSON metadata, and LZFSE-packed float32 metres for each frame."""

import json
import math
import re
import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import geometry
from mscvideo._formats.extras import require
from mscvideo._formats.frames import SKIPPED, Frame
from mscvideo._formats.members import Members
from mscvideo._formats.reading import ReadJob, check_size
from mscvideo._formats.refusals import NoFramesError

_DEPTH = re.compile(r"[0-9]{1,9}\.depth")
_FIELD = (1 << 20) - 1  # the sizes in the header of an LZFSE block have 20 bits


def holds_recording(files: list[Path]) -> bool:
    return any(file.name == "metadata" for file in files) and any(file.parent.name == "rgbd" for file in files)


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    """Reads the folder whose `metadata` this file is."""
    assert job.path is not None
    files = [job.path, *(job.path.parent / "rgbd").iterdir()]
    job.more_paths += files[1:]
    yield from frames(Members(files, lambda path: path.open("rb")), job)


def frames(members: Members, job: ReadJob) -> Iterator[Frame]:
    lzfse = require("liblzfse", "record3d", "reading Record3D", InputError)
    metadata, *others = (file for file in members.files if file.name == "metadata")
    if others:
        raise InputError("it holds several Record3D recordings; unpack it, and give the folder of one")
    files = [file for file in members.files if file.parent == metadata.parent / "rgbd"]
    depths = dict(sorted((int(file.stem), file) for file in files if _DEPTH.fullmatch(file.name)))
    if not depths:
        raise NoFramesError("the recording holds no depth")

    def unpack(number: int, size: int | None = None) -> np.ndarray:
        with members.open(depths[number]) as member:
            data = member.read()
        try:
            if (stated := _unpacked_size(data)) != (size or stated):
                raise ValueError(f"it has {stated} bytes, not {size}")
            job.allowance.expect(stated if size is None else 0)
            return np.frombuffer(lzfse.decompress(data), "<f4").reshape(stated // 4)
        except (lzfse.error, struct.error, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"the depth of frame {number} is damaged ({error or 'bad LZFSE data'})") from None

    pixels = unpack(next(iter(depths))).size
    try:
        with members.open(metadata) as member:
            document = json.load(member)
        width, height = _size(document, pixels)
        times = _describe(document, list(depths), (width, height), job)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"its metadata is damaged ({type(error).__name__}: {error})") from None
    if any(file.suffix in (".jpg", ".conf") for file in files):
        job.note("reading its depth; not its colour or confidence")
    for number, time in zip(depths, times, strict=True):
        yield Frame(SKIPPED if job.skips else unpack(number, 4 * pixels).reshape(height, width), time)


def _unpacked_size(data: bytes) -> int:
    """What LZFSE's block headers add up to. The library takes no limit, so this is checked before it runs."""
    at = total = 0
    while (magic := data[at : at + 4]) != b"bvx$":
        (size,) = struct.unpack_from("<I", data, at + 4)
        if magic == b"bvx-":
            at += 8 + size
        elif magic == b"bvxn":
            at += 12 + struct.unpack_from("<I", data, at + 8)[0]
        elif magic == b"bvx2":
            literals, matches, header = struct.unpack_from("<QQI", data, at + 8)
            at += max(header, 32) + (literals >> 20 & _FIELD) + (matches >> 40 & _FIELD)
        else:
            raise ValueError("it is not LZFSE")
        total += size
    return total


def _size(document: dict[str, Any], pixels: int) -> tuple[int, int]:
    """Early versions of the app do not state the depth's size. It has the shape of the colour pictures."""
    if "dw" in document:
        width, height = int(document["dw"]), int(document["dh"])
    else:
        width = round(math.sqrt(pixels * document["w"] / document["h"]))
        height = pixels // width
    check_size(width, height)
    if width * height != pixels:
        raise InputError(f"its depth has {pixels} pixels, which does not fit the {width}x{height} of its metadata")
    return width, height


def _describe(
    document: dict[str, Any], numbers: list[int], size: tuple[int, int], job: ReadJob
) -> list[Fraction] | list[None]:
    """Fills in the job, and returns the frames' times. A frame's number is its place in the metadata's lists."""

    def listed(key: str) -> np.ndarray | None:
        values = document.get(key)
        if values and len(values) <= numbers[-1]:
            job.note(f"its {key} cover only {len(values)} of {numbers[-1] + 1} frames, and are not kept")
        return np.array(values, float)[numbers] if values and len(values) > numbers[-1] else None

    job.count, job.kind, job.unit = len(numbers), "depth", 1.0
    job.rate = Fraction(document.get("fps") or 0).limit_denominator(1001) or None
    recorded = max(numbers[-1] + 1, len(document.get("poses") or ()), len(document.get("frameTimestamps") or ()))
    if recorded > len(numbers):
        job.lose(f"the depth of {recorded - len(numbers)} of its {recorded} frames is missing", "export it again")
    lenses = np.array(document["K"], float).reshape(3, 3).T if document.get("K") else None
    if (each := listed("perFrameIntrinsicCoeffs")) is not None:
        lenses = np.array([[[fx, 0, cx], [0, fy, cy], [0, 0, 1]] for fx, fy, cx, cy in each])
    if lenses is not None and "w" in document:  # they describe the colour pictures
        job.keep_intrinsics(geometry.resized(lenses, size[0] / document["w"], size[1] / document["h"]))
    if (poses := listed("poses")) is not None:
        job.keep_poses(geometry.rigid(poses[:, :4], poses[:, 4:]) @ geometry.FROM_OPENGL)
    if (times := listed("frameTimestamps")) is not None:
        return [Fraction(repr(time)) for time in times.tolist()]
    return [number / job.rate for number in numbers] if job.rate and recorded > len(numbers) else [None] * len(numbers)
