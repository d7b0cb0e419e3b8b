"""The `zstd` backend: Zstandard frames with no magic number, size or checksum, which the container supplies."""

import zstandard

from mscvideo._errors import FormatError

_FORMAT = zstandard.FORMAT_ZSTD1_MAGICLESS


def compress(data: bytes) -> bytes:
    level = 19 if len(data) < 1 << 17 else 9
    parameters = zstandard.ZstdCompressionParameters.from_level(
        level, source_size=len(data), format=_FORMAT, write_content_size=False, write_checksum=False
    )
    return zstandard.ZstdCompressor(compression_params=parameters).compress(data)


def decompress(data: bytes, length: int) -> bytes:
    try:
        plain = zstandard.ZstdDecompressor(format=_FORMAT, max_window_size=1 << 23).stream_reader(data).read(length + 1)
    except zstandard.ZstdError as error:
        if "not enough memory" in str(error):
            raise MemoryError from error
        raise FormatError("a zstd stream is damaged") from error
    if len(plain) != length:
        raise FormatError("a zstd stream does not have the length that it states")
    return plain
