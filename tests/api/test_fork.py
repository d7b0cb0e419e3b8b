"""A fork copies one thread, and the locks of all. The child must not need a lock that another thread held."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scenes

import mscvideo

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
PACKAGE = Path(mscvideo.__file__).parent

# A thread makes the first call, and lingers at one point so that the main thread forks there.
PROGRAM = """
import os, signal, sys, threading, time
import numpy as np
import mscvideo

frames, reached = np.arange(96, dtype="u2").reshape(2, 6, 8), threading.Event()

def call():
    data = mscvideo.encode(frames, lossless=True) if sys.argv[1] == "encode" else "a.mscv"
    return np.array_equal(mscvideo.open(data)[:], frames)

def linger(*_):
    if not reached.is_set():
        reached.set()
        time.sleep(0.5)

class Finder:
    def find_spec(self, name, *_):
        if name == sys.argv[2]:
            linger()

def first():
    if sys.argv[2] == "finaliser":  # as when the garbage collector frees one of LLVM's objects
        call()
        with llvm:
            linger()
    call()

sys.meta_path.insert(0, Finder())
if sys.argv[2] in ("compiler", "finaliser"):
    import numba, llvmlite.binding
    llvm = llvmlite.binding.ffi.lib._lock
if sys.argv[2] == "compiler":
    llvm.register(linger, lambda: None)
thread = threading.Thread(target=first)
thread.start()
assert reached.wait(300)
if not os.fork():
    signal.alarm(300)  # ends a child that hangs
    os._exit(not call())
thread.join()
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


def run(program, *words, folder):
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", program, *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize(
    ("call", "point"),
    [
        ("read", "numba"),
        ("read", "numpy.ma"),
        ("read", "compiler"),
        ("read", "finaliser"),
        ("encode", "mscvideo._encoder.predictive.encoder"),
        ("encode", "compiler"),
    ],
)
def test_a_child_forked_during_another_threads_first_call_works(tmp_path, call, point):
    (tmp_path / "a.mscv").write_bytes(mscvideo.encode(np.arange(96, dtype="u2").reshape(2, 6, 8), lossless=True))
    run(PROGRAM, call, point, folder=tmp_path)


# Prints each import, and each use of a lock of functools, that a fork would not wait for.
AUDIT = """
import functools, sys, threading
import numpy as np
import mscvideo
from mscvideo._jit import fork

def report(name):
    if threading.get_ident() not in fork._busy:
        print(name)

class Finder:
    def find_spec(self, name, *_):
        report(name)

clips, get = dict(np.load("clips.npz")), functools.cached_property.__get__
functools.cached_property.__get__ = lambda self, *more: report(self.func.__qualname__) or get(self, *more)
sys.meta_path.insert(0, Finder())
if sys.argv[1] == "read":
    for name in sys.argv[2:]:
        with mscvideo.open(name) as clip:
            clip.metres(slice(None)), clip.timestamps, list(clip), np.array(clip)
else:
    metadata = mscvideo.Metadata(unit=0.001, extra={"a": 1}, intrinsics=np.eye(3))
    choices = [{"lossless": True}, {"max_error": 2}, {}, {"rmse": 3, "max_error": 9, "entropy": "zstd"}]
    for number, options in enumerate([*choices, {"rmse": 3, "operator": "p1"}]):
        for name, frames in clips.items():
            with mscvideo.open(f"{name}{number}.mscv", "w", metadata=metadata, **options) as out:
                for at, frame in enumerate(frames):
                    out.write(frame, timestamp=at / 30, name=str(at))
"""


def test_a_fork_waits_for_every_lock_that_coding_takes(tmp_path):
    np.savez(tmp_path / "clips.npz", a=scenes.typed(scenes.moving(2), "u2", holes=True))
    assert run(AUDIT, "encode", folder=tmp_path) == ""
    assert run(AUDIT, "read", *tmp_path.glob("*.mscv"), folder=tmp_path) == ""


def unguarded(node, in_function=False):
    """The lines of late imports outside `with delay_fork()`, and of imports of functools.cached_property."""
    if isinstance(node, ast.With) and ast.unparse(node.items[0]) == "delay_fork()":
        return
    imports = isinstance(node, ast.Import | ast.ImportFrom) or getattr(node, "attr", "") == "import_module"
    if (imports and in_function) or (getattr(node, "module", "") == "functools" and "cached_p" in ast.unparse(node)):
        yield node.lineno
    for child in ast.iter_child_nodes(node):
        yield from unguarded(child, in_function or isinstance(node, ast.FunctionDef))


def test_the_codecs_late_imports_delay_a_fork():
    folders = ("_container", "_bitstream", "_decoder", "_encoder", "_api")
    paths = [path for folder in folders for path in (PACKAGE / folder).rglob("*.py")]
    assert [f"{path}:{line}" for path in paths for line in unguarded(ast.parse(path.read_text()))] == []
