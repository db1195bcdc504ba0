"""Candidate sites for a building that comes without a list of outlets.

Each has a surface to be fixed to, a room to be reached from, and two corners to be measured from.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.building.floors import Building, floors_of
from covbsm_utils.building.levels import join_levels, on_level
from covbsm_utils.building.mounting import ON_WALL_M, describe_positions
from covbsm_utils.building.rooms import Shapes
from covbsm_utils.building.surfaces import WALL, can_be_reached, ceiling_of, wall_surfaces
from covbsm_utils.building.walkable import LEAST_CLEARANCE_M
from covbsm_utils.errors import InputError, check_float, warn
from covbsm_utils.geometry import Bools, Floats, grid_points, to_xyz
from covbsm_utils.progress import progress

MAX_SAMPLES = 5_000_000
_OFF_FACE_M = 0.1
# The usual mounting height, the room that a person needs before a wall, and a ladder's reach.
_USUAL_HEIGHT_M, _TO_STAND_M, _LADDER_M = 2.2, 0.5, 5.0
# A site on the ceiling is this far from the walls and from the ceiling's edge.
_CLEAR_M = ON_WALL_M + 0.05
# A floor this small has no room for any site, and gets one in its middle.
_SMALLEST_FLOOR_M2 = 4.0
# Walls are sampled more finely than the spacing, so that thinning has a choice.
_SAMPLES_PER_SPACING = 3


@progress("Finding sites")
def wall_sites(
    plan: FloorPlan | Building,
    spacing: float = 3.0,
    height: float | None = None,
    *,
    allow_glass: bool = False,
) -> pd.DataFrame:
    """Make sites along both sides of the walls, for a building without a list of outlets.

    They lie 10 cm off the wall's face, inside the area. None is on glass, on a door, in a gap of
    the facade or in a shaft. If the outer walls are not drawn, the area's outline stands for them.

    Args:
        plan: A `FloorPlan`, or a `Building`, whose sites also get a level.
        spacing: Roughly how far apart the sites are, in metres.
        height: Their height in metres. By default, the radio's `beacon_height` is used.
        allow_glass: Whether glass and doors get sites too.

    Returns:
        A table of id, x, y and, with a `height`, z, for `deploy`.

    Example:
        >>> import covbsm_utils as cb
        >>> list(cb.wall_sites(cb.example_plan(), spacing=5)["id"][:3])
        ['W1', 'W2', 'W3']
    """
    spacing = check_float("The spacing", spacing, 0.1)
    heights = dict.fromkeys(floors_of(plan), _checked(height))
    z = _USUAL_HEIGHT_M if height is None else height
    return _on_every_floor(
        plan, "W", heights, lambda _, floor: _along_walls(floor, spacing, z, allow_glass)
    )


def _along_walls(plan: FloorPlan, spacing: float, z: float, allow_glass: bool) -> Floats:
    # Worked out near the origin and rounded, so that a shifted plan gives the same sites.
    origin = np.array(plan.area.bounds[:2])
    area = shapely.transform(plan.area, lambda xy: (xy - origin).round(6))
    shapely.prepare(area)
    walls = wall_surfaces(plan)
    ends = (walls[ENDS].to_numpy(float) - np.tile(origin, 2)).round(6)
    lines, half = shapely.linestrings(ends.reshape(-1, 2, 2)), walls["thickness"].to_numpy() / 2
    is_allowed = (walls["kind"] == WALL).to_numpy() | allow_glass
    holds = is_allowed & ((walls["bottom"] <= z) & (z <= walls["top"])).to_numpy()
    xy, normals = _beside(ends[holds], half[holds] + _OFF_FACE_M, spacing / _SAMPLES_PER_SPACING)
    standing = xy + (_TO_STAND_M - _OFF_FACE_M) * normals
    free = shapely.contains_xy(area, *xy.T) & shapely.contains_xy(area, *standing.T)
    free &= _clear_of(xy, lines, half + np.where(is_allowed, _OFF_FACE_M / 2, 2.1 * _OFF_FACE_M))
    free &= _clear_of(standing, lines, half + LEAST_CLEARANCE_M)
    free[free] = can_be_reached(plan, standing[free] + origin)
    free[free] = can_be_reached(plan, xy[free] + origin)
    xy, normals = xy[free], normals[free]
    return xy[_thinned(xy, normals, spacing)] + origin


@progress("Finding sites")
def ceiling_sites(
    plan: FloorPlan | Building, spacing: float = 3.0, height: float | None = None
) -> pd.DataFrame:
    """Make sites on a square grid over the area, for a building without a list of outlets.

    A corridor or a room that the grid misses gets sites of its own. None is against a wall, in a
    shaft, or under an opening in the floor above.

    Args:
        plan: A `FloorPlan`, or a `Building`, whose sites also get a level.
        spacing: The distance between neighbouring sites, in metres.
        height: The ceiling's height in metres. By default, the storey's height less the slab, or
            the top of a lone floor's walls. If the plan has neither, the radio's `beacon_height`.

    Returns:
        A table of id, x, y and, if the height is known, z, for `deploy`.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.ceiling_sites(cb.example_plan(), spacing=4, height=2.8).head(1)
           id    x    y    z
        0  C1  2.0  2.0  2.8
    """
    spacing = check_float("The spacing", spacing, 0.1)
    ceilings = {level: ceiling_of(plan, level) for level in floors_of(plan)}
    heights = {level: own.height_m for level, own in ceilings.items()}
    if height is not None:
        heights = dict.fromkeys(ceilings, _checked(height))
    for level, height_m in heights.items():
        if height is None and height_m > _LADDER_M:
            warn(on_level(level, f"The ceiling is {height_m:g} m high, and needs a work platform."))
    return _on_every_floor(
        plan, "C", heights, lambda level, floor: _on_grid(floor, spacing, ceilings[level].holes)
    )


def _on_grid(plan: FloorPlan, spacing: float, holes: BaseGeometry) -> Floats:
    xy = _under_ceiling(plan, grid_points(plan.area, spacing), holes)
    finer = grid_points(plan.area, spacing / _SAMPLES_PER_SPACING)
    if len(xy):
        finer = finer[KDTree(xy).query(finer)[0] > 0.99 * spacing]
    finer = _under_ceiling(plan, finer, holes)
    return np.vstack([xy, finer[_thinned(finer, np.zeros_like(finer), spacing)]])


def _under_ceiling(plan: FloorPlan, xy: Floats, holes: BaseGeometry) -> Floats:
    """The points that have a ceiling and can be reached, moved clear of the walls."""
    walls, xy = wall_surfaces(plan), xy.copy()
    lines, clear_m = walls["line"].to_numpy(), walls["thickness"].to_numpy() / 2 + _CLEAR_M
    tree = shapely.STRtree(lines)
    # Twice, for a point in a corner.
    for _ in range(2):
        rows = np.flatnonzero(~_clear_of(xy, lines, clear_m - 0.01))
        points = shapely.points(xy[rows])
        wall = tree.nearest(points)
        foot = shapely.get_coordinates(shapely.shortest_line(lines[wall], points))[::2]
        away = (xy[rows] - foot).round(6)
        xy[rows] = foot + away * (clear_m[wall] / np.maximum(np.hypot(*away.T), 1e-9))[:, None]
    xy = xy[_clear_of(xy, lines, clear_m - 0.02) & shapely.contains_xy(plan.area, *xy.T)]
    xy = xy[~shapely.dwithin(holes, shapely.points(xy), _CLEAR_M)]
    return xy[can_be_reached(plan, xy)]


def _clear_of(xy: Floats, lines: Shapes, distance_m: Floats) -> Bools:
    """Which points are further from every line than that line's distance."""
    is_clear = np.ones(len(xy), bool)
    is_clear[shapely.STRtree(shapely.points(xy)).query(lines, "dwithin", distance_m)[1]] = False
    return is_clear


