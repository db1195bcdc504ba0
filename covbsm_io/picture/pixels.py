"""Open an image file, and convert between its pixels and metres."""

import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps

from covbsm_utils.errors import InputError
from covbsm_utils.files import read_bytes
from covbsm_utils.geometry import Floats

MAX_PIXELS = 80_000_000
# Larger pictures are reduced to this before they are traced.
_TRACED_PIXELS = 16_000_000
_TOO_LARGE = (
    f"The image has more than {MAX_PIXELS:,} pixels. Reduce it: 2 cm for a pixel is plenty."
)
Pixels = NDArray[np.uint8]


def open_image(file: Path, page: int = 1) -> Image.Image:
    """An image as a viewer shows it: upright, and with square pixels.

    If its dots per inch differ along the axes, as a fax's do, it keeps its number of columns.
    """
    image = decode_image(file, page)
    across, down = (float(value) for value in image.info.get("dpi", (0, 0)))
    if not (across > 0 and down > 0 and 1.01 < max(across / down, down / across) <= 8):
        return image
    rows = max(round(image.height * across / down), 1)
    _check_size(image.width, rows)
    if image.mode in ("1", "P") or "transparency" in image.info:
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    image = image.resize((image.width, rows), Image.Resampling.BILINEAR)
    image.info["dpi"] = (across, across)
    return image


def decode_image(file: Path | bytes, page: int = 1) -> Image.Image:
    """An image's own pixels, turned as its EXIF tag says, with at most 8 bits a channel."""
    content = file if isinstance(file, bytes) else read_bytes(file)
    try:
        with warnings.catch_warnings(action="ignore"):
            image: Image.Image = Image.open(io.BytesIO(content))
            if image.format == "EPS":  # Pillow would run it, as the program that it is.
                raise InputError("It is PostScript. Export or print it as a PDF.")
            if page > 1:
                image.seek(page - 1)
            _check_size(*image.size)
            is_on_its_side = image.getexif().get(ExifTags.Base.Orientation) in (5, 6, 7, 8)
            ImageOps.exif_transpose(image, in_place=True)
            if is_on_its_side and "dpi" in image.info:
                image.info["dpi"] = image.info["dpi"][::-1]
            return _as_8_bits(image) if image.mode.startswith(("I", "F")) else image
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(_TOO_LARGE) from None
    except Exception as error:  # Each of Pillow's decoders fails in its own way.
        raise InputError("It is not an image, or is damaged. Save it again as PNG.") from error


def _check_size(columns: int, rows: int) -> None:
    if columns * rows > MAX_PIXELS:
        raise InputError(_TOO_LARGE)


def _as_8_bits(image: Image.Image) -> Image.Image:
    """A deep grey image, whose white is the top of the fewest bits that hold its values."""
    deep = np.nan_to_num(np.array(image, np.float32), copy=False, posinf=0, neginf=0)
    top = float(deep.clip(0, None, out=deep).max())
    white = next((2**bits - 1 for bits in (1, 8, 10, 12, 14, 16) if top < 2**bits), top)
    deep *= 255 / white
    shallow = Image.fromarray(deep.round(out=deep).astype(np.uint8))
    shallow.info = {key: value for key, value in image.info.items() if key == "dpi"}
    return shallow


def grey_and_alpha(image: Image.Image) -> tuple[Pixels, Pixels | None]:
    """The mean of an image's colours, and its opacity if it has any."""
    alpha = None
    if image.has_transparency_data:
        image = image.convert("RGBA")
        alpha = np.asarray(image.getchannel("A"))
    if image.mode != "L":
        image = image.convert("RGB").convert("L", (1 / 3, 1 / 3, 1 / 3, 0))
    return np.asarray(image), alpha


def downscale_factor(grey: Pixels, pixel_m: float) -> int:
    """By what whole factor to shrink an image that is very large or very fine."""
    factor = max(math.ceil(math.sqrt(grey.size / _TRACED_PIXELS)), int(0.01 / pixel_m))
    return min(factor, *grey.shape)


def downscale(values: NDArray[Any], factor: int) -> NDArray[np.float32]:
    """The means of squares of `factor` pixels."""
    return np.asarray(Image.fromarray(values.astype(np.float32)).reduce(factor))


def pixel_matrix(rows: int, pixel_m: float, origin: Sequence[float]) -> Floats:
    """The matrix from column, row, 1 to metres. The first row is the top."""
    x, y, yaw = origin
    turn = np.array([[math.cos(yaw), -math.sin(yaw), x], [math.sin(yaw), math.cos(yaw), y]])
    upright = pixel_m * np.array([[1, 0, 0.5], [0, -1, rows - 0.5]])
    return turn @ np.vstack([upright, [0, 0, 1]])


def in_metres(xy: Floats, matrix: Floats, factor: int) -> Floats:
    return (((xy + 0.5) * factor - 0.5) @ matrix[:, :2].T).round(6) + matrix[:, 2]


def line_shapes(layer: str, traced: Floats, matrix: Floats, factor: int) -> list[dict[str, Any]]:
    """Traced lines as the shapes of a drawing, in metres."""
    ends = in_metres(traced[:, :4].reshape(-1, 2), matrix, factor).reshape(-1, 2, 2)
    # Every distinct thickness costs the propagation model a table.
    widths = (traced[:, 4] * factor * np.hypot(*matrix[:, 0]) * 200).round() / 200
    return [
        {"layer": layer, "geometry": line, "width": width}
        for line, width in zip(shapely.linestrings(ends), widths, strict=True)
    ]
