import os
import subprocess
import sys

import golden_files


def test_a_generic_cpu_gives_the_same_bits_and_no_index_is_out_of_bounds():
    """Both settings need the decoder compiled anew, so they share one run."""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_BOUNDSCHECK": "1"}
    names = ["test_golden.py", "test_version2.py", "test_warped_syntax.py", "test_payload_fuzz.py"]
    names += ["../reference/test_plain_hybrid.py", "../reference/test_plain_geometry.py"]
    tests = [str((golden_files.FOLDER / name).resolve()) for name in names]
    command = [sys.executable, "-m", "pytest", "-q", "-n", "0", *tests]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
