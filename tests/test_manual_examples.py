"""The examples in the manual run as they stand, and its links lead somewhere."""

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
    assert sorted(os.listdir()) == ["clip.mscv", "clip.npy", "clip.zarr"]
    exec(examples("zarr.md", "python"), {})


def run_shell_examples(page, folder):
    (folder / "samples").symlink_to(ROOT / "samples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", examples(page, "sh")], cwd=folder, env={**os.environ, "PATH": path}, check=True)


def test_command_line_examples(tmp_path):
    run_shell_examples("cli.md", tmp_path)
    saved, whole = np.load(tmp_path / "saved.npy"), np.load(tmp_path / "scene.npy")
    assert 0 < len(saved) < len(whole)
    assert np.array_equal(saved, whole[: len(saved)])


def test_data_set_examples(tmp_path):
    run_shell_examples("data-sets.md", tmp_path)
    root, back = (
        {file.relative_to(top): file.read_bytes() for file in top.rglob("*.*")}
        for top in (tmp_path / "root", tmp_path / "back")
    )
    assert len(root) > 4 and back == root


def test_the_readme_example():
    scope = {}
    exec(examples("../README.md", "python"), scope)
    assert len(scope["data"]) < 100


def test_mode_examples(tmp_path):
    run_shell_examples("modes.md", tmp_path)
    assert sorted(file.stem for file in tmp_path.glob("*.mscv")) == ["both", "inverse", "live", "relative"]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)


def anchors(page):
    """The anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "tests").rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([\w./#-]+)\)", prose(page))]
    assert len(links) > 50
    assert [f"{page.relative_to(ROOT)}: {link}" for page, link in links if not leads_somewhere(page, link)] == []
