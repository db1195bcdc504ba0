"""What a beacon can be fixed to, and which rooms an installer can get into."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.building.floors import Place, as_building
from covbsm_utils.building.materials import MATERIALS, Material
from covbsm_utils.building.rooms import Shapes, room_at
from covbsm_utils.building.walkable import main_direction, stops_people
from covbsm_utils.geometry import Bools, Floats

WALL, GLASS, DOORWAY = "wall", "glass", "doorway"
_GLASS_NAME = re.compile(r"(?<!fib[er]{2})glas|glaz|window|fenster|vitr", re.IGNORECASE)
_DOOR_NAME = re.compile(r"(?<!in)(?<!out)door", re.IGNORECASE)
_SHAFT_NAME = re.compile(
    r"(lift|elevator|elev|aufzug|ascenseur|ascensor|电梯|\w*(shaft|schacht)|riser|duct|void)s?"
    r"( ?(shaft|schacht|well|car))?\W*(\w|\w?\d+)?",
    re.IGNORECASE,
)
_USUAL_WALL_M, _USUAL_SLAB_M = 0.1, 0.2
# The area's edge is a drawn wall if it is this near to one.
_ALONG_WALL_M = 0.5
_LARGEST_SHAFT_M2, _NARROWEST_DOOR_M = 12.0, 0.4
# If more of the floor than this is in small rooms without a door, the plan just shows no doors.
_MOST_SHAFTS = 0.15


class Ceiling(NamedTuple):
    """A floor's ceiling: its height in metres, or NaN if that is not known, and its holes."""

    height_m: float = np.nan
    holes: BaseGeometry = shapely.Polygon()


def ceiling_of(plan: Place, level: str) -> Ceiling:
    """The underside of the slab above. A lone floor has only the tops of its walls to go by."""
    building = as_building(plan)
    if level == "":
        tops = building.floors[level].snapshot().walls["top"]
        top_m = float(tops.quantile(0.75, interpolation="higher")) if len(tops) else np.nan
        return Ceiling(top_m if 2 <= top_m < np.inf else np.nan)
    levels = list(building.floors)
    if level == levels[-1]:
        return Ceiling(round(building.heights[level] - _USUAL_SLAB_M, 3))
    above = levels[levels.index(level) + 1]
    slab_m = min(building.slabs[above].thickness_m or _USUAL_SLAB_M, building.heights[level] / 4)
    return Ceiling(round(building.heights[level] - slab_m, 3), building.openings[above])


def wall_surfaces(plan: FloorPlan) -> pd.DataFrame:
    """The walls, each with a thickness, a `line`, and a `kind`: WALL, GLASS or DOORWAY.

    If the outer walls are not drawn, the area's outline stands for them. If they are, a gap in
    them is a window or a gate.
    """
    walls = _drawn_walls(plan := plan.snapshot())
    sides = _undrawn_sides(plan.area, walls["line"].to_numpy())
    walls = _with_columns_as_points(walls)
    if len(sides) == 0:
        return walls
    outer = pd.DataFrame(shapely.get_coordinates(sides).reshape(-1, 4), columns=ENDS)
    outer = outer.assign(thickness=_USUAL_WALL_M, bottom=0.0, top=np.inf, kind=WALL, line=sides)
    return pd.concat([walls[list(outer)], outer], ignore_index=True) if len(walls) else outer


def _with_columns_as_points(walls: pd.DataFrame) -> pd.DataFrame:
    """A column is drawn as two crossed walls. Shortened, their faces are the column's own."""
    ends = walls[ENDS].to_numpy(float, copy=True)
    middle, along = (ends[:, :2] + ends[:, 2:]) / 2, (ends[:, 2:] - ends[:, :2]) / 2
    length_m, thickness_m = 2 * np.hypot(*along.T), walls["thickness"].to_numpy()
    short = np.flatnonzero(length_m < 2 * thickness_m)
    one, other = short[KDTree(middle[short]).query_pairs(0.01, output_type="ndarray")].T
    is_cross = (
        np.abs((along[one] * along[other]).sum(axis=1)) < length_m[one] * length_m[other] / 40
    )
    rows = np.r_[one[is_cross], other[is_cross]]
    share = np.maximum(1 - thickness_m[rows] / length_m[rows], 0.01)[:, None]
    ends[rows] = np.hstack([middle[rows] - share * along[rows], middle[rows] + share * along[rows]])
    lines = shapely.linestrings(ends.reshape(-1, 2, 2))
    return walls.assign(**dict(zip(ENDS, ends.T, strict=True)), line=lines)


