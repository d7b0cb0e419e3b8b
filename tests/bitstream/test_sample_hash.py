import golden_files
import numpy as np
import pytest
import version2_files
import zstandard

import mscvideo
from mscvideo._bitstream.sample_hash import frame_hash, packet_hash
from mscvideo._bitstream.values.scale import Scale
from mscvideo._decoder.group import GroupDecoder
from mscvideo._workers import Workers


def low_half_of_xxh64(data):
    """A Zstandard frame ends with it."""
    return int.from_bytes(zstandard.ZstdCompressor(write_checksum=True).compress(data)[-4:], "little")


def test_the_hash_is_xxh64_at_every_length():
    data = np.random.default_rng(0).integers(0, 256, 200, np.uint8)
    for size in range(len(data)):
        assert frame_hash(data[:size]) & 0xFFFFFFFF == low_half_of_xxh64(data[:size].tobytes())
    assert frame_hash(data[:0]) == 0xEF46DB3751D8E999


def test_byte_order_and_strides_do_not_count(make_clip):
    (frame,) = make_clip(1)
    assert frame_hash(frame) == frame_hash(frame.astype(">u2")) == frame_hash(np.asfortranarray(frame))


def test_a_lossless_packet_has_the_hash_of_its_source(make_clip):
    frames = make_clip(3, noise=5)
    _, (piece,) = golden_files.packets(mscvideo.encode(frames, lossless=True))
    hashes = [frame_hash(frame) for frame in frames]
    assert piece.chunk.sample_hash == packet_hash(hashes) == low_half_of_xxh64(np.array(hashes, "<u8").tobytes())


def test_a_decoder_that_is_off_by_one_sample_is_caught(monkeypatch):
    data, samples = version2_files.data("segments"), Scale.samples

    def faulty(scale, codes, out):
        samples(scale, codes, out)
        out[5, 20] += 1

    monkeypatch.setattr(Scale, "samples", faulty)
    with pytest.raises(mscvideo.FormatError, match="do not match the hash"):
        mscvideo.decode(data)


@pytest.mark.parametrize("name", ["segments", "lattice"])
def test_version_1_has_no_logarithmic_codes(name):
    layout, (piece,) = golden_files.packets(version2_files.data(name))
    with pytest.raises(mscvideo.FormatError, match=r"does not know|unknown kind"):
        GroupDecoder(1, layout, Workers(1)).decode(piece.chunk, np.empty((3, *layout.shape), layout.dtype))
