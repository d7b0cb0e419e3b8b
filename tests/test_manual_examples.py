"""The examples in python.md and cli.md run as they stand."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent


def examples(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.S | re.M))


def test_python_examples(tmp_path, monkeypatch):
    pytest.importorskip("zarr")
    monkeypatch.chdir(tmp_path)
    exec(examples("python.md", "python"), {})
    assert sorted(os.listdir()) == ["clip.mscv", "clip.zarr"]


def test_command_line_examples(tmp_path):
    (tmp_path / "samples").symlink_to(ROOT / "samples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", examples("cli.md", "sh")], cwd=tmp_path, env={**os.environ, "PATH": path}, check=True)
    saved, whole = np.load(tmp_path / "saved.npy"), np.load(tmp_path / "scene.npy")
    assert 0 < len(saved) < len(whole)
    assert np.array_equal(saved, whole[: len(saved)])
