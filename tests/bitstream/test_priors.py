import hashlib
import subprocess
import sys
from pathlib import Path

import pytest

from mscvideo._bitstream.priors import fast, sharp, version1, version2, warped
from mscvideo._bitstream.priors.model import WIDTH

ARCHIVE = version1.MASK_MODEL.archive
RELEASED = {
    "fast.npz": "f5508ad3eb2535d9e19932f29796756ac3ad43d96dea432e1c91ae1fa765fd37",
    "perceptrons.npz": "9719a46e74c88961d736f0804a00d5adc29b4dba332d326054800d825dc1140f",
    "sharp.npz": "eb4cf7bd4248d2dfca49ecf3d827772f53fcd86f14e4e8993eb90372e162c616",
    "version1.npz": "11455f2b493fb8cbff9c1dab03c8eb9ee1e0537f4a04b8f3959398c79e1ee95c",
    "version2.npz": "4aa581766751aee6192ba514e66d390f243b7163db275b56f17c3277f4b79ef3",
    "warped.npz": "7db5c0ccf655076af686530491d7bc0c840e6afc2b3cfd67c6cb6dc05673d843",
}


@pytest.mark.parametrize("name", RELEASED)
def test_the_released_priors_are_unchanged(name):
    assert hashlib.sha256(ARCHIVE.with_name(name).read_bytes()).hexdigest() == RELEASED[name]


@pytest.mark.parametrize(
    "model",
    version1.MODELS + version2.MODELS + warped.MODELS + sharp.MODELS + fast.MODELS,
    ids=lambda model: model.name,
)
def test_every_row_belongs_to_one_named_part(model):
    rows = [row for part in model.parts.values() for row in range(part.first_row, part.first_row + part.rows)]
    assert rows == list(range(model.priors().size // WIDTH))


def test_the_fitting_script_refuses_to_overwrite_priors(tmp_path):
    copy = tmp_path / ARCHIVE.name
    copy.write_bytes(ARCHIVE.read_bytes())
    script = Path(__file__).parents[2] / "samples" / "fit_priors.py"
    done = subprocess.run([sys.executable, script, copy], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "never overwritten" in done.stderr
    assert copy.read_bytes() == ARCHIVE.read_bytes()
