"""The scale of a page or an image: from the user's options, or from the sheet's own text."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import dist
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covbsm_io.picture.pixels import Pixels
from covbsm_io.walls.drawing import Drawing, new_drawing
from covbsm_io.walls.options import ReadOptions
from covbsm_utils.errors import InputError, check_float, check_int
from covbsm_utils.text import format_list

INCH_M = 0.0254
_PAGE_WIDTHS_M = (0.5, 1e5)
_NUMBER = r"\d+(?:[.,]\d+)?"
_RATIO = rf"1\s*[:/]\s*(\d{{1,3}}[ ,.]000|{_NUMBER})"
_INCHES = r"(?:\"|''|in\b\.?|inch(?:es)?)"
_IMPERIAL = (
    rf"(?:(\d+)[ -]+(?=\d+/))?(\d+(?:\.\d+)?)(?:/([1-9]\d*))?\s*{_INCHES}\s*=\s*"
    rf"(\d+)\s*(?:'|ft\b\.?|foot|feet)(?:\s*-?\s*0\s*{_INCHES}?)?"
)
_PLAIN_MARKS = str.maketrans("′’‘″”“⁄：∶", "'''\"\"\"/::")
_SCALE_WORD = r"scale|scala|schaal|skala|escala|[ée]ch|ma(?:ß|ss)stab|масштаб|比例|縮尺|\b[msм]\b"
# Ramps and falls are marked 1:12 or 1:20, so a smaller ratio counts only beside the word "scale".
_USUAL_RATIOS = (50, 75, 100, 125, 150, 200, 250, 300, 400, 500, 750, 1000)


@dataclass(frozen=True)
class Page:
    """What is known of a page or an image before it has a scale.

    `width` and `height` are in `unit`, which is also that of the axes that `inspect_plan` draws.
    `paper_m` is the length of one unit on paper, or None if the file does not say. `paper_doubt`
    is a warning to give if `paper_m` is used.
    """

    width: float
    height: float
    unit: str
    paper_m: float | None
    paper_doubt: str = ""


def unread_page(file: Path, page: Page, grey: Pixels, problem: str) -> Drawing:
    """A page that can be shown in its own unit, but gives no plan until `problem` is solved."""
    frame = [{"layer": "page", "geometry": shapely.box(0, 0, page.width, page.height)}]
    picture = grey, picture_matrix(grey, page, 1)
    return new_drawing(file, frame, units=page.unit, picture=picture, problem=problem)


def picture_matrix(grey: Pixels, page: Page, unit_m: float) -> np.ndarray:
    """The matrix from a column, row, 1 of the page's picture to metres from its lower left."""
    across, down = page.width / grey.shape[1], page.height / grey.shape[0]
    return unit_m * np.array([[across, 0, across / 2], [0, -down, page.height - down / 2]])


def page_number(options: ReadOptions, count: int) -> int:
    """The page to open, counted from 1. It is the first if none was chosen."""
    number = 1 if options.page is None else check_int("page", options.page, 1)
    if number > count:
        raise InputError(
            f"It has {count} page{'s' * (count > 1)}, and no page {number}. Choose another."
        )
    return number


def choose_page_message(count: int) -> str:
    return (
        f"It has {count} pages. Choose the one with the floor, as in page=1 or --page 1. "
        "'covbsm inspect' with --page shows each."
    )


def metres_per_unit(
    options: ReadOptions, page: Page, texts: Sequence[str] = ()
) -> tuple[float | None, list[str]]:
    """The real length of one unit of the page, or None if nothing gives it, and any warnings."""
    given = [options.scale, options.width_m, options.metres_per_pixel]
    if sum(value is not None for value in given) > 1:
        raise InputError("It needs one scale, and several were given. Leave out all but one.")
    if options.width_m is not None:
        return check_float("The width in metres", options.width_m, *_PAGE_WIDTHS_M) / page.width, []
    if options.metres_per_pixel is not None:
        if page.unit == "mm":
            raise InputError("A PDF has no pixels. Give scale= (--scale) or width_m= (--width).")
        return check_float("metres_per_pixel", options.metres_per_pixel, 1e-5, 2), []
    doubts = []
    if options.scale is None:
        stated = stated_ratios(texts)
        if len(stated) != 1 or not page.paper_m or page.paper_doubt or _is_resized(page, texts):
            return None, []
        ratio = stated[0]
        doubts.append(
            f"The scale 1:{ratio:g} was taken from the sheet's text, and makes the page "
            f"{ratio * page.paper_m * page.width:,.1f} m wide. If the sheet was shrunk to fit "
            "the page, give two points and their distance with --scale."
        )
    elif points := _two_points(options.scale):
        return _checked(points[4] / dist(points[:2], points[2:4]), page), []
    else:
        ratio = _ratio(options.scale)
        doubts += [page.paper_doubt] if page.paper_doubt else []
    if page.paper_m is None:
        raise InputError(
            f"It does not say how large it is on paper, so 1:{ratio:g} gives no size. "
            + _other_ways(page)
        )
    return _checked(ratio * page.paper_m, page), doubts