def _checked(height: float | None) -> float:
    return np.nan if height is None else check_float("The height", height, 0, 100)


def _on_every_floor(
    plan: FloorPlan | Building,
    prefix: str,
    heights: Mapping[str, float],
    sites_of: Callable[[str, FloorPlan], Floats],
) -> pd.DataFrame:
    """The floors' sites, numbered row by row. A height may be NaN."""
    tables = {}
    for level, floor in floors_of(plan).items():
        xy, z = sites_of(level, floor).round(6), heights[level]
        if len(xy) == 0 and floor.area.area > _SMALLEST_FLOOR_M2:
            kind = "wall that is not glass or a door" if prefix == "W" else "ceiling"
            remedy = "Allow glass (--allow-glass), or use" if prefix == "W" else "Use"
            raise InputError(
                on_level(level, f"There is no {kind} to mount on. {remedy} other sites.")
            )
        if len(xy) == 0:
            xy = shapely.get_coordinates(floor.area.point_on_surface()).round(6)
        described = describe_positions(floor, to_xyz(xy, _USUAL_HEIGHT_M if np.isnan(z) else z))
        # In a hall without corners, such as a round one, the report has only coordinates to give.
        if (is_measured := described["corner_2"].to_numpy() != "").mean() > 0.8:
            xy = xy[is_measured]
        table = pd.DataFrame(xy[np.lexsort(xy.T)], columns=["x", "y"])
        tables[level] = table if np.isnan(z) else table.assign(z=z)
    sites = join_levels(tables)
    sites.insert(0, "id", [f"{prefix}{n + 1}" for n in range(len(sites))])
    return sites


def _beside(ends: Floats, offsets: Floats, step: float) -> tuple[Floats, Floats]:
    """Points on both sides of each segment, long segments first, and the way each faces."""
    along = ends[:, 2:] - ends[:, :2]
    lengths = np.hypot(*along.T).round(6)
    counts = np.ceil(lengths / step)
    if 2 * counts.sum() > MAX_SAMPLES:
        raise InputError(
            f"The plan has {lengths.sum() / 1000:,.0f} km of walls, too much for sites this close. "
            "Use a larger spacing, or check the plan's units."
        )
    order = np.argsort(-lengths, kind="stable")
    repeats = counts[order].astype(int)
    wall = np.repeat(order, repeats)
    rank = np.arange(len(wall)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    on_line = ends[wall, :2] + along[wall] * ((rank + 0.5) / counts[wall])[:, None]
    left = along[wall, ::-1] * [-1, 1] / lengths[wall, None]
    normals = np.stack([left, -left], axis=1)
    xy = on_line[:, None] + normals * offsets[wall, None, None]
    return xy.reshape(-1, 2), normals.reshape(-1, 2)


def _thinned(xy: Floats, normals: Floats, spacing: float) -> list[int]:
    """Rows that keep their distance, taken in order. Sites back to back are in different rooms."""
    tree = KDTree(xy)
    free = np.ones(len(xy), bool)
    kept = []
    for row in range(len(xy)):
        if free[row]:
            kept.append(row)
            near = np.array(tree.query_ball_point(xy[row], 0.77 * spacing))
            apart = xy[near] - xy[row]
            behind = (apart @ normals[row] < -1e-6) | ((apart * normals[near]).sum(axis=1) > 1e-6)
            same_way = normals[near] @ normals[row] > 0.5
            free[near[same_way | ~behind]] = False
    return kept