def can_be_reached(plan: FloorPlan, xy: Floats) -> Bools:
    """Which points are in a room, and not in a shaft, a wall's cavity or a corner outdoors."""
    plan = plan.snapshot()
    if plan.rooms.empty:
        return np.ones(len(xy), bool)
    rooms, names = plan.rooms["geometry"].to_numpy(), plan.rooms["name"]
    walls, size_m2 = _drawn_walls(plan), shapely.area(rooms)
    is_shaft = (names == "").to_numpy() & (size_m2 < _LARGEST_SHAFT_M2)
    open_m = _open_lengths_m(rooms[is_shaft], walls[stops_people(plan)])
    is_shaft[is_shaft] = open_m < _NARROWEST_DOOR_M
    doors = walls.loc[walls["kind"] == DOORWAY, "line"].to_numpy()
    is_shaft[shapely.STRtree(rooms).query(doors, "dwithin", _USUAL_WALL_M)[1]] = False
    is_shaft &= size_m2[is_shaft].sum() < _MOST_SHAFTS * size_m2.sum()
    is_shaft |= np.array([bool(_SHAFT_NAME.fullmatch(name)) for name in names])
    lines, points = walls["line"].to_numpy(), shapely.points(xy)
    corners = _outer_corners(plan.area, lines)
    # A gap that opens on to such a corner is no better than the corner, but behind a wall is.
    near = np.flatnonzero(is_outdoors := shapely.dwithin(corners, points, _ALONG_WALL_M))
    ways = shapely.shortest_line(points[near], corners)
    is_outdoors[near[shapely.STRtree(lines).query(ways, "dwithin", 0.01)[0]]] = False
    return np.append(~is_shaft, False)[room_at(plan.rooms, xy, 0.05)] & ~is_outdoors


def _outer_corners(area: BaseGeometry, walls: Shapes) -> BaseGeometry:
    """An inferred area may cut across an inner corner of the facade, and gain a triangle outdoors.

    Its long side has no wall, and is oblique to the walls at its ends, which meet in the corner.
    """
    tree, triangles = shapely.STRtree(walls), []
    sides = _sides(shapely.get_exterior_ring(shapely.get_parts(area)))
    middles = shapely.line_interpolate_point(sides, 0.5, normalized=True)
    for side in np.delete(sides, tree.query(middles, "dwithin", _ALONG_WALL_M)[0]):
        near = walls[tree.query(side.boundary, "dwithin", _ALONG_WALL_M)]
        angle = main_direction(shapely.get_coordinates(near).reshape(-1, 2, 2))
        along, (start, end) = np.array([np.cos(angle), np.sin(angle)]), np.array(side.coords)
        leg = along * ((end - start) @ along)
        for corner in (start + leg, end - leg):
            probes = shapely.points([corner, (corner + start) / 2, (corner + end) / 2])
            if len(set(tree.query(probes, "dwithin", 2 * _ALONG_WALL_M)[0])) == len(probes):
                triangles.append(shapely.MultiPoint([start, corner, end]).convex_hull)
    return shapely.union_all([shapely.Polygon(), *triangles])


def _open_lengths_m(rooms: Shapes, walls: pd.DataFrame) -> Floats:
    """How much of each room's outline has no wall on it."""
    tree, reach_m = shapely.STRtree(walls["line"]), walls["thickness"].to_numpy() / 2 + 0.05
    lengths_m = []
    for room in rooms:
        near = tree.query(room, "dwithin", reach_m.max(initial=0))
        bodies = shapely.buffer(tree.geometries[near], reach_m[near], quad_segs=2)
        lengths_m.append((room.boundary - shapely.union_all(bodies)).length)
    return np.array(lengths_m)


def _drawn_walls(plan: FloorPlan) -> pd.DataFrame:
    names = plan.walls["material"]
    usual_m = {name: m.thickness_m or _USUAL_WALL_M for name, m in plan.materials.items()}
    return plan.walls.assign(
        thickness=plan.walls["thickness"].fillna(names.map(usual_m)).astype(float),
        kind=names.map({name: _kind(name, m) for name, m in plan.materials.items()}),
        line=shapely.linestrings(plan.walls[ENDS].to_numpy(float).reshape(-1, 2, 2)),
    )


def _kind(name: str, material: Material) -> str:
    if material.is_air or _DOOR_NAME.search(name):
        return DOORWAY
    glass = MATERIALS["glass"].layers[0].permittivity
    has_pane = any(layer.permittivity == glass for layer in material.layers[:1])
    return GLASS if has_pane or _GLASS_NAME.search(name) else WALL


def _undrawn_sides(area: BaseGeometry, walls: Shapes) -> Shapes:
    """Centre lines for the sides of the area that have no wall; none if most of them have one."""
    grown = shapely.buffer(shapely.get_parts(area), _USUAL_WALL_M / 2, join_style="mitre")
    sides = _sides(shapely.get_exterior_ring(shapely.get_parts(grown)))
    shares = np.linspace(0.05, 0.95, 10)
    probes = shapely.line_interpolate_point(sides[:, None], shares, normalized=True).ravel()
    near = shapely.STRtree(walls).query(probes, "dwithin", _ALONG_WALL_M)[0]
    drawn = np.bincount(np.unique(near) // len(shares), minlength=len(sides)) / len(shares)
    is_mostly_drawn = np.average(drawn, weights=shapely.length(sides)) > 0.4
    return sides[(drawn <= 0.5) & ~is_mostly_drawn]


def _sides(lines: BaseGeometry | Shapes) -> Shapes:
    xy, line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    ends = np.stack([xy[:-1], xy[1:]], axis=1)[line[:-1] == line[1:]]
    return np.asarray(shapely.linestrings(ends))
