"""Bring floors from separate drawings into the same x and y."""

from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_io.coordinates import to_plan_metres, to_source
from covbsm_io.walls.strips import lines
from covbsm_utils.building.backdrop import Backdrop
from covbsm_utils.building.floorplan import ENDS, FloorPlan, Source, with_changes
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats

# Points that were read off two drawings may disagree by this much.
_SLACK_M, _WORST_M, _WORST_SHARE = 0.3, 1.0, 0.05
_CELL_M, _MOST_CELLS = 0.1, 1000


@dataclass(frozen=True)
class Move:
    """A turn and a shift, as a matrix of 2 × 3, and any doubt about it."""

    matrix: Floats = field(default_factory=lambda: np.eye(2, 3))
    doubt: str = ""

    def __call__(self, xy: Floats) -> Floats:
        return xy @ self.matrix[:, :2].T + self.matrix[:, 2]


def alignment(
    plan: FloorPlan, first: FloorPlan, level: str, points: tuple[Floats, Floats] | None = None
) -> Move:
    """What moves `plan` onto `first`: by the same points in each, or else by their maps."""
    own, other = plan.source, first.source
    if points is None:
        plane = other.projection or other.crs
        if not plane or (own.projection or own.crs) in (None, plane):
            return Move()
        corners = shapely.get_coordinates(plan.area.envelope)
        on_map = Source(projection=plane, crs=own.crs)
        scale = 1.0 if other.projection else other.metres_per_unit
        points = corners, to_plan_metres(on_map, to_source(own, corners)) * scale
    if len(points[0]) != len(points[1]):
        raise InputError(
            f"Level {level} has {len(points[0])} points to align it, and the first has "
            f"{len(points[1])}. Give the same places on every floor, in the same order."
        )
    start, end = (xy @ [1, 1j] for xy in points)
    turn = np.exp(1j * np.angle(np.vdot(start - start.mean(), end - end.mean())))
    shift = end.mean() - turn * start.mean()
    off_m, span_m = np.abs(turn * start + shift - end).max(), np.abs(end - end.mean()).max()
    misfit = (
        f"The points that align level {level} miss those of the first floor by {off_m:.1f} m. "
        "Check the drawings' scales, and that the points are in metres and in the same order."
    )
    if off_m > max(_WORST_M, _WORST_SHARE * span_m):
        raise InputError(misfit)
    matrix = np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag]])
    return Move(matrix.round(12), misfit if off_m > _SLACK_M else "")


def alignment_by_walls(plan: FloorPlan, below: FloorPlan, level: str) -> Move:
    """The shift that puts the most of a floor's walls on those of the floor below."""
    from scipy.signal import fftconvolve

    lower, upper = (
        shapely.union_all([*lines(own.walls[ENDS].to_numpy(float)), own.area.boundary])
        for own in (below, plan)
    )
    step = max(_CELL_M, max(*below.size, *plan.size) / _MOST_CELLS)
    points = [shapely.get_coordinates(own.segmentize(step / 2)) for own in (lower, upper)]
    grids = []
    for xy in points:
        cells = ((xy - xy.min(axis=0)) / step).round().astype(int)
        grids.append(np.zeros(cells.max(axis=0) + 1))
        grids[-1][*cells.T] = 1
    shared = fftconvolve(grids[0], grids[1][::-1, ::-1]).round()
    best = np.unravel_index(shared.argmax(), shared.shape) - np.subtract(grids[1].shape, 1)
    shift = points[0].min(axis=0) - points[1].min(axis=0) + step * best
    move = Move(np.column_stack([np.eye(2), shift.round(3)]))
    outline, other = moved_shape(plan.area, move).convex_hull, below.area.convex_hull
    if outline.symmetric_difference(other).area < 0.15 * other.area:
        return move
    doubt = (
        f"Level {level} has another outline than the floor below, and was put where most of their "
        "walls coincide. If that is wrong, list the views in a file with points to align them."
    )
    return replace(move, doubt=doubt)


def moved_shape(shape: BaseGeometry, move: Move) -> BaseGeometry:
    return shapely.transform(shape, move)


def moved_plan(plan: FloorPlan, move: Move, first: Source) -> FloorPlan:
    """The plan in the coordinates of the floor that came from `first`."""
    if np.allclose(move.matrix, np.eye(2, 3), rtol=0, atol=1e-9) and not move.doubt:
        return plan
    walls, (cos, _, x), (sin, _, y) = plan.walls.copy(), *move.matrix
    walls[ENDS] = move(walls[ENDS].to_numpy(float).reshape(-1, 2)).reshape(-1, 4)
    frame = {key: getattr(first, key) for key in ("units", "metres_per_unit", "projection", "crs")}
    source = replace(plan.source, **frame).with_note(
        f"It was turned by {np.degrees(np.arctan2(sin, cos)):.1f}° and moved by {x:.2f}, "
        f"{y:.2f} m, into the coordinates of {first.name}."
    )
    labels, backdrop = plan.room_labels, plan.backdrop
    return with_changes(
        plan,
        walls=walls,
        area=moved_shape(plan.area, move),
        source=source.with_note(move.doubt, warn=True) if move.doubt else source,
        rooms=labels.assign(geometry=shapely.transform(labels["geometry"].to_numpy(), move)),
        backdrop=backdrop
        and Backdrop(backdrop.content, move.matrix @ np.vstack([backdrop.matrix, [0, 0, 1]])),
    )
