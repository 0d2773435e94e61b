"""Arrays, pictures and JSON as text that is safe inside a page."""

import base64
import io
import json
import math
import zlib
from typing import Any

import numpy as np
from PIL import Image


def as_json(content: Any) -> str:
    """Return strict ASCII JSON in which no text can end a script element or open a comment."""
    return json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def numbers(values: np.ndarray, digits: int) -> list[float | None]:
    """Return rounded values, with None for NaN."""
    rounded = values.astype(float).round(digits)
    return [value if math.isfinite(value) else None for value in rounded.tolist()]


def integers(values: np.ndarray) -> str:
    """Return an array as deflated little-endian int32, in base 64."""
    return base64.b64encode(zlib.compress(values.astype("<i4").tobytes(), 3)).decode()


def unpacked(text: str) -> np.ndarray:
    """Return the flat array that was given to `integers`."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i4")


def photograph(levels: np.ndarray) -> str:
    """Return the URL of a JPEG, for pictures from which no value is read."""
    return _url(Image.fromarray(levels), "jpeg", quality=88, subsampling=0)


def indexed(codes: np.ndarray, palette: np.ndarray) -> str:
    """Return the URL of a PNG whose bytes are `codes`, so the page both shows and reads it."""
    image = Image.fromarray(codes)
    image.putpalette(palette.tobytes())
    return _url(image, "png", bits=8, compress_type=zlib.Z_RLE)


def codes_of(url: str) -> np.ndarray:
    """Return the codes that were given to `indexed`."""
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))))


def _url(image: Image.Image, kind: str, **options: int) -> str:
    file = io.BytesIO()
    image.save(file, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
