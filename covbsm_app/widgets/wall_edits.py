"""Erase walls, draw them and change their material. Each edit gives a new plan."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.area import infer_area
from covbsm_utils.building.floorplan import ENDS, FloorPlan, with_changes
from covbsm_utils.building.materials import Material, find_material
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats, Polygons, Positions, to_polygon, to_xyz

# A point x, y; a box x1, y1, x2, y2; the corners of an outline; or shapely polygons.
Place: TypeAlias = Positions | Polygons
_NO_OUTLINE = "That encloses nothing. It takes a box with some width, or three or more corners."
# A new wall replaces those that lie this close beside it, and at no more than this angle to it.
_SAME_WALL_M = 0.1
_SAME_WALL_DEG = 10
# A material that is usually thinner than this is a pane or a panel, and not a wall's whole depth.
_PANEL_M = 0.05
_JOINED_M = 0.3
_SHORTEST_M = 1e-5


def erase(plan: FloorPlan, where: BaseGeometry, reach_m: float) -> FloorPlan:
    """The plan without the wall nearest to a point, or the parts of walls within a polygon."""
    return with_changes(plan, walls=_choose(plan.walls, where, reach_m)[1])


def set_material(
    plan: FloorPlan, where: BaseGeometry, reach_m: float, name: str, material: Material
) -> FloorPlan:
    """The plan with another material for the walls that `erase` would remove."""
    chosen, others = _choose(plan.walls, where, reach_m)
    walls = pd.concat([others, with_material(chosen, name, material)]).sort_index(kind="stable")
    return with_changes(plan, walls=walls, materials=plan.materials | {name: material})


def with_material(walls: pd.DataFrame, name: str, material: Material) -> pd.DataFrame:
    """The same walls of another material."""
    walls = walls.assign(material=name)
    return walls.assign(thickness=np.nan) if material.thickness_m < _PANEL_M else walls


def draw(plan: FloorPlan, corners: Floats, name: str, material: Material) -> FloorPlan:
    """The plan with a wall from each corner to the next, in place of any that is already there."""
    new = np.hstack([corners[:-1], corners[1:]])
    new = new[np.hypot(*(new[:, 2:] - new[:, :2]).T) > _SHORTEST_M]
    if len(new) == 0:
        raise InputError("A wall needs two ends that are apart.")
    walls = plan.walls
    for ends in new:
        row = pd.DataFrame([ends], columns=ENDS).assign(material=name)
        walls = pd.concat([split_along(walls, ends, _SAME_WALL_M)[1], row], ignore_index=True)
    return with_changes(plan, walls=walls, materials=plan.materials | {name: material})


def split_along(
    walls: pd.DataFrame, ends: Floats, reach_m: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The parts of walls that run along the line x1, y1, x2, y2, and the rest."""
    steps = walls[ENDS[2:]].to_numpy() - walls[ENDS[:2]].to_numpy()
    turn = np.arctan2(steps[:, 1], steps[:, 0]) - np.arctan2(*(ends[2:] - ends[:2])[::-1])
    is_parallel = np.abs(np.sin(turn)) < np.sin(np.radians(_SAME_WALL_DEG))
    strip = shapely.LineString(ends.reshape(2, 2)).buffer(reach_m, cap_style="flat")
    along, beside = split(walls[is_parallel], strip)
    return along, pd.concat([walls[~is_parallel], beside]).sort_index(kind="stable")


def snapped(plan: FloorPlan, points: Floats, reach_m: float) -> Floats:
    """Each point moved to the nearest wall's end within reach, or else onto the nearest wall."""
    ends = shapely.points(plan.walls[ENDS].to_numpy().reshape(-1, 2))
    result = points.copy()
    for targets in (lines_of(plan.walls), ends) if reach_m > 0 else ():
        places = shapely.points(points)
        near, target = shapely.STRtree(targets).query_nearest(places, reach_m, all_matches=False)
        ways = shapely.shortest_line(targets[target], places[near])
        result[near] = shapely.get_coordinates(ways)[::2]
    return result


