import os
import subprocess
import sys
from pathlib import Path

import pytest
import toy_kernels

PRELUDE = "import os, sys; from toy_kernels import *; from mscvideo._jit.kernel import allow_cores; use_catalogue()\n"


@pytest.fixture
def start_toy(tmp_path):
    """Starts a script in tmp_path that has the toy kernels, their catalogue, and a cache that begins empty."""
    toy_kernels.write_catalogue(tmp_path / "catalogue.json")
    (tmp_path / "compiled").touch()
    (tmp_path / "toy_kernels.py").write_bytes(Path(toy_kernels.__file__).read_bytes())
    started = []

    def start(program, **variables):
        (script := tmp_path / f"script{len(started)}.py").write_text(PRELUDE + program)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen([sys.executable, script], cwd=tmp_path, env=environment, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
