"""The largest and the smallest value in a square around each pixel, and what is made of them.

For an odd side the results are those of `scipy.ndimage`, which converts every pixel to a double
and is several times slower on masks and bytes.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Value = TypeVar("Value", bound=np.generic)


def dilated(image: NDArray[Value], side: int) -> NDArray[Value]:
    """The largest value in the square of an odd `side` around each pixel."""
    return _in_squares(np.maximum, image, side)


def eroded(image: NDArray[Value], side: int) -> NDArray[Value]:
    """The smallest value in the square of an odd `side` around each pixel."""
    return _in_squares(np.minimum, image, side)


def opened(image: NDArray[Value], side: int) -> NDArray[Value]:
    """Only the light or true parts into which a square of an odd `side` fits."""
    return dilated(eroded(image, side), side)


def closed(image: NDArray[Value], side: int) -> NDArray[Value]:
    """Only the dark or false parts into which a square of an odd `side` fits."""
    return eroded(dilated(image, side), side)


def _in_squares(extreme: np.ufunc, image: NDArray[Value], side: int) -> NDArray[Value]:
    """Down the columns and then along the rows, each step up to doubles the pixels looked at."""
    for _ in range(2):
        margin = min(side // 2, len(image))
        image, seen = np.pad(image, [(margin, margin), (0, 0)], "edge"), 1
        while (shift := min(seen, 2 * margin + 1 - seen)) > 0:
            image, seen = extreme(image[shift:], image[:-shift]), seen + shift
        image = image.T
    return np.ascontiguousarray(image)
