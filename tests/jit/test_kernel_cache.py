import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from mscvideo._jit import cache, kernel


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = shutil.copytree(cache._PACKAGE, tmp_path / "mscvideo", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cache, "_PACKAGE", copy)
    monkeypatch.setattr(cache, "_source", cache._source.__wrapped__)
    return copy


@pytest.mark.parametrize(
    ("edited", "matters"),
    [("_bitstream/entropy/range_coder.py", True), ("_jit/back_end.py", True), ("_formats/png.py", False)],
)
def test_the_key_follows_what_a_kernel_can_depend_on(package, edited, matters):
    def digest():
        return cache.source_digest.__wrapped__(package / "_encoder/motion/search.py")

    before = digest()
    with open(package / edited, "a") as file:
        file.write("# edited\n")
    assert (digest() != before) == matters


PROGRAM = """
import sys
import numba
import numpy as np
numba.__version__ = sys.argv[1] or numba.__version__
from mscvideo._bitstream.values.hole_filling import _fill, fill_holes
for dtype in ("i4", "i2"):
    print(*fill_holes(np.array([[[5, 0, 7]]], dtype), np.array([[False, True, False]])).ravel(), end=" ")
print("compiled" if _fill.stats.cache_misses else "loaded")
"""
COMPILED, LOADED = "5 5 7 5 5 7 compiled\n", "5 5 7 5 5 7 loaded\n"


def run(folder, release=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.run([sys.executable, "-c", PROGRAM, release], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: own[:999] + bytes([own[999] ^ 4]) + own[1000:],
        lambda own, other: own[: len(own) // 2],
        lambda own, other: other,
    ],
    ids=["flipped", "truncated", "swapped"],
)
def test_damaged_code_is_compiled_again(tmp_path, damage):
    assert run(tmp_path).stdout == COMPILED
    first, second = tmp_path.rglob("*.nbc")
    data = first.read_bytes(), second.read_bytes()
    first.write_bytes(damage(*data))
    second.write_bytes(damage(*data[::-1]))
    assert [run(tmp_path).stdout, run(tmp_path).stdout] == [COMPILED, LOADED]


def test_no_flipped_bit_or_cut_passes_the_checksum(tmp_path):
    cache.write_file(path := tmp_path / "entry", b"code")
    stored = path.read_bytes()
    assert cache.read_file(path) == b"code"
    flipped = [(int.from_bytes(stored) ^ 1 << bit).to_bytes(len(stored)) for bit in range(8 * len(stored))]
    for damaged in flipped + [stored[:size] for size in range(len(stored))]:
        path.write_bytes(damaged)
        assert cache.read_file(path) is None


def test_an_untested_numba_has_no_cache_and_says_so(tmp_path):
    done = run(tmp_path, "99.0.0")
    assert done.stdout == COMPILED and "numba 99.0.0 is untested" in done.stderr
    assert not list(tmp_path.iterdir())


def test_only_tested_releases_of_numba_are_installed():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (bounds,) = [match for each in project["dependencies"] if (match := re.fullmatch(r"numba>=0.(\d+),<0.(\d+)", each))]
    assert {f"0.{minor}" for minor in range(*map(int, bounds.groups()))} == kernel.TESTED_RELEASES
