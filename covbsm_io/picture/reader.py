"""Pictures of a floor, with a scale."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from covbsm_io.picture.finding import trace_picture
from covbsm_io.picture.pixels import open_image
from covbsm_io.picture.ros_maps import trace_saved_map
from covbsm_io.picture.scale import (
    INCH_M,
    Page,
    choose_page_message,
    metres_per_unit,
    missing_scale_message,
    page_number,
    picture_matrix,
    unread_page,
)
from covbsm_io.walls.drawing import Drawing
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.building.backdrop import Backdrop
from covbsm_utils.errors import InputError

# Programs write these when they know nothing of the paper.
_SCREEN_DPI = (72, 96, 120, 144)


def read_picture(file: Path, options: ReadOptions) -> Drawing:
    """The walls in a picture, with the origin at its lower left corner."""
    count = _page_count(file)
    image = open_image(file, page_number(options, count))
    page = _page(image)
    pixel_m, doubts = metres_per_unit(options, page)
    if count > 1 and options.page is None:
        return unread_page(file, page, _on_white(image), choose_page_message(count))
    if pixel_m is None:
        problem = missing_scale_message(page).replace("page", "image")
        if (beside := file.with_suffix(".yaml")).is_file():
            problem += f" If it is a robot's map, open {beside.name} instead."
        return unread_page(file, page, _on_white(image), problem)
    return traced_page(file, image, pixel_m, doubts)


def picture_backdrop(file: Path, **keywords: Any) -> Backdrop:
    """A picture alone, at the scale and with the page that these keywords of `read_plan` give."""
    options = ReadOptions(**keywords)
    image = open_image(file, page_number(options, _page_count(file)))
    page, grey = _page(image), _on_white(image)
    if (pixel_m := metres_per_unit(options, page)[0]) is None:
        raise InputError(missing_scale_message(page))
    backdrop = Backdrop(grey, picture_matrix(grey, page, pixel_m))
    return backdrop.read_with(path=file.absolute(), page=options.page)


def traced_page(file: Path, image: Image.Image, pixel_m: float, doubts: list[str]) -> Drawing:
    """The walls in a picture of a whole page, with the warnings about its scale."""
    if not 1e-5 <= pixel_m <= 2:
        raise InputError(f"That scale makes a pixel {pixel_m:.3g} m long. Check the scale.")
    drawing = trace_saved_map(file, image, pixel_m) or trace_picture(file, image, pixel_m)
    for doubt in doubts:
        drawing = drawing.with_note(doubt, warn=True)
    return drawing


def _page(image: Image.Image) -> Page:
    dpi = float(image.info.get("dpi", (0, 0))[0])
    if not 20 <= dpi <= 10_000:
        return Page(*image.size, "pixels", None)
    # A PNG stores whole dots per metre, which makes 300 dpi 299.9994.
    dpi = round(dpi, 1)
    doubt = (
        f"The scale relies on the image's {dpi:g} dots per inch, which is a screen's and may not "
        "be the paper's. Check the size, or give two points and their distance with --scale."
    )
    return Page(*image.size, "pixels", INCH_M / dpi, doubt if round(dpi) in _SCREEN_DPI else "")


def _page_count(file: Path) -> int:
    """Only a TIFF has several pages."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(file, formats=["TIFF"]) as pages:
            return getattr(pages, "n_frames", 1)
    except Exception:  # It is no TIFF, or `open_image` will say what is wrong with it.
        return 1


def _on_white(image: Image.Image) -> np.ndarray:
    """The image in grey, white where it is transparent."""
    grey = Image.new("L", image.size, 255)
    alpha = image.convert("RGBA").getchannel("A") if image.has_transparency_data else None
    grey.paste(image.convert("RGBA" if alpha else "RGB").convert("L"), mask=alpha)
    return np.asarray(grey)
