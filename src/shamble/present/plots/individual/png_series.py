"""A series of pictures as PNG files, compressing only the rows that differ from the one before."""

import struct
import zlib

import numpy as np

from shamble.common.arrays import Image

SIGNATURE = b"\x89PNG\r\n\x1a\n"
ZLIB_HEADER, LAST_BLOCK = b"\x78\x01", b"\x03\x00"
TRUE_COLOUR = 2
ROWS_IN_A_BAND = 8


class PngSeries:
    """Each band of rows is compressed by itself, as a chunk that later pictures can reuse."""

    def __init__(self, height: int, width: int) -> None:
        self.rows = np.zeros((height, 1 + 3 * width), np.uint8)  # each begins with its filter: none
        self.header = _chunk(b"IHDR", struct.pack(">2I5B", width, height, 8, TRUE_COLOUR, 0, 0, 0))
        self.bands = [b""] * -(-height // ROWS_IN_A_BAND)
        self.packer = zlib.compressobj(1, wbits=-zlib.MAX_WBITS)

    def encode(self, image: Image) -> bytes:
        pixels = image.reshape(len(self.rows), -1)
        differs = (self.rows[:, 1:] != pixels).any(axis=1)
        for band, earlier in enumerate(self.bands):
            own = slice(band * ROWS_IN_A_BAND, (band + 1) * ROWS_IN_A_BAND)
            if not earlier or differs[own].any():
                self.rows[own, 1:] = pixels[own]
                packed = self.packer.compress(self.rows[own].data)
                self.bands[band] = _chunk(b"IDAT", packed + self.packer.flush(zlib.Z_FULL_FLUSH))
        ending = LAST_BLOCK + struct.pack(">I", zlib.adler32(self.rows.data))
        data = [_chunk(b"IDAT", ZLIB_HEADER), *self.bands, _chunk(b"IDAT", ending)]
        return b"".join([SIGNATURE, self.header, *data, _chunk(b"IEND", b"")])


def _chunk(kind: bytes, content: bytes) -> bytes:
    checked = kind + content
    return struct.pack(">I", len(content)) + checked + struct.pack(">I", zlib.crc32(checked))