def missing_scale_message(page: Page, texts: Sequence[str] = ()) -> str:
    """Ask for the scale, and name those that the sheet states."""
    size = f"{page.width:.5g} × {page.height:.5g} {page.unit}"
    message = f"The page, of {size}, needs one scale. "
    stated = stated_ratios(texts)
    if stated:
        message += f"Its text has {format_list(f'1:{ratio:g}' for ratio in stated)}"
        message += ", for another size of paper. " if _is_resized(page, texts) else ". "
    if page.paper_m is None or page.paper_doubt or _is_resized(page, texts):
        return message + _other_ways(page)
    example = f"1:{stated[0] if stated else 100:g}"
    ways = _other_ways(page).replace("Give", "Or give", 1)
    return f"{message}Give the scale on paper, as in scale='{example}' or --scale {example}. {ways}"


def _other_ways(page: Page) -> str:
    per_pixel = "" if page.unit == "mm" else " metres_per_pixel= (--metres-per-pixel), or"
    return (
        f"Give{per_pixel} the metres that the whole page is wide, width_m= (--width), or two "
        "points and the metres between them, --scale X1,Y1,X2,Y2,METRES. Read the points off "
        "the picture that 'covbsm inspect' draws without a scale."
    )


def stated_ratios(texts: Iterable[str]) -> list[float]:
    """The scales that a sheet's texts state: 100 for "1:100", and 96 for 1/8" = 1'-0"."""
    found = []
    for text in texts:
        text = text[:200].translate(_PLAIN_MARKS).casefold()
        found += [_imperial_ratio(match) for match in re.finditer(_IMPERIAL, text)]
        has_word = re.search(_SCALE_WORD, text)
        for match in re.finditer(rf"(?<![\d.,:/]){_RATIO}(?![\d:/])", text):
            ratio = _as_float(match[1])
            is_usual = ratio in _USUAL_RATIOS and not re.search("fall|slope|ramp|grad", text)
            if (":" in match[0] and (is_usual or has_word)) or (is_usual and has_word):
                found.append(ratio)
    return [ratio for ratio in dict.fromkeys(found) if 10 <= ratio <= 5000]


def _is_resized(page: Page, texts: Iterable[str]) -> bool:
    """Whether the sheet says "1:100 @ A1", and the page has another size."""
    named = re.findall(r"(?:@|\bat|\bon|\()\s*A([0-4])\b", " ".join(texts))
    longest_m = max(page.width, page.height) * (page.paper_m or 0)
    return any(abs(longest_m / (1.189 / 2 ** (int(n) / 2)) - 1) > 0.05 for n in named)


def _two_points(scale: Any) -> list[float] | None:
    """x1, y1, x2, y2 and metres, or None if `scale` is not a list of numbers."""
    try:
        if isinstance(scale, str):
            parts = re.split(r"[\s,;()\[\]]+", scale.strip(" ()[]").removesuffix("m").strip())
        else:
            parts = list(np.hstack(scale))
        numbers = [float(part) for part in parts]
    except (TypeError, ValueError):
        return None
    if len(numbers) != 5:
        return None
    for number in numbers[:4]:
        check_float("Each coordinate in the scale", number)
    check_float("The distance in the scale", numbers[4], 0, above=True)
    if numbers[:2] == numbers[2:4]:
        raise InputError("The scale's two points are the same. Choose two that are far apart.")
    return numbers


def _ratio(scale: Any) -> float:
    """How many times larger the building is than its drawing on paper."""
    text = str(scale).translate(_PLAIN_MARKS).strip().casefold()
    if match := re.fullmatch(_RATIO, text) or re.fullmatch(rf"({_NUMBER})", text):
        ratio = _as_float(match[1])
    else:
        ratio = _imperial_ratio(match) if (match := re.fullmatch(_IMPERIAL, text)) else 0
    if ratio < 1:
        raise InputError(
            f"The scale {scale!r} is not understood. Write it as 1:100, as 1/8\"=1', or as two "
            "points and the metres between them, X1,Y1,X2,Y2,METRES."
        )
    return ratio


def _as_float(text: str) -> float:
    return float(re.sub(r"[ ,.](?=000$)", "", text).replace(",", "."))


def _imperial_ratio(match: re.Match[str]) -> float:
    whole, numerator, denominator, feet = match.groups()
    inches = float(whole or 0) + float(numerator) / float(denominator or 1)
    return 12 * float(feet) / inches if inches else 0


def _checked(unit_m: float, page: Page) -> float:
    if not _PAGE_WIDTHS_M[0] <= unit_m * page.width <= _PAGE_WIDTHS_M[1]:
        raise InputError(
            f"That scale makes the page {unit_m * page.width:.3g} m wide. Check the scale, and "
            "that a distance is in metres."
        )
    return unit_m
