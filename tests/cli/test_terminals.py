import json

import pytest

import mscvideo


@pytest.mark.parametrize(("encoding", "shown"), [("ascii", "\\xe9\\u6df1"), ("cp1252", "é\\u6df1"), ("utf-8", "é深")])
def test_letters_that_the_terminal_lacks_are_escaped(start_command, make_clip, tmp_path, monkeypatch, encoding, shown):
    metadata = mscvideo.Metadata(extra={"place": "é深"})
    (tmp_path / "é深.mscv").write_bytes(mscvideo.encode(make_clip(2), lossless=True, metadata=metadata))
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    for command in ("info", "verify"):
        process = start_command(command, "é深.mscv")
        assert shown in process.communicate()[0].decode(encoding)
        assert process.returncode == 0
    facts = json.loads(start_command("info", "é深.mscv", "--json").communicate()[0])
    assert facts["metadata"]["extra"] == {"place": "é深"}
