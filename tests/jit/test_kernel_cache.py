import shutil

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
