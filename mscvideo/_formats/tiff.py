"""TIFF through tifffile. Each page is a frame."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from mscvideo._errors import InputError, OutputError
from mscvideo._formats import colour
from mscvideo._formats.extras import require
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, check_size, remaining, seekable
from mscvideo._formats.writing import Plan, Writer

_PALETTE = 3  # a photometric interpretation
_NO_DATA_TAG = 42113  # GDAL's


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    tifffile = require("tifffile", "tiff", "reading TIFF", InputError)
    with seekable(file) as stored:
        length = remaining(stored) or 0
        with _catch_errors():
            tiff = tifffile.TiffFile(stored, name="input.tif")
            pages = [index for index, page in enumerate(tiff.pages) if not (page.is_reduced or page.is_mask)]
            if len(pages) == 1 and tiff.is_imagej and tiff.imagej_metadata.get("images", 1) > 1:
                raise InputError("ImageJ stacks with one directory for all pages are not supported")
        job.count = len(pages)
        for index in pages:
            with _catch_errors():
                components = _components(tiff.pages[index], length, job)
            if len(components) == 2 and job.options.channel is None:
                yield Frame(colour.pair(components))
            else:
                yield Frame(colour.from_components(components, "RGBA"[: len(components)], job))


def _components(page: Any, length: int, job: ReadJob) -> list[np.ndarray]:
    check_size(page.imagewidth, page.imagelength)
    if page.is_tiled:
        check_size(page.tilewidth, page.tilelength)
    if page.samplesperpixel > 4 or page.imagedepth != 1 or page.dtype is None or page.dtype.kind not in "uif":
        raise InputError(f"pages of shape {page.shape} and dtype {page.dtype} are not depth or flow")
    if any(start + size > length for start, size in zip(page.dataoffsets, page.databytecounts, strict=True)):
        raise InputError("the file ends early: a page's data lies past its end")
    if page.samplesperpixel == 2 and any(page.extrasamples):
        raise InputError("grey with alpha is not supported in TIFF")
    if _NO_DATA_TAG in page.tags:
        job.invalid = float(page.nodata)
    pixels = page.asarray(squeeze=False, maxworkers=1)[:, 0]  # planes, rows, columns, interleaved
    if page.photometric == _PALETTE:
        palette = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        return list(palette.astype(np.uint8)[:, pixels[0, ..., 0]])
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
        self._tiff.write(samples, photometric="minisblack", compression="zlib", metadata=None, **flow)
