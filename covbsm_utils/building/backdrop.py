"""The original drawing of a plan, kept to be shown beneath its walls."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from covbsm_utils.geometry import Floats

Pixels = NDArray[np.uint8]
LONGEST_PX = 2400
# Enough for a scan of an A3 sheet at 300 dots an inch.
DETAILED_PX = 5000


@dataclass(frozen=True, eq=False, repr=False)
class Backdrop:
    """A picture, or else the lines of a vector drawing.

    `content` is rows of grey pixels from the top down, or an array of shapely shapes. `matrix`,
    2 × 3, takes a pixel's column, row, 1, or a shape's x, y, 1, to the plan's metres.
    `reading` has the arguments of `read_plan` for a page whose scale the user gave, so that it can
    be read again at another. It is not saved.
    """

    content: NDArray[Any]
    matrix: Floats
    reading: Mapping[str, Any] | None = None

    def read_with(self, **arguments: Any) -> "Backdrop":
        """The backdrop of a whole page, which remembers how `read_plan` read that."""
        width_m = float(np.ptp(self.corners()[:, 0]))
        return replace(self, reading=arguments | {"width_m": width_m}) if self.is_picture else self

    def scaled(self, factor: float) -> "Backdrop":
        """The backdrop of a plan whose coordinates were all multiplied by `factor`."""
        reading = self.reading and {**self.reading, "width_m": factor * self.reading["width_m"]}
        return Backdrop(self.content, factor * self.matrix, reading)

    @property
    def is_picture(self) -> bool:
        """Whether the content is pixels, and not shapes."""
        return self.content.dtype != object

    def corners(self) -> Floats:
        """The four corners of its rectangle, in metres."""
        if self.is_picture:
            rows, columns = self.content.shape
            left, top, right, bottom = -0.5, -0.5, columns - 0.5, rows - 0.5
        else:
            left, top, right, bottom = shapely.total_bounds(_lines(self.content))
        return (self.matrix @ [[left, right, right, left], [top, top, bottom, bottom], [1] * 4]).T

    def cropped(self, region: BaseGeometry) -> "Backdrop | None":
        """The smallest rectangle of it that holds `region`, in metres. None if that is empty."""
        turn, shift = self.matrix[:, :2], self.matrix[:, 2]
        corners = np.linalg.solve(turn, (shapely.get_coordinates(region) - shift).T).T
        low, high = corners.min(axis=0), corners.max(axis=0)
        if not self.is_picture:
            lines = shapely.clip_by_rect(_lines(self.content), *low, *high)
            lines = lines[~shapely.is_empty(lines)]
            return Backdrop(lines, self.matrix) if len(lines) else None
        # A pixel reaches half a step to each side of its column and row.
        (left, top), (right, bottom) = (
            np.floor([low + 0.5, high + 1.5]).clip(0, self.content.shape[::-1]).astype(int)
        )
        pixels = self.content[top:bottom, left:right]
        matrix = self.matrix @ [[1, 0, left], [0, 1, top], [0, 0, 1]]
        return Backdrop(pixels, matrix, self.reading) if pixels.size else None

    def around(self, area: BaseGeometry, ends: Floats) -> "Backdrop | None":
        """All of a picture. Of shapes, which may stray for kilometres, those near a plan."""
        if self.is_picture:
            return self
        xy = np.vstack([ends.reshape(-1, 2), shapely.get_coordinates(area)])
        margin = np.ptp(xy, axis=0).max() / 2
        return self.cropped(shapely.box(*xy.min(axis=0) - margin, *xy.max(axis=0) + margin))

    def detailed_picture(self) -> tuple[Pixels, Floats]:
        """As `picture`, for editing and saving: only a very large picture is reduced."""
        return self.picture(DETAILED_PX if self.is_picture else LONGEST_PX)

    def picture(self, longest_px: int = LONGEST_PX) -> tuple[Pixels, Floats]:
        """Grey pixels, at most so many along a side, and the matrix from them to metres."""
        from PIL import Image, ImageDraw

        if self.is_picture:
            factor = math.ceil(max(self.content.shape) / longest_px)
            shift = (factor - 1) / 2
            to_content = [[factor, 0, shift], [0, factor, shift], [0, 0, 1]]
            image = Image.fromarray(self.content).reduce(factor)
            return np.asarray(image), self.matrix @ to_content
        xy, line = shapely.get_coordinates(_lines(self.content), return_index=True)
        if len(xy) == 0:
            return np.full((1, 1), 255, np.uint8), self.matrix
        low, high = xy.min(axis=0), xy.max(axis=0)
        pixel = max((high - low).max(), 1e-9) / (longest_px - 3)
        left, top = low[0] - pixel, high[1] + pixel
        image = Image.new("L", tuple(np.ceil((high - low) / pixel - 1e-6).astype(int) + 3), 255)
        pen = ImageDraw.Draw(image)
        for part in np.split(
            (xy - (left, top)) / (pixel, -pixel), np.flatnonzero(np.diff(line)) + 1
        ):
            pen.line(part.round().ravel().tolist(), fill=0)
        return np.asarray(image), self.matrix @ [[pixel, 0, left], [0, -pixel, top], [0, 0, 1]]


def _lines(shapes: NDArray[np.object_]) -> NDArray[np.object_]:
    """The single lines and rings among some shapes, less any that is not at a finite place."""
    parts = shapely.get_parts(shapely.get_parts(shapes.copy()))
    lines = np.concatenate([parts[shapely.get_dimensions(parts) == 1], shapely.get_rings(parts)])
    xy, line = shapely.get_coordinates(lines, return_index=True)
    return np.delete(lines, line[~np.isfinite(xy).all(axis=1)])
