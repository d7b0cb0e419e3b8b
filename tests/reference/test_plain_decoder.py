"""The format's pages are enough to decode the golden files."""

import re
from pathlib import Path
from types import SimpleNamespace

import golden_files
import numpy as np
import plain_contours
import plain_decoder
import plain_frame
import plain_hybrid_model
import plain_mask
import plain_motion
import plain_selection
import plain_symbols
import plain_transform
import pytest
import version2_files
from golden_files import EXPECTED

import mscvideo
from mscvideo._container.records import Method
from mscvideo._decoder.group import GroupDecoder
from mscvideo._workers import Workers


def is_multiscale(name):
    chunks = [piece.chunk for piece in golden_files.contents(name)[1]]
    return all(chunk.method == Method.SEGMENTS and chunk.parameters[0] & 7 == 0 for chunk in chunks)


@pytest.mark.parametrize("name", [name for name in EXPECTED if is_multiscale(name)])
def test_a_decoder_written_from_the_pages_gives_the_frames(name):
    assert golden_files.described(plain_decoder.decode(1, *golden_files.contents(name))) == EXPECTED[name]


@pytest.mark.parametrize("name", version2_files.LOGARITHMIC)
def test_it_reads_the_logarithmic_scale(name):
    data = version2_files.data(name)
    layout, pieces = golden_files.packets(data)
    assert all(plain_decoder.Parameters(piece.chunk.parameters, layout.dtype, 3).log for piece in pieces)
    assert plain_decoder.decode(2, layout, pieces).tobytes() == mscvideo.decode(data).tobytes()


@pytest.mark.parametrize("name", [*version2_files.BLOCKS, *version2_files.WARPED])
def test_it_reads_frames_of_blocks_and_warped_frames(name):
    frames = plain_decoder.decode(2, *golden_files.packets(version2_files.data(name)))
    assert golden_files.described(frames) == version2_files.EXPECTED[name]


@pytest.mark.parametrize("name", version2_files.FAST_MASK)
def test_it_reads_the_fast_mask_model(name):
    layout, pieces = golden_files.packets(version2_files.data(name))
    chunks = [piece.chunk for piece in pieces]
    assert all(plain_decoder.Parameters(each.parameters, layout.dtype, len(each.records)).fast_mask for each in chunks)
    assert golden_files.described(plain_decoder.decode(2, layout, pieces)) == version2_files.EXPECTED[name]


def test_the_fast_contour_model_uses_the_guide():
    """No preset combines the two, so a guided file is read as if it used the fast model."""
    layout, (piece,) = golden_files.contents("guided-context")
    flags, *rest = piece.chunk.parameters
    chunk = piece.chunk._replace(parameters=bytes([flags | 3 << 3, *rest]))
    frames = plain_decoder.decode(1, layout, [SimpleNamespace(chunk=chunk, starts=True)])
    expected = np.empty_like(frames)
    GroupDecoder(1, layout, Workers(1)).decode(chunk, expected)
    assert np.array_equal(frames, expected)


def test_the_pages_account_for_every_row_of_the_priors():
    pages = {
        "contours": plain_contours,
        "brief contours": plain_contours,
        "mask": plain_transform,
        "motion": plain_motion,
        "hybrid": plain_hybrid_model,
        "geometry": plain_selection,
        "warped contours": plain_contours,
        "warped mask": plain_transform,
        "sharp contours": plain_contours,
        "sharp mask": plain_transform,
        "sharp hybrid": plain_hybrid_model,
    }
    fast = {"fast mask": (plain_mask.FAST_PARTS.rows, 32)}
    shapes = {name: weights.shape for name, weights in plain_frame.PRIORS.items()}
    assert shapes == {name: (page.PARTS.rows, 32) for name, page in pages.items()} | fast


@pytest.mark.parametrize(
    ("page", "module"),
    [
        ("symbols", plain_symbols),
        ("contours", plain_contours),
        ("mask", plain_mask),
        ("transform", plain_transform),
        ("motion", plain_motion),
        ("hybrid", plain_hybrid_model),
        ("selection", plain_selection),
    ],
)
def test_the_pages_give_each_part_its_first_row(page, module):
    text = (Path(__file__).parents[2] / "docs" / "spec" / f"{page}.md").read_text("utf-8")
    listed = re.findall(r"^\| ([A-Z_]{2,}) \| (\d+) \|", text, re.M)
    assert listed
    for name, row in listed:
        part = getattr(plain_symbols if name.startswith("LIST") else module, name)
        first = part[0].start if isinstance(part, list) else part // 16 if name.endswith("COUNTERS") else part
        assert first == int(row), name
