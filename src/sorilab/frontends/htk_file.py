"""HTK parameter files, as the HTK Book describes them: a 12-byte header, then big-endian rows."""

import struct

import numpy as np

USER_KIND = 9
_COMPRESSED, _CHECKSUMMED = 0o2000, 0o10000
_CHECKSUM_MODULUS = 36897
_LARGEST_SHORT = 32767


def htk_bytes(
    frames: np.ndarray, period_ticks: int, kind: int, compress: bool = False, checksum: bool = False
) -> bytes:
    """The file for `frames` [time, size]. The period is in units of 100 ns."""
    rows = len(frames)
    row_bytes = 4 * frames.shape[1]
    body = frames.astype(">f4").tobytes()
    if compress:
        high, low = frames.max(axis=0).astype(float), frames.min(axis=0).astype(float)
        scale = 2 * _LARGEST_SHORT / np.where(high > low, high - low, 2 * _LARGEST_SHORT)
        offset = (high + low) / 2 * scale
        shorts = np.round(frames * scale - offset).astype(">i2")
        # The two rows of floats count as four rows of shorts.
        body = np.array([scale, offset], ">f4").tobytes() + shorts.tobytes()
        rows, row_bytes, kind = rows + 4, row_bytes // 2, kind | _COMPRESSED
    if checksum:
        # HTK's running sum over 16-bit words is the remainder of the body read as one number.
        body += struct.pack(">H", int.from_bytes(body, "big") % _CHECKSUM_MODULUS)
        kind |= _CHECKSUMMED
    return struct.pack(">iihh", rows, period_ticks, row_bytes, kind) + body
