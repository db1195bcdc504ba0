"""Where a person can walk: a grid of points, joined wherever no wall lies between them."""

import math
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.floorplan import ENDS, FloorPlan
from covbsm_utils.geometry import Bools, Floats, Ints

# Together these find every door that is wider than 0.65 m, and no gap narrower than 0.4 m.
STEP_M, LEAST_CLEARANCE_M = 0.25, 0.2
# A wall that is further away than this does not bother anybody.
ROOMY_M = 1.5
# A floor with more cells than this gets a coarser grid, which misses some doors.
MAX_CELLS = 400_000
# What a step through a wall, or too close to one, counts for. It takes two or three to cross.
_BLOCKED_STEP_M = 20.0


def stops_people(plan: FloorPlan) -> Bools:
    """Which of the plan's walls stop people. They pass under lintels and open any door."""
    plan = plan.snapshot()
    walls = plan.solid_walls
    walls = walls[(walls["bottom"] < 1.5) & ~walls["material"].str.contains(r"(?i)(?<!in)door")]
    return plan.walls.index.isin(walls.index)


def barriers(plan: FloorPlan) -> NDArray[np.object_]:
    """The walls that stop people, as shapely lines."""
    walls = plan.snapshot().walls[stops_people(plan)]
    return shapely.linestrings(walls[ENDS].to_numpy(float).reshape(-1, 2, 2))


def main_direction(ends: Floats) -> float:
    """The angle in radians that most of these (n, 2, 2) segments run along, or across."""
    dx, dy = (ends[:, 1] - ends[:, 0]).T
    return round(float(np.angle(np.hypot(dx, dy) @ np.exp(4j * np.arctan2(dy, dx)))) / 4, 3)


class WalkGrid:
    """A grid over `area`, a part of the plan's floor, with its rows along the walls.

    It has coordinates of its own, in metres, which `to_grid` and `to_plan` convert. The edge of
    the area stops people as a wall does.

    Attributes:
        cells: The x and y of every cell, inside the area or not.
        clearance_m: Each cell's distance from the nearest wall, up to `ROOMY_M`.
        is_free: Whether a person can stand in each cell.
        steps: Rows of two neighbouring cells.
        is_open: Whether a person can take each of the `steps`.
        walls: A search tree of the walls.
        wall_points: A search tree of points close together along the walls.
    """

    def __init__(self, plan: FloorPlan, area: BaseGeometry) -> None:
        lines = barriers(plan)
        lines = lines[shapely.intersects(area.envelope, lines)]
        ends = _segments(np.array([*lines, *shapely.get_rings(shapely.get_parts(area))]))
        # Rounded, so that the same plan far from the origin gives the same grid.
        self._origin = np.array(area.bounds[:2])
        angle = main_direction((ends - self._origin).round(5))
        cos, sin = math.cos(angle), math.sin(angle)
        self._turn = np.array([[cos, -sin], [sin, cos]])
        ends, area = self.to_grid(ends), shapely.transform(area, self.to_grid)
        # Rounding makes one point of corners that are nearly the same.
        ends = ends[(ends[:, 0] != ends[:, 1]).any(axis=1)]
        self.walls = shapely.STRtree(shapely.linestrings(ends))

        low, high = np.reshape(area.bounds, (2, 2))
        self.step_m = max(STEP_M, math.sqrt((high - low).prod() / MAX_CELLS))
        columns, rows = np.maximum(np.ceil(((high - low) / self.step_m).round(6)), 1).astype(int)
        first = low + self.step_m / 2
        self.cells = first + self.step_m * np.mgrid[:columns, :rows].reshape(2, -1).T
        samples = shapely.get_coordinates(
            shapely.segmentize(self.walls.geometries, self.step_m / 2)
        )
        self.wall_points = _tree(samples)
        clearance_m = self.wall_points.query(self.cells, distance_upper_bound=ROOMY_M)[0]
        self.clearance_m = np.minimum(clearance_m, ROOMY_M).round(4)
        self.is_free = shapely.contains_xy(area, *self.cells.T)
        self.is_free &= self.clearance_m >= LEAST_CLEARANCE_M
        self.steps, is_cut = _steps((ends - first) / self.step_m, columns, rows)
        self.is_open = ~is_cut & self.is_free[self.steps[:, 0]] & self.is_free[self.steps[:, 1]]

    def to_grid(self, xy: Floats) -> Floats:
        """Positions on the plan, in the grid's coordinates."""
        return ((xy - self._origin).round(5) @ self._turn).round(5)

    def to_plan(self, xy: Floats) -> Floats:
        """Positions on the grid, in the plan's coordinates."""
        return xy @ self._turn.T + self._origin

    @cached_property
    def graph_through_walls(self) -> csr_array:
        """The millimetres of every step, one way. A step that is not open is dear, but possible."""
        one, other = self.steps.T
        length_m = self._lengths_m(one, other)
        is_outside = ~self.is_free[one] & ~self.is_free[other] & (self.clearance_m[one] > 0.5)
        extra_m = np.where(self.is_open, 0, np.where(is_outside, length_m, _BLOCKED_STEP_M))
        return self._graph(one, other, length_m + extra_m)

    @cached_property
    def graph(self) -> csr_array:
        """The open steps, both ways, in millimetres that count for more close to a wall."""
        one, other = self.steps[self.is_open].T
        per_m = 1 + 0.3 / np.maximum(self.clearance_m, LEAST_CLEARANCE_M) ** 2
        graph = self._graph(
            one, other, self._lengths_m(one, other) * (per_m[one] + per_m[other]) / 2
        )
        return graph + graph.T

    def spaces(self, least_clearance_m: float = 0.0) -> Ints:
        """A label for each cell, shared by all that a person who needs so much room can reach."""
        one, other = self.steps.T
        is_roomy = self.clearance_m >= least_clearance_m
        used = self.is_open & is_roomy[one] & is_roomy[other]
        return connected_components(
            self._graph(one[used], other[used], np.ones(used.sum())), False
        )[1]

    def nearest_cells(self, xy: Floats, wanted_clearance_m: float = 0.0) -> Ints:
        """For each position on the grid, the nearest free cell on its own side of the walls.

        The cell has the wanted clearance if there is such a cell close by.
        """
        usable = np.flatnonzero(self.is_free if self.is_free.any() else ~self.is_free)
        count = min(len(usable), 24 + round(150 * wanted_clearance_m))
        tried = usable[_tree(self.cells[usable]).query(xy, range(1, count + 1))[1]]
        # From just off the position, since one on a wall's line belongs to either side.
        start = xy[:, None] + 1e-3 * (self.cells[tried] - xy[:, None])
        is_hidden = self.meets_wall(start.reshape(-1, 2), self.cells[tried.ravel()])
        lack_m = np.maximum(wanted_clearance_m - self.clearance_m[tried], 0)
        return tried[np.arange(len(xy)), (lack_m + 9 * is_hidden.reshape(tried.shape)).argmin(1)]

    def meets_wall(self, start: Floats, end: Floats, within_m: float = 0.0) -> Bools:
        """Whether each straight line from `start` to `end` comes so near to a wall."""
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(start, end), axis=1))
        meets = np.zeros(len(lines), bool)
        meets[self.walls.query(lines, "dwithin", within_m)[0]] = True
        return meets

    def _lengths_m(self, one: Ints, other: Ints) -> Floats:
        x, y = self.cells.T
        return np.hypot(x[one] - x[other], y[one] - y[other])

    def _graph(self, one: Ints, other: Ints, metres: Floats) -> csr_array:
        # Whole millimetres add up exactly, so equally short ways tie alike on every machine.
        ends = one.astype(np.int32), other.astype(np.int32)
        return coo_array(((1000 * metres).round(), ends), shape=(len(self.cells),) * 2).tocsr()


