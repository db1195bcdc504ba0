"""How large a drawing's rooms and walls are, and whether a building could be like that."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from covbsm_io.walls.strips import WIDTH, directions, lengths, line_pieces
from covbsm_utils.building.rooms import doorways
from covbsm_utils.geometry import Floats, rectangle_sides

PLAUSIBLE, UNUSUAL, IMPLAUSIBLE = range(3)
SPAN_M = (2.0, 2000.0)
# For each measure, where it becomes unusual and where implausible.
_NARROW_ROOMS_M = (2.0, 1.5)
_THICK_WALLS_M = (0.95, 1.5)
# For a bare hall. The more a building is divided, the sooner its walls are too far apart.
_WIDE_ROOMS_M = (130.0, 350.0)
THIN_WALL_M = 0.035
_DOORS_M = (0.52, 1.55)
_USUAL_ROOM_M, _USUAL_WALL_M, _USUAL_DOOR_M = 7.0, 0.2, 0.9
_SAMPLES = 160


@dataclass(frozen=True)
class Proportions:
    """Measures of a drawing's walls, in its own unit. NaN stands for one that it lacks.

    Attributes:
        sides: Those of the smallest rectangle around the walls.
        room: Half of the floor is in spaces that are wider than this from wall to wall.
        closest: Hardly any lines are closer to each other than this.
        thickness: That of most walls, if they are drawn with two faces or with a width.
        division: The length of the lines, as a multiple of the way around them.
        door: The width that many doorways share.
    """

    sides: tuple[float, float]
    room: float = np.nan
    closest: float = np.nan
    thickness: float = np.nan
    division: float = 1.0
    door: float = np.nan

    def size(self, scale: float) -> str:
        length, width = np.multiply(self.sides, scale)
        digits = 0 if length > 200 else 1 if length > 2 else 3
        return f"{length:,.{digits}f} × {width:,.{digits}f} m"

    def verdict(self, scale: float) -> tuple[int, str]:
        """How odd the building is at `scale` metres to the unit, and the end of a sentence why."""
        room, closest, thickness = (scale * x for x in (self.room, self.closest, self.thickness))
        wide = np.divide(_WIDE_ROOMS_M, np.clip(self.division**2, 1, 6))
        is_thin, is_shut = thickness < THIN_WALL_M, self.division > 0.99
        door = scale * self.door
        # Gates and hatches exist, so the rooms must be out of size in the same way.
        has_odd_doors = (door < _DOORS_M[0] and room < 3.6) or (
            door > _DOORS_M[1] and room > 6.5 and not thickness / door < 0.06
        )
        is_massive = thickness > 0.45 and room > 12.5 and not door < _DOORS_M[1]
        is_vast = room > _WIDE_ROOMS_M[0] / np.clip(self.division, 1, 2.5) and closest > 8
        found = [
            (IMPLAUSIBLE * (not SPAN_M[0] <= self.sides[0] * scale <= SPAN_M[1]), ""),
            (sum(thickness > x for x in _THICK_WALLS_M), f" and are {thickness:.2g} m thick"),
            (sum(closest > x for x in wide), f" and are {closest:,.0f} m or more apart"),
            (
                is_shut * sum(room < x for x in _NARROW_ROOMS_M),
                f" and leave rooms {room:.2g} m wide",
            ),
            (is_thin * (1 + (room < 3)), f" and are {thickness * 1000:.2g} mm thick"),
            (has_odd_doors, f" and have doorways {door:.2g} m wide, in rooms of {room:.2g} m"),
            (is_massive, f" and are {thickness:.2g} m thick, around rooms of {room:,.0f} m"),
            (is_vast, f" and leave rooms {room:,.0f} m wide"),
        ]
        oddness, reason = max(found, key=lambda pair: pair[0])
        return int(oddness), reason if oddness else ""

    def excess(self, scale: float) -> float:
        """How much larger it is than most buildings, as a logarithm. Doors vary least."""
        if self.door > 0:
            return float(np.log(self.door * scale / _USUAL_DOOR_M))
        room = self.sides[0] / 3 if np.isnan(self.room) else self.room
        ratios = np.array([room / _USUAL_ROOM_M, self.thickness / _USUAL_WALL_M]) * scale
        return float(np.nanmean(np.log(ratios + 1e-12)))


def usual_door(walls: Floats, room: float) -> float:
    """The narrowest width that many gaps in these centre lines share, or NaN, at any scale."""
    if not room > 0:
        return np.nan
    # At this size, the widest doorway that is looked for is half a room wide.
    scale = 3.8 / room
    gaps = np.sort(lengths(doorways(walls * scale))) / scale
    alike = np.searchsorted(gaps, 1.25 * gaps) - np.arange(len(gaps))
    # Where many gaps are narrower still, the walls are broken and the gaps say nothing.
    is_door = (alike >= max(3, 0.3 * len(gaps))) & (np.arange(len(gaps)) < 0.35 * len(gaps))
    first = np.flatnonzero(is_door & (gaps > room / 25))
    return float(np.median(gaps[first[0] :][: alike[first[0]]])) if len(first) else np.nan


def measure(walls: NDArray[np.object_], widths: Floats | float = 0.0) -> Proportions:
    """Measure lines and polygons along rays that cross them at right angles."""
    ends, row = line_pieces(walls)
    strips = np.column_stack([ends, np.broadcast_to(widths, len(walls))[row]])
    strips = strips[lengths(strips) > 0]
    if len(strips) == 0:
        return Proportions((0, 0))
    strips[:, :4] -= np.tile(strips[0, :2], 2)
    hull = shapely.linestrings(strips[:, :4].reshape(-1, 2)).convex_hull
    if hull.area == 0:
        return Proportions((hull.length, 0))
    sides, length = rectangle_sides(hull), lengths(strips)
    # The odd offset keeps the rays off the corners of a plan with round measures.
    along = (np.arange(_SAMPLES) + 0.4137) / _SAMPLES * length.sum()
    sample = np.searchsorted(length.cumsum(), along)
    forwards = directions(strips[sample])
    starts = strips[sample, 2:4] - forwards * (length.cumsum()[sample] - along)[:, None]
    rays = [_gaps(strips, *ray, 2e-5 * sides[0]) for ray in zip(starts, forwards, strict=True)]
    beside = np.array([[side[0] if len(side) else np.inf for side in ray] for ray in rays])
    gaps = np.sort(beside[np.isfinite(beside)])
    if len(gaps) < _SAMPLES / 4:
        return Proportions(sides)
    room = gaps[np.searchsorted(gaps.cumsum(), gaps.sum() / 2)]
    # A wall's faces, its plaster and its cavity are lines that follow each other closely.
    across = np.array(
        [sum(side @ np.cumprod(side < room / 6) for side in ray) for ray in rays], float
    )
    across = np.maximum(across * (across < min(room, sides[1]) / 4), strips[sample, WIDTH])
    thickness = np.median(across[across > 0]) if np.mean(across > 0) > 0.75 else np.nan
    closest = np.quantile(gaps, 0.04, method="lower")
    return Proportions(sides, room, closest, float(thickness), length.sum() / hull.length)


def _gaps(strips: Floats, start: Floats, forwards: Floats, least: float) -> list[Floats]:
    """The gaps between the lines that are met on the left of `start`, and on its right."""
    before, after = (strips[:, n : n + 2] @ forwards - start @ forwards for n in (0, 2))
    met = np.flatnonzero((before < 0) != (after < 0))
    share = (before[met] / (before[met] - after[met]))[:, None]
    xy = strips[met, :2] * (1 - share) + strips[met, 2:4] * share
    left = (xy - start) @ (-forwards[1], forwards[0])
    sides = (np.diff(np.sort(side[side > 0]), prepend=0) for side in (left, -left))
    return [side[side > least] for side in sides]
