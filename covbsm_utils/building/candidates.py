"""Candidate sites for a building that comes without a list of outlets."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.building.floors import Building, floors_of
from covbsm_utils.building.levels import join_levels
from covbsm_utils.errors import InputError, check_float
from covbsm_utils.geometry import Floats, grid_points
from covbsm_utils.progress import progress

MAX_SAMPLES = 5_000_000
_OFF_FACE_M = 0.1
# Walls are sampled more finely than the spacing, so that thinning has a choice.
_SAMPLES_PER_SPACING = 3


@progress("Finding sites")
def wall_sites(plan: FloorPlan | Building, spacing: float = 3.0) -> pd.DataFrame:
    """Make sites along both sides of the walls, for a building without a list of outlets.

    They lie 10 cm off the wall's face, inside the area. The area's own outline counts as a wall,
    so a plan without walls has sites too.

    Args:
        plan: A `FloorPlan`, or a `Building`, whose sites also get a level.
        spacing: Roughly how far apart the sites are, in metres.

    Returns:
        A table of id, x and y, for `deploy`.

    Example:
        >>> import covbsm_utils as cb
        >>> list(cb.wall_sites(cb.example_plan(), spacing=5)["id"][:3])
        ['W1', 'W2', 'W3']
    """
    spacing = check_float("The spacing", spacing, 0.1)
    return _on_every_floor(plan, "W", lambda floor: _along_walls(floor, spacing))


def _along_walls(plan: FloorPlan, spacing: float) -> Floats:
    # Worked out near the origin and rounded, so that a shifted plan gives the same sites.
    origin = np.array(plan.area.bounds[:2])
    area = shapely.transform(plan.area, lambda xy: (xy - origin).round(6))
    shapely.prepare(area)
    walls = plan.solid_walls
    ends = (walls[ENDS].to_numpy(float) - np.tile(origin, 2)).round(6)
    usual = {name: m.thickness_m for name, m in plan.snapshot().materials.items()}
    half = walls["thickness"].fillna(walls["material"].map(usual)).to_numpy(float) / 2
    corners, ring = shapely.get_coordinates(
        shapely.get_rings(shapely.get_parts(area)), return_index=True
    )
    outline = np.hstack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]]
    offsets = np.append(half, np.zeros(len(outline))) + _OFF_FACE_M
    xy, normals = _beside(np.vstack([ends, outline]), offsets, spacing / _SAMPLES_PER_SPACING)
    free = shapely.contains_xy(area, *xy.T)
    lines = shapely.linestrings(ends.reshape(-1, 2, 2))
    near = shapely.STRtree(shapely.points(xy))
    free[near.query(lines, "dwithin", half + _OFF_FACE_M / 2)[1]] = False
    xy, normals = xy[free], normals[free]
    return xy[_thinned(xy, normals, spacing)] + origin


@progress("Finding sites")
def ceiling_sites(
    plan: FloorPlan | Building, spacing: float = 3.0, height: float | None = None
) -> pd.DataFrame:
    """Make sites on a square grid over the area, for a building without a list of outlets.

    A corridor or a room that the grid misses gets sites of its own.

    Args:
        plan: A `FloorPlan`, or a `Building`, whose sites also get a level.
        spacing: The distance between neighbouring sites, in metres.
        height: The ceiling's height in metres. By default, the radio's `beacon_height` is used.

    Returns:
        A table of id, x, y and, with a `height`, z, for `deploy`.

    Example:
        >>> import covbsm_utils as cb
        >>> cb.ceiling_sites(cb.example_plan(), spacing=4, height=2.8).head(1)
           id    x    y    z
        0  C1  2.0  2.0  2.8
    """
    spacing = check_float("The spacing", spacing, 0.1)
    sites = _on_every_floor(plan, "C", lambda floor: _on_grid(floor, spacing))
    if height is not None:
        sites.insert(3, "z", check_float("The height", height, 0, 100))
    return sites


def _on_grid(plan: FloorPlan, spacing: float) -> Floats:
    xy = grid_points(plan.area, spacing)
    finer = grid_points(plan.area, spacing / _SAMPLES_PER_SPACING)
    if len(xy):
        finer = finer[KDTree(xy).query(finer)[0] > 0.99 * spacing]
    return np.vstack([xy, finer[_thinned(finer, np.zeros_like(finer), spacing)]])


def _on_every_floor(
    plan: FloorPlan | Building, prefix: str, sites_of: Callable[[FloorPlan], Floats]
) -> pd.DataFrame:
    """The floors' sites, numbered row by row. Each floor has at least one."""
    tables = {}
    for level, floor in floors_of(plan).items():
        if len(xy := sites_of(floor).round(6)) == 0:
            xy = shapely.get_coordinates(floor.area.point_on_surface()).round(6)
        tables[level] = pd.DataFrame(xy[np.lexsort(xy.T)], columns=["x", "y"])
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
