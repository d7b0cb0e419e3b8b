import io
import os
import sys

import pytest
import toy_kernels
from toy_kernels import compiled

from mscvideo._jit import cpus, kernel, schedule
from mscvideo_cli.main import main
from mscvideo_cli.terminal import announce_compiling

COMMAND = "from mscvideo_cli.main import main; print(main({!r}.split()))\n"
READ_ONLY = "import tempfile; tempfile.TemporaryFile = lambda dir: open(dir)\n"  # root may write anywhere


@pytest.mark.skipif(sys.platform == "win32", reason="a build for other CPUs needs workers")
def test_a_build_for_a_family_serves_this_cpu_from_a_read_only_copy(start_toy, tmp_path):
    output, errors = start_toy(COMMAND.format("compile --decode-only --cpu generic --threads 1")).communicate()
    assert output == "0\n" and errors.endswith("2 kernels for generic, of which 2 had to be compiled\n")
    (tmp_path / "cache").rename(copy := tmp_path / "copy")
    os.utime(tmp_path / "toy_kernels.py", (0, 0))
    program = READ_ONLY + "print(first(0), second(0))\n" + COMMAND.format("compile -q")
    output, errors = start_toy(program, NUMBA_CACHE_DIR=str(copy), XDG_CACHE_HOME=str(tmp_path)).communicate()
    assert output == "1 2\n1\n" and errors.startswith("mscvideo: error: no folder") and errors.count("\n") == 1
    assert sorted(name for name, _ in compiled(tmp_path)) == ["first", "second"]


def test_without_workers_it_compiles_the_rest_and_names_what_it_cannot(start_toy, tmp_path):
    toy_kernels.write_catalogue(tmp_path / "catalogue.json", [*toy_kernels.ROWS, ("removed", False, "4")])
    output, errors = start_toy("sys.executable = ''\n" + COMMAND.format("compile -q")).communicate()
    assert output == "1\n" and errors.endswith("such as toy_kernels.removed\n") and errors.count("\n") == 1
    assert sorted(name for name, _ in compiled(tmp_path)) == ["first", "second", "third"]


@pytest.mark.parametrize("flag", ["--cpu=pentium", "--threads=0"])
def test_a_wrong_flag_is_refused(capsys, flag):
    assert main(["compile", flag]) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_an_untested_numba_is_refused(capsys, monkeypatch):
    monkeypatch.setattr(kernel, "USES_INTERNALS", False)
    assert main(["compile"]) == 1
    assert "has no compile cache" in capsys.readouterr().err


def test_a_level_is_not_loaded_if_one_of_its_features_is_missing(monkeypatch):
    monkeypatch.setattr(cpus, "LEVELS", cpus._X86_LEVELS)

    def best(*missing):
        features = ",".join("+-"[name in missing] + name for name in cpus._V4)
        return cpus.runnable(features)[0][0]

    found = [best(), best("avx512vl"), best("movbe"), best("avx2"), best("popcnt")]
    assert found == ["x86-64-v4", "x86-64-v3", "x86-64-v2", "x86-64-v2", "generic"]


@pytest.mark.parametrize(
    ("quiet", "terminal", "shown"),
    [
        (True, True, ""),
        (False, False, "mscvideo: compiling; later runs start at once\n"),
        (False, True, "|mscvideo: compiling; later runs start at once\n|0 of 2 kernels|1 of 2 kernels|"),
    ],
)
def test_only_a_terminal_gets_the_progress_line(monkeypatch, quiet, terminal, shown):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: terminal
    with announce_compiling(quiet), schedule.Progress() as progress:
        for ready in 0, 0, 1:
            progress.report(ready, 2)
    assert stream.getvalue().replace("\r\x1b[K", "|") == shown
