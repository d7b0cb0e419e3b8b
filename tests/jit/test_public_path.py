import os
import subprocess
import sys
from pathlib import Path

import unknown_numba


def test_an_unknown_numba_gives_the_same_bytes_without_its_internals():
    tests = Path(__file__).parent.parent
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tests), str(tests.parent)])}
    environment["NUMBA_OPT"] = "0"  # halves the time to compile
    done = subprocess.run([sys.executable, unknown_numba.__file__], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == unknown_numba.digests()
