import numpy as np
import pytest

from mscvideo._bitstream.entropy.bytewise import pack
from mscvideo._bitstream.operators.registry import operator
from mscvideo._errors import FormatError

MAX_CODE = 2**22


def test_a_coefficient_must_be_finite():
    with pytest.raises(FormatError, match="finite"):
        operator("p0").decode(
            pack(np.float32("nan").tobytes(), "zstd"), np.zeros((2, 2), np.int32), 1, MAX_CODE, "zstd"
        )
