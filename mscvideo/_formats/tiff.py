"""TIFF through tifffile. Each page is a frame, or the first of a stack that has no other pages."""

import json
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from mscvideo._errors import InputError, OutputError
from mscvideo._formats import colour
from mscvideo._formats.extras import require
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, check_size, remaining, seekable, take_array
from mscvideo._formats.writing import Plan, Writer
from mscvideo._invalid import hole_value

_PALETTE, _YCBCR = 3, 6  # photometric interpretations
_COLOUR_SPACES = {5: "CMYK", 8: "L*a*b*", 9: "L*a*b*", 10: "L*a*b*"}  # and those whose grey is not read
_JPEG = (6, 7)  # compressions
_NO_DATA_TAG = 42113  # GDAL's
_STK_PLANES_TAG = 33629  # MetaMorph's; it has an entry for each plane
_PRINTED_PRECISION = 1e-5  # of a number that was printed with six digits


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    tifffile = require("tifffile", "tiff", "reading TIFF", InputError)
    with seekable(file) as stored:
        length = remaining(stored) or 0
        with _catch_errors():
            tiff = tifffile.TiffFile(stored, name="input.tif")
            pages = [index for index, page in enumerate(tiff.pages) if not (page.is_reduced or page.is_mask)]
            counts = [_frame_count(tiff, tiff.pages[index], len(pages), job) for index in pages]
        job.count = sum(counts)
        for index, count in zip(pages, counts, strict=True):
            for position in range(count):
                with _catch_errors():
                    page = tiff.pages[index]
                    _check(page, length)
                    pixels = _stacked(stored, page, position) if position else page.asarray(squeeze=False, maxworkers=1)
                    job.invalid = _no_data(page, pixels, job)
                    components = _components(page, pixels)
                yield Frame(_samples(page, components, job))


def _samples(page: Any, components: list[np.ndarray], job: ReadJob) -> np.ndarray:
    if page.bitspersample == 1 and page.photometric != _PALETTE:
        job.bits, components = 1, [bits.astype(np.uint8) for bits in components]
    if page.photometric == _YCBCR and page.compression not in _JPEG and len(components) == 3:  # JPEG's comes as RGB
        return colour.from_yuv(dict(zip("YUV", components, strict=True)), page.bitspersample, job)
    if len(components) == 2 and any(page.extrasamples):
        return colour.from_components(components, "YA", job)
    if len(components) == 2 and job.options.channel is None:
        return colour.pair(components)
    white = 2**page.bitspersample - 1 if page.bitspersample < 8 and page.photometric != _PALETTE else None
    return colour.from_components(components, "RGBA"[: len(components)], job, white)


def _frame_count(tiff: Any, page: Any, pages: int, job: ReadJob) -> int:
    """The frames that a page describes. ImageJ, MetaMorph and tifffile can store a whole stack behind one."""
    count = 1
    if '"truncated"' in (page.shaped_description or ""):
        described = json.loads(page.shaped_description)
        count = math.prod(described["shape"]) // page.size if described["truncated"] else 1
    elif tiff.is_imagej and (images := tiff.imagej_metadata.get("images", 1)) > pages:
        if pages > 1:
            job.note(f"its description speaks of {images} pictures, and it has {pages}")
        count = images if pages == 1 else 1
    elif pages == 1 and _STK_PLANES_TAG in page.tags:
        count = page.tags[_STK_PLANES_TAG].count
    if count > 1 and not page.is_final:
        raise InputError(f"its {count} frames share one page and are compressed, which is not supported")
    if page.subifds and not all(inner.is_reduced or inner.is_mask for inner in page.pages):
        raise InputError("it has full-size pictures nested within a page (SubIFDs), which is not supported")
    return max(count, 1)


def _stacked(file: BinaryIO, page: Any, position: int) -> np.ndarray:
    file.seek(page.dataoffsets[0] + position * page.nbytes)
    return take_array(file, page.shaped, page.dtype.newbyteorder(page.parent.byteorder))


