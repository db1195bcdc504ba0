"""Say when the walls that were found in a picture should not be trusted."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.picture.bars import HOLLOW, TONE
from covbsm_io.picture.layout import (
    DOOR_M,
    connected_groups,
    groups,
    in_line,
    is_beside,
)
from covbsm_io.picture.walls import LONG_M, Selection
from covbsm_io.walls.strips import WIDTH, lengths, lines
from covbsm_utils.building.area import infer_area
from covbsm_utils.geometry import Floats
from covbsm_utils.text import format_list

_SHORT_M = 1.2


def tracing_doubt(found: Selection, pixel_m: float, height_m: float) -> str | None:
    """One message with every sign that the tracing of a picture so high is wrong, if any."""
    walls, others, floor = found.walls, found.others, infer_area(found.walls[:, :4])
    shapely.prepare(floor)
    # Every measure is a length, as a share of that of the walls.
    total = lengths(walls).sum()
    share = lengths(walls) / total
    inner = others[shapely.intersects(floor, lines(others))]
    clutter = lengths(inner).sum() / total
    usual_width = np.quantile(walls[:, WIDTH], 0.5, weights=share, method="inverted_cdf")
    like_walls = lengths(inner)[inner[:, WIDTH] > 0.55 * usual_width].sum() / total
    short = share[lengths(walls) < _SHORT_M].sum()
    thin = share[(walls[:, WIDTH] < 2.2 * pixel_m) & (walls[:, HOLLOW] == 0)].sum()
    others = others[others[:, TONE] > 0.3 * (share @ walls[:, TONE])]
    others = others[(lengths(others) > _SHORT_M / 2) & ~is_beside(others, walls, 0.5)]
    long = lengths(others)[lengths(others) > 1.5 * LONG_M] / total
    is_furnished = (like_walls > 0.35 or clutter > 1) and short > 0.13
    is_furnished |= clutter > 1 and thin > 0.4
    # Where the walls are the edges of coloured areas, so are the outlines of furniture.
    is_furnished |= usual_width == 0 and clutter > 0.1
    gaps, wing = _gaps(walls, floor), _attached(others, walls, floor)
    is_open = clutter + long.sum() > 0.2 and gaps.length >= 0.07 * floor.length

    def place(shape: BaseGeometry) -> str:
        if shape.is_empty:
            return ""
        middle = max(shapely.get_parts(shape), key=shapely.length).centroid
        return f" (see x = {middle.x:.0f}, y = {height_m - middle.y:.0f} m)"

    signs = {
        "furniture or lettering is drawn like the walls": is_furnished,
        "many long lines were left out": len(long) > 5 and long.sum() > 0.22,
        f"the drawing goes on outside them{place(wing)}": wing.length > 0.08 * total,
        f"the outer walls have wide gaps{place(gaps)}": is_open,
        "they enclose no room": floor.area < 5,
        "the outermost rectangle may be a wall or the sheet's frame": found.frame_in_doubt,
    }
    if not any(signs.values()):
        return None
    return (
        "The walls found in this picture need checking: "
        f"{format_list([sign for sign, holds in signs.items() if holds])}. "
        "Correct them in the editor, cb.edit_plan(plan), before you trust the number of beacons."
    )


def _gaps(walls: Floats, floor: BaseGeometry) -> BaseGeometry:
    """The stretches of the floor's outline that have neither a wall nor a door."""
    near = shapely.union_all(shapely.buffer(lines(walls), DOOR_M, quad_segs=2))
    return floor.boundary.difference(near)


def _attached(others: Floats, walls: Floats, floor: BaseGeometry) -> BaseGeometry:
    """The lines that lie outside the floor and are joined to the walls, as a wing would be."""
    is_outside = ~shapely.dwithin(floor, shapely.centroid(lines(others)), 0.5)
    # The axes of a grid are often dashed.
    line = groups(*in_line(others, others, 0.45, 0.02), len(others))
    outer = others[is_outside & (np.bincount(line)[line] < 4)]
    group = connected_groups(np.vstack([outer, walls]), 0.3)
    is_joined = np.isin(group[: len(outer)], group[len(outer) :])
    return shapely.MultiLineString(list(lines(outer[is_joined])) if is_joined.sum() > 5 else [])
