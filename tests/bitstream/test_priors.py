import hashlib
import subprocess
import sys
from pathlib import Path

import pytest

from mscvideo._bitstream.priors import sharp, version1, version2, warped
from mscvideo._bitstream.priors.model import WIDTH

ARCHIVE = version1.MASK_MODEL.archive
RELEASED = "11455f2b493fb8cbff9c1dab03c8eb9ee1e0537f4a04b8f3959398c79e1ee95c"


def test_the_released_priors_are_unchanged():
    assert hashlib.sha256(ARCHIVE.read_bytes()).hexdigest() == RELEASED


@pytest.mark.parametrize(
    "model", version1.MODELS + version2.MODELS + warped.MODELS + sharp.MODELS, ids=lambda model: model.name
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
