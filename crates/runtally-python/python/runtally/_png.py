"""Arrays as PNG files."""

import struct
import zlib
from typing import Any

from ._errors import InputError

_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}


def encode(data: Any) -> bytes:
    """Height by width, with 1 to 4 channels last, or first as PyTorch has them.

    Floats from 0 to 1, or from -1 to 1, are scaled to bytes. Other values are clipped.
    """
    import numpy

    if hasattr(data, "detach"):
        data = data.detach().cpu()
        data = data.float() if data.is_floating_point() else data
        data = data.permute(1, 2, 0) if data.ndim == 3 and data.shape[0] in (1, 3, 4) else data
    pixels = numpy.asarray(data)
    if pixels.ndim == 4 and len(pixels) == 1:
        pixels = pixels[0]
    if pixels.ndim == 2:
        pixels = pixels[..., None]
    if pixels.ndim == 3 and pixels.shape[2] > 4:
        pixels = pixels.transpose(1, 2, 0)
    if pixels.ndim != 3 or pixels.shape[2] not in _COLOR_TYPES or not pixels.size:
        raise InputError(f"an array of the shape {numpy.shape(data)} is not an image")
    if pixels.dtype.kind not in "iu":
        pixels = numpy.nan_to_num(pixels.astype(float))
        if pixels.min() >= -1 and pixels.max() <= 1:
            pixels = 255 * (pixels if pixels.min() >= 0 else (pixels + 1) / 2)
        pixels = pixels.round()
    height, width, channels = pixels.shape
    rows = pixels.astype(float).clip(0, 255).astype(numpy.uint8).reshape(height, -1)
    unfiltered = numpy.pad(rows, [(0, 0), (1, 0)]).tobytes()
    chunks = [
        b"IHDR" + struct.pack(">IIBB3x", width, height, 8, _COLOR_TYPES[channels]),
        b"IDAT" + zlib.compress(unfiltered, 1),
        b"IEND",
    ]
    framed = (struct.pack(f">I{len(it)}sI", len(it) - 4, it, zlib.crc32(it)) for it in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
