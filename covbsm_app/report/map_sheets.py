"""A large plan cut into sheets on which the beacons' numbers can be read, drawn as SVG."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.floorplan import ENDS
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.plots.figures import COLOURS

if TYPE_CHECKING:
    from covbsm_utils.planning.deployment import Deployment

# More numbers than this cannot be read on one page.
MAX_BEACONS_PER_SHEET = 100


@dataclass(frozen=True)
class MapSheet:
    """A square of a large plan, with its lower left corner and the rows of its beacons."""

    name: str
    corner: Floats
    side: float
    rows: Ints


def split_into_sheets(beacons: pd.DataFrame) -> list[MapSheet]:
    """Split the plan into squares of at most a page of beacons each. Empty if all fit on one."""
    if len(beacons) <= MAX_BEACONS_PER_SHEET:
        return []
    xy = beacons[["x", "y"]].to_numpy()
    low, extent = xy.min(axis=0) - 1, np.ptp(xy, axis=0).max() + 2
    for across in range(2, 200):
        side = extent / across
        squares, square = np.unique((xy - low) // side, axis=0, return_inverse=True)
        if np.bincount(square).max() <= MAX_BEACONS_PER_SHEET:
            break
    return [
        MapSheet(f"{column + 1:.0f}-{row + 1:.0f}", low + squares[n] * side, side, rows)
        for n, (column, row) in enumerate(squares)
        for rows in [np.flatnonzero(square == n)]
    ]


def sheet_svgs(deployment: "Deployment", sheets: list[MapSheet]) -> Iterator[str]:
    """Each sheet as SVG. matplotlib would take minutes over thousands of numbers."""
    walls = deployment.model.plan.solid_walls[ENDS].to_numpy().reshape(-1, 2, 2)
    tree = shapely.STRtree(shapely.linestrings(walls))
    xy = deployment.beacons[["x", "y"]].to_numpy()
    is_installed = deployment.beacons["id"].isin(deployment.installed).to_numpy()
    rooms = deployment.model.plan.rooms.query("name != ''")
    names, facing = rooms["name"].to_numpy(), np.radians(deployment.mounting["facing"].to_numpy())
    middles = shapely.get_coordinates(shapely.point_on_surface(rooms["geometry"].to_numpy()))
    # A beacon on a wall is drawn just touching it, from its own side.
    shifts = np.nan_to_num(5 * np.column_stack([np.cos(facing), -np.sin(facing)]))
    for sheet in sheets:
        low, side = sheet.corner - 0.05 * sheet.side, 1.1 * sheet.side
        frame = shapely.box(*low, *low + side)
        top_left, scale = np.array([low[0], low[1] + side]), np.array([1000, -1000]) / side
        in_frame = shapely.contains_xy(frame, *middles.T)
        outline = deployment.model.plan.area.boundary.intersection(frame)
        layers = {"#aaa": outline, "#222": tree.geometries[tree.query(frame)]}
        shapes = [
            f'<path stroke="{colour}" d="{svg_path(lines, top_left, scale)}"/>'
            for colour, lines in layers.items()
        ]
        for axis, name in enumerate("xy"):
            for tick in MaxNLocator(6).tick_values(low[axis], low[axis] + side):
                at = (tick - top_left[axis]) * scale[axis]
                x, y, line = (0, at, "h1000") if axis else (at, 1000, "v-1000")
                shapes += [
                    f'<path stroke="#9cf" stroke-width=".5" d="M{x:.1f} {y:.1f}{line}"/>',
                    f'<text class="axis" x="{x + 4:.0f}" y="{y - 4:.0f}">'
                    f"{name} = {tick:.10g} m</text>",
                ]
        for name, (x, y) in zip(
            names[in_frame], (middles[in_frame] - top_left) * scale, strict=True
        ):
            shapes.append(f'<text class="room" x="{x:.0f}" y="{y:.0f}">{escape(name)}</text>')
        placed = (xy[sheet.rows] - top_left) * scale + shifts[sheet.rows]
        for row, (x, y) in zip(sheet.rows, placed, strict=True):
            colour = "black" if is_installed[row] else COLOURS["red"]
            shapes += [
                f'<circle cx="{x:.1f}" cy="{y:.1f}" r="5" fill="{colour}"/>',
                f'<text x="{x + 6:.0f}" y="{y - 5:.0f}">{row + 1}</text>',
            ]
        yield f'<svg viewBox="0 0 1000 1000" role="img">{"".join(shapes)}</svg>'


def svg_path(lines: BaseGeometry | NDArray[np.object_], top_left: Floats, scale: Floats) -> str:
    """Shapely lines as the ``d`` of an SVG path, measured from `top_left`."""
    xy, line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    moves = np.where(np.diff(line, prepend=-1), "M", "L")
    placed = ((xy - top_left) * scale).tolist()
    return "".join(f"{move}{x:.1f} {y:.1f}" for move, (x, y) in zip(moves, placed, strict=True))
