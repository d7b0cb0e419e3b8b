import data_loader
import numpy as np
import pytest

import mscvideo


def test_an_epoch_gives_each_frame_once_in_metres(tmp_path, monkeypatch):
    monkeypatch.setattr(data_loader, "MAX_OPEN", 2)
    files = data_loader.make_clips(tmp_path)
    millimetres = np.concatenate([mscvideo.decode(file) for file in files])
    epoch = list(data_loader.batches(data_loader.DepthFrames(files), 5, 2))
    assert [len(batch["depth"]) for batch in epoch] == [5, 5, 5, 5, 4]
    order, depth, valid = (np.concatenate([batch[key] for batch in epoch]) for key in ("index", "depth", "valid"))
    assert sorted(order) == list(range(24)) != list(order)
    assert np.allclose(depth, millimetres[order] / 1000) and np.array_equal(valid, millimetres[order] > 0)


def test_a_clip_without_a_unit_keeps_its_values(tmp_path, make_clip):
    frames = make_clip(3)
    (tmp_path / "a.mscv").write_bytes(mscvideo.encode(frames, lossless=True))
    sample = data_loader.DepthFrames([tmp_path / "a.mscv"])[-1]
    assert np.array_equal(sample["depth"], frames[2]) and np.array_equal(sample["valid"], frames[2] > 0)


def test_it_runs_without_arguments_and_names_a_missing_file(capsys):
    data_loader.main([])
    assert capsys.readouterr().out.count("shape (8, 48, 64), 96.9% valid") == 3
    with pytest.raises(SystemExit):
        data_loader.main(["missing.mscv"])
    assert "cannot read missing.mscv" in capsys.readouterr().err
