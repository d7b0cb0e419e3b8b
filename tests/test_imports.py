"""Imports point one way: command line, tools and formats, API, encoder or decoder, coding tools, container."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import mscvideo

ROOT = Path(__file__).parent.parent
DESCRIPTIONS = {"_settings", "_metadata", "_known_cameras"}
# A part may import from its own layer and those before it.
LAYERS = [
    {"_jit"},
    {path.stem for path in (ROOT / "mscvideo").glob("_*.py")} - {"__init__", *DESCRIPTIONS},
    DESCRIPTIONS,
    {"_container"},
    {"_bitstream"},
    {"_decoder"},
    {"_encoder"},
    {"_api"},
    {"_formats", "_views"},
    {"_inputs", "__init__"},
    {"_tools", "_data_sets"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: the compile cache follows absolute imports only"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for package, _, rest in (name.partition(".") for name in names):
            assert package != "mscvideo_cli", path
            if package == "mscvideo" and rest:
                part = rest.partition(".")[0]
                yield part if part.startswith("_") and part != "__version__" else "__init__"


def test_imports_point_one_way():
    upward = [
        f"{path.relative_to(ROOT)} imports {part}"
        for path in (ROOT / "mscvideo").rglob("*.py")
        for part in imported_parts(path)
        if RANK[part] > RANK[path.relative_to(ROOT / "mscvideo").parts[0].removesuffix(".py")]
    ]
    assert upward == []


def modules_after(code, folder):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("words", [["--help"], ["encode", "--help"], ["decode", "--help"], ["info", "a.mscv"]])
def test_help_and_info_do_not_import_numba(words, tmp_path, make_clip):
    (tmp_path / "a.mscv").write_bytes(mscvideo.encode(make_clip(1), lossless=True))
    assert "numba" not in modules_after(f"from mscvideo_cli.main import main; sys.exit(main({words}))", tmp_path)


def test_decoding_imports_neither_the_encoder_nor_other_formats(tmp_path, make_clip):
    (tmp_path / "a.mscv").write_bytes(mscvideo.encode(make_clip(2, 24, 32), rmse=2))
    modules = modules_after("import mscvideo; mscvideo.decode('a.mscv')", tmp_path)
    assert "mscvideo._decoder.group" in modules
    assert not modules & {"mscvideo._encoder", "mscvideo._formats", "av"}