def _tree(xy: Floats) -> KDTree:
    return KDTree(xy, balanced_tree=False, compact_nodes=False)


def _segments(lines: NDArray[np.object_]) -> Floats:
    """The straight pieces of shapely lines, as (n, 2, 2): two ends of x, y each."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    return np.stack([xy[:-1], xy[1:]], axis=1)[line[:-1] == line[1:]]


def _steps(ends: Floats, columns: int, rows: int) -> tuple[Ints, Bools]:
    """Every pair of neighbouring cells, and whether a segment, measured in cells, parts them."""
    cell = np.arange(columns * rows).reshape(columns, rows)
    up, right = _cuts(ends, columns, rows), _cuts(ends[..., ::-1], rows, columns).T
    square = up[:-1] | up[1:] | right[:, :-1] | right[:, 1:]
    one = [cell[:, :-1], cell[:-1], cell[:-1, :-1], cell[1:, :-1]]
    other = [cell[:, 1:], cell[1:], cell[1:, 1:], cell[:-1, 1:]]
    steps = np.column_stack([np.concatenate(cells, axis=None) for cells in (one, other)])
    return steps, np.concatenate([up, right, square, square], axis=None)


def _cuts(ends: Floats, columns: int, rows: int) -> Bools:
    """For each cell but those of the top row, whether a segment passes just above it."""
    (x1, y1), (x2, y2) = ends.transpose(1, 2, 0)
    first = np.ceil(np.minimum(x1, x2)).clip(0, columns).astype(int)
    last = np.floor(np.maximum(x1, x2)).clip(-1, columns - 1).astype(int)
    counts = np.where(x1 == x2, 0, np.maximum(last - first + 1, 0))
    n = np.repeat(np.arange(len(ends)), counts)
    column = first[n] + np.arange(len(n)) - np.repeat(np.cumsum(counts) - counts, counts)
    row = np.floor(y1[n] + (column - x1[n]) * (y2[n] - y1[n]) / (x2[n] - x1[n])).astype(int)
    is_cut, inside = np.zeros((columns, rows - 1), bool), (row >= 0) & (row < rows - 1)
    is_cut[column[inside], row[inside]] = True
    return is_cut