def split(walls: pd.DataFrame, region: BaseGeometry) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The parts of walls that lie within a polygon, and the rest. Each keeps its wall's index."""
    lines = lines_of(walls)
    shapely.prepare(region)
    is_inside = shapely.covers(region, lines)
    is_cut = shapely.intersects(region, lines) & ~is_inside

    def with_pieces(whole: pd.DataFrame, cut: NDArray[np.object_]) -> pd.DataFrame:
        parts, row = shapely.get_parts(cut, return_index=True)
        keep = shapely.length(parts) > _SHORTEST_M
        pieces = walls[is_cut].iloc[row[keep]].copy()
        ends = [shapely.get_coordinates(shapely.get_point(parts[keep], end)) for end in (0, -1)]
        pieces[ENDS] = np.hstack(ends)
        return pd.concat([whole, pieces]).sort_index(kind="stable")

    return (
        with_pieces(walls[is_inside], shapely.intersection(lines[is_cut], region)),
        with_pieces(walls[~is_inside & ~is_cut], shapely.difference(lines[is_cut], region)),
    )


def enclosed_area(walls: pd.DataFrame) -> BaseGeometry | None:
    """The floor that the walls enclose, if they enclose any."""
    area = infer_area(walls[ENDS].to_numpy()) if len(walls) else shapely.Polygon()
    return area if area.area > 1e-6 else None


def area_is_inferred(plan: FloorPlan) -> bool:
    """Whether the area is what the walls enclose, so that nobody gave it."""
    area = enclosed_area(plan.walls)
    return area is not None and area.symmetric_difference(plan.area).area < 1e-3 * area.area


def is_walled(area: BaseGeometry, walls: pd.DataFrame) -> bool:
    """Whether there are walls all around an area, but for a door or two."""
    near = shapely.multilinestrings(lines_of(walls)).buffer(_JOINED_M)
    return bool(area.boundary.difference(near).length < 0.1 * area.length)


def joined_to(walls: pd.DataFrame, region: BaseGeometry) -> pd.DataFrame:
    """The walls that reach into a polygon, and all those that are joined to them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if walls.empty:
        return walls
    lines = lines_of(walls)
    pairs = shapely.STRtree(lines).query(lines, "dwithin", _JOINED_M)
    links = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(len(lines),) * 2)
    group = connected_components(links, directed=False)[1]
    return walls[np.isin(group, group[shapely.intersects(region, lines)])]


def length_m(walls: pd.DataFrame) -> float:
    """The length of all of the walls together."""
    return float(shapely.length(lines_of(walls)).sum())


def point_or_outline(where: Place) -> BaseGeometry:
    """A place as a shapely point or polygon."""
    if isinstance(where, shapely.Point):
        return where
    parts = where if isinstance(where, list | tuple) else [where]
    if not any(isinstance(part, BaseGeometry) for part in parts):
        is_box = np.shape(np.asarray(where, object)) == (4,)
        xy = to_xyz([where[:2], where[2:]] if is_box else where, 0, "corners")[:, :2]
        if len(xy) == 1:
            return shapely.Point(xy[0])
        where = shapely.box(*xy.ravel()) if is_box else shapely.Polygon(xy if len(xy) > 2 else None)
    if (polygon := to_polygon(where, "outline")).is_empty:
        raise InputError(_NO_OUTLINE)
    return polygon


def outline(where: Place) -> BaseGeometry:
    """A place as a shapely polygon."""
    if isinstance(shape := point_or_outline(where), shapely.Point):
        raise InputError(_NO_OUTLINE)
    return shape


def named_material(value: Any, own: Mapping[str, Material]) -> tuple[str, Material]:
    """The name and the meaning of a material that is given by its name or as a loss in dB."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise InputError(f"Give the material as a name or a loss in dB, not {value!r}.")
    return find_material(value, own)


def _choose(
    walls: pd.DataFrame, where: BaseGeometry, reach_m: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The wall nearest to a point or the parts within a polygon, and then the others."""
    if where.geom_type != "Point":
        chosen, others = split(walls, where)
        if chosen.empty:
            raise InputError("There is no wall in that box or outline.")
        return chosen, others
    distance = shapely.distance(lines_of(walls), where)
    if not (distance <= reach_m).any():
        raise InputError(f"There is no wall at ({where.x:.2f}, {where.y:.2f}) m.")
    is_chosen = np.arange(len(walls)) == distance.argmin()
    return walls[is_chosen], walls[~is_chosen]


def lines_of(walls: pd.DataFrame) -> NDArray[np.object_]:
    """Each wall as a shapely line."""
    return shapely.linestrings(walls[ENDS].to_numpy(float).reshape(-1, 2, 2))
