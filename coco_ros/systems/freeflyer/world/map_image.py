"""A map's image as the 8-bit greys that Nav2 gets from GraphicsMagick."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import FileError, UnavailableError
from coco_ros.runtime.storage.files import read_bytes

MAX_IMAGE_BYTES = 128 << 20
MAX_IMAGE_CELLS = 25_000_000

# What Pillow decodes itself. It would hand EPS to Ghostscript, also from inside an IPTC file.
# Formats without a signature come last, as they would claim other files.
_FORMATS = (
    "PPM PNG BMP JPEG GIF TIFF WEBP AVIF JPEG2000 BLP CUR DCX DDS DIB FITS FLI FTEX GBR ICNS ICO "
    "MCIDAS MSP PCX PIXAR PSD QOI SGI SUN XBM XPM XVTHUMB IM IMT PCD SPIDER TGA"
)
# The luma of Rec. 601, in 1024ths.
_LUMA = (306, 601, 117)

_Pixels = tuple[NDArray[np.uint8], NDArray[np.bool_]]


def read_greys(path: Path) -> _Pixels:
    """Each pixel's grey and whether it is opaque, with the top row first. Raises a CocoError."""
    try:
        from PIL import Image
    except ImportError:
        raise UnavailableError("reading a map needs Pillow: pip install '.[simulation]'") from None
    if not os.path.isfile(path):  # a pipe or a terminal would never end
        raise FileError(f"cannot read {str(path)[:300]!r}: no such file; check the map's image key")
    content = io.BytesIO(read_bytes(path, MAX_IMAGE_BYTES))
    too_large = FileError(f"{path} has over {MAX_IMAGE_CELLS} cells; use a coarser map")
    Image.init()
    formats = [name for name in _FORMATS.split() if name in Image.OPEN]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow remarks on metadata, which is not used
            with Image.open(content, formats=formats) as image:
                if image.width * image.height > MAX_IMAGE_CELLS:
                    raise too_large
                image.load()
                return _deep_greys(image, path) if image.mode[0] in "IF" else _greys(image)
    except Image.DecompressionBombError:
        raise too_large from None
    except FileError:
        raise
    except Exception:  # each decoder fails in its own way
        raise FileError(f"{path} is not a whole bitmap image; save it as PGM or PNG") from None


def _greys(image: Any) -> _Pixels:
    pixels = np.asarray(image.convert("RGBA"))
    luma = np.einsum("ijk,k", pixels[..., :3], np.array(_LUMA, np.uint32))
    return (luma >> 10).astype(np.uint8), pixels[..., 3] == 255


def _deep_greys(image: Any, path: Path) -> _Pixels:
    """Greys of 16 bits, or fractions of 1."""
    values = np.asarray(image)
    is_16_bit = image.mode.startswith("I;16") or image.format in ("PPM", "PNG")
    if image.mode == "F" and ((values >= 0) & (values <= 1)).all():
        values = np.rint(values * 65535)
    elif image.mode == "F" or not is_16_bit:
        raise FileError(f"{path} does not say which value is white; save it with 8 or 16 bits")
    return (values // 257).astype(np.uint8), values != image.info.get("transparency", -1)
