import dissect
import estimated
import numpy as np
import pytest

import mscvideo


def test_the_rows_add_up_to_the_file():
    frames = estimated.clip(1, 5, 96, 64)
    rows, data = list(dissect.dissect(frames, rmse=4)), mscvideo.encode(frames, rmse=4)
    assert [row["frame"] for row in rows] == [0, 4, 2, 1, 3]
    rmse = np.sqrt(np.mean((frames - mscvideo.decode(data).astype(float)) ** 2))
    assert np.sqrt(np.mean([float(row["rmse"]) ** 2 for row in rows])) == pytest.approx(rmse, 0.01)
    streams = sum(row[name] for row in rows for name in ("holes", "motion", "contours", "mask", "samples"))
    assert len(data) - 150 < streams < len(data)
    assert sum(rows[1][f"({kind})"] for kind in dissect.SYMBOLS) == pytest.approx(rows[1]["samples"], abs=3)