def _no_data(page: Any, pixels: np.ndarray, job: ReadJob) -> float | str | None:
    """The sample that GDAL's tag names. tifffile's own reading is 0 wherever it doubts that the number fits."""
    if _NO_DATA_TAG not in page.tags:
        return "auto"
    text = str(page.tags[_NO_DATA_TAG].value).strip()
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        job.note(f"its no-data value, {text[:40]!r}, is not a number; --invalid names a hole value")
        return "auto"
    if pixels.dtype.kind == "b":
        return "auto"
    if pixels.dtype.kind != "f":
        limits = np.iinfo(pixels.dtype)
        return value if value.is_integer() and limits.min <= value <= limits.max else "auto"
    most = float(np.finfo(pixels.dtype).max)
    with np.errstate(over="ignore"):
        sample = float(pixels.dtype.type(value))
    if math.isclose(abs(value), most, rel_tol=_PRINTED_PRECISION) and not (
        math.isfinite(sample) and (pixels == sample).any()
    ):
        return math.copysign(most, value)  # the tag is the largest float, printed with too few digits
    return sample if math.isfinite(sample) else "auto"


def _check(page: Any, length: int) -> None:
    check_size(page.imagewidth, page.imagelength)
    if page.is_tiled:
        check_size(page.tilewidth, page.tilelength)
    if page.samplesperpixel > 4 or page.imagedepth != 1 or page.dtype is None or page.dtype.kind not in "uifb":
        raise InputError(f"pages of shape {page.shape} and dtype {page.dtype} are not depth or flow")
    if any(start + size > length for start, size in zip(page.dataoffsets, page.databytecounts, strict=True)):
        raise InputError("the file ends early: a page's data lies past its end")
    if page.photometric in _COLOUR_SPACES:
        raise InputError(f"{colour.FALSE_COLOUR}: its components are {_COLOUR_SPACES[page.photometric]}")
    if page.photometric == _YCBCR and page.compression not in _JPEG and page.is_subsampled:
        raise InputError("TIFF with subsampled chroma is not supported; save it as grey")


def _components(page: Any, pixels: np.ndarray) -> list[np.ndarray]:
    pixels = pixels[:, 0]  # planes, rows, columns, interleaved
    if page.photometric == _PALETTE:
        palette = page.colormap
        high, low = palette >> 8, palette & 255
        if not high.any() or not low.any() or np.array_equal(high, low):  # 8-bit colours, however they were widened
            palette = (high if high.any() else low).astype(np.uint8)
        return list(palette[:, pixels[0, ..., 0].astype(np.intp)])
    return list(np.moveaxis(pixels, -1, 1).reshape(-1, page.imagelength, page.imagewidth))


class _ErrorLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage())


@contextmanager
def _catch_errors() -> Iterator[None]:
    """Turns tifffile's errors into InputError. It raises many types, and only logs a broken chain of pages."""
    errors, logger = _ErrorLog(), logging.getLogger("tifffile")
    logger.addHandler(errors)
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if "imagecodecs" in str(error) and "requires" in str(error):
            raise InputError("its compression needs imagecodecs: pip install 'mscvideo[tiff]'") from None
        errors.texts.append(str(error) or type(error).__name__)
    finally:
        logger.removeHandler(errors)
    if errors.texts:
        raise InputError(f"the file is damaged or ends early (tifffile: {' '.join(errors.texts[0].split())})")


class TiffWriter(Writer):
    """One frame makes a classic TIFF. More make a BigTIFF, as their total size is not known at the start."""

    def __init__(self, file: BinaryIO, plan: Plan) -> None:
        super().__init__(file, plan)
        tifffile = require("tifffile", "tiff", "writing TIFF", OutputError)
        self._open = lambda big: tifffile.TiffWriter(tifffile.FileHandle(file, "wb", name="output.tif"), bigtiff=big)
        self._tiff: Any = None
        self._first: np.ndarray | None = None

    def write(self, frame: Frame) -> None:
        if self.count == 0:
            self._first = frame.samples.copy()
            return
        if self._first is not None:
            self._start(big=True)
        self._page(frame.samples)

    def finish(self) -> None:
        if self._first is not None:
            self._start(big=False)
        self._tiff.close()

    def _start(self, big: bool) -> None:
        assert self._first is not None
        self._tiff = self._open(big)
        self._page(self._first)
        self._first = None

    def _page(self, samples: np.ndarray) -> None:
        flow = {"planarconfig": "contig", "extrasamples": ["unspecified"]} if samples.ndim == 3 else {}
        invalid, tags = self.plan.metadata.invalid, []
        if invalid is not None and invalid != hole_value(samples.dtype, "auto"):
            tags = [(_NO_DATA_TAG, "s", 0, repr(float(invalid)).removesuffix(".0"))]
        self._tiff.write(samples, photometric="minisblack", compression="zlib", metadata=None, extratags=tags, **flow)
