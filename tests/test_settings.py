import math

import numpy as np
import pytest

import mscvideo
from mscvideo._settings import Settings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rmse": -1}, "rmse must be"),
        ({"rmse": math.nan}, "finite"),
        ({"rmse": 10**400}, "too large"),
        ({"max_error": math.inf}, "finite"),
        ({"bpp": 0}, "above 0"),
        ({"psnr": "40"}, "must be a number"),
        ({"rmse": True}, "must be a number"),
        ({"rmse": np.ones((9, 9))}, "not a ndarray"),
        ({"rmse": 1, "psnr": 40}, "rmse and psnr"),
        ({"lossless": True, "max_error": 1}, "lossless cannot"),
        ({"lossless": True, "inverse": True}, "lossless cannot"),
        ({"lossless": "no"}, "True or False"),
        ({"peak": 255}, "only together with psnr"),
        ({"operator": "p3"}, "one of multiscale"),
        ({"preset": None}, "one of fast"),
        ({"keyint": 0}, "whole number"),
        ({"keyint": 2.5}, "whole number"),
        ({"density": 1.5}, "at most 1"),
        ({"density": 0.1}, "choose shepard"),
        ({"levels": 64, "operator": "p1"}, "does nothing for the operator p1"),
        ({"levels": 1}, "whole number"),
        ({"threads": 0}, "whole number"),
        ({"invalid": "zero"}, "must be a number"),
        ({"invalid": -1}, "a uint16 sample cannot be"),
        ({"invalid": 0.5}, "a uint16 sample cannot be"),
        ({"max_eror": 1}, "did you mean 'max_error'"),
        ({"metadata": {"unit": 1}}, "mscvideo.Metadata"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_a_bad_option_is_refused_in_one_line(options, message):
    with pytest.raises(mscvideo.OptionError, match=message) as caught:
        mscvideo.encode([np.ones((2, 2), np.uint16)], **options)
    assert "\n" not in str(caught.value)


def test_numpy_scalars_become_python_values():
    settings = Settings(rmse=np.float32(0.5), max_error=np.array(2), keyint=np.int64(4), low_latency=np.True_)
    values = (settings.rmse, settings.max_error, settings.keyint, settings.low_latency)
    assert values == (0.5, 2, 4, True)
    assert [type(value) for value in values] == [float, float, int, bool]


def test_nan_as_the_hole_value_means_no_other():
    assert Settings(invalid=math.nan).invalid is None
