import os
import shutil
import subprocess
import sys

import pytest

from mscvideo._jit import cache


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = shutil.copytree(cache._PACKAGE, tmp_path / "mscvideo", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cache, "_PACKAGE", copy)
    monkeypatch.setattr(cache, "_source", cache._source.__wrapped__)
    return copy


@pytest.mark.parametrize(
    ("edited", "matters"), [("_bitstream/entropy/range_coder.py", True), ("_formats/png.py", False)]
)
def test_the_key_follows_what_a_kernel_can_depend_on(package, edited, matters):
    def digest():
        return cache.source_digest.__wrapped__(package / "_encoder/motion/search.py")

    before = digest()
    with open(package / edited, "a") as file:
        file.write("# edited\n")
    assert (digest() != before) == matters


PROGRAM = """
import numpy as np
from mscvideo._bitstream.values.hole_filling import _fill, fill_holes
codes = fill_holes(np.array([[[5, 0, 7]]], np.int32), np.array([[False, True, False]]))
print(*codes.ravel(), "loaded" if _fill.stats.cache_hits else "compiled")
"""


def test_damaged_code_is_compiled_again(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True).stdout

    assert run() == "5 5 7 compiled\n"
    (file,) = tmp_path.rglob("*.nbc")
    data = bytearray(file.read_bytes())
    data[len(data) // 3] ^= 4
    file.write_bytes(data)
    assert [run(), run()] == ["5 5 7 compiled\n", "5 5 7 loaded\n"]
