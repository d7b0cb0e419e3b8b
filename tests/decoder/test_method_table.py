import golden_files
import numpy as np
import pytest

from mscvideo import FormatError
from mscvideo._container.header import VERSIONS, Header
from mscvideo._decoder.group import DECODERS, GroupDecoder
from mscvideo._workers import Workers


def test_every_readable_version_has_decoders():
    assert {version for version, _ in DECODERS} == set(VERSIONS)


def test_a_header_keeps_the_version_that_it_read():
    data = golden_files.data("one-pixel")[:12]
    assert Header.parse(data).version == 1
    assert Header.parse(data).pack() == data


def test_a_method_is_not_taken_from_another_version():
    layout, (piece, *_) = golden_files.contents("one-pixel")
    out = np.empty((len(piece.chunk.records), *layout.shape), layout.dtype)
    with pytest.raises(FormatError, match="version 200 has no coding method"):
        GroupDecoder(200, layout, Workers(1)).decode(piece.chunk, out)
