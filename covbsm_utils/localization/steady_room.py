"""The room that a followed device is in, which must not flicker while the device lies still."""

import math
from dataclasses import dataclass

import shapely

from covbsm_utils.building.floorplan import FloorPlan
from covbsm_utils.localization.which_room import room_names

# A position outside every room belongs to the nearest one within this distance.
_REACH_M = 0.5
# Estimates within this many radii of their recent mean may all be of one place.
STAY_RADII = 1.5
# A stay begins to count after this time, which a walker takes to leave such a circle.
PASSING_S = 20.0
# The room is that of the mean position over half of the stay, and at most over this time.
LONGEST_MEAN_S = 30.0
# By then, the mean must also be this many radii outside a room to leave it.
MARGIN_RADII = 0.4
# After a longer silence, a device may have been anywhere.
_LONGEST_GAP_S = 60.0


class Rooms:
    """A floor's rooms, for looking up one point at a time."""

    def __init__(self, plan: FloorPlan) -> None:
        shapes = plan.rooms["geometry"].to_numpy()
        self._tree, self._sizes = shapely.STRtree(shapes), shapely.area(shapes)
        shapely.prepare(shapes)
        outer, inner = self._tree.query(shapely.buffer(shapes, -0.01), "intersects")
        self._overlapped = set(outer[outer != inner].tolist())
        is_named = len(shapes) > 1 or any(plan.rooms["name"])
        self.names = [*(room_names(plan) if is_named else [""] * len(shapes)), ""]

    def at(self, x: float, y: float, before: int = -1, margin_m: float = 0.0) -> int:
        """The smallest room around a point, or -1; but `before`, if that is within the margin."""
        shapes = self._tree.geometries
        if not len(shapes):
            return -1
        # Most scans are in the room of the one before, which is quick to see.
        is_plain = before >= 0 and before not in self._overlapped
        if is_plain and shapely.contains_xy(shapes[before], x, y):
            return before
        point = shapely.Point(x, y)
        found = self._tree.query(point, "intersects")
        if not len(found):
            found = self._tree.query_nearest(point, _REACH_M)
        room = int(min(found, key=self._sizes.__getitem__, default=-1))
        if before not in (room, -1) and 0 < shapes[before].distance(point) < margin_m:
            return before
        return room


@dataclass(slots=True)
class Stay:
    """Where one device has lately been. The longer it stays, the steadier its room is."""

    rooms: Rooms | None = None
    room: int = -1
    centre: complex = 0j
    mean: complex = 0j
    radius_m: float = 0.0
    seconds: float = 0.0

    def room_after(self, rooms: Rooms, x: float, y: float, radius_m: float, gap_s: float) -> str:
        """The room, given one more estimate on the floor with these `rooms`."""
        here = complex(x, y)
        has_left = abs(here - self.centre) > STAY_RADII * max(radius_m, self.radius_m)
        if rooms is not self.rooms or gap_s > _LONGEST_GAP_S or has_left:
            self.room = self.room if rooms is self.rooms else -1
            self.rooms, self.seconds = rooms, 0.0
            self.centre, self.mean, self.radius_m = here, here, radius_m
        else:
            self.seconds += gap_s
            share = _share(gap_s, min(self.seconds, 2 * LONGEST_MEAN_S))
            self.centre += share * (here - self.centre)
            self.radius_m += share * (radius_m - self.radius_m)
        mean_s = min(max(self.seconds - PASSING_S, 0) / 2, LONGEST_MEAN_S)
        self.mean += _share(gap_s, mean_s) * (here - self.mean)
        margin_m = MARGIN_RADII * self.radius_m * min(3 * mean_s / LONGEST_MEAN_S, 1)
        self.room = rooms.at(self.mean.real, self.mean.imag, self.room, margin_m)
        return rooms.names[self.room]


def _share(gap_s: float, mean_s: float) -> float:
    """The weight of the newest value in a running mean over `mean_s`."""
    return -math.expm1(-gap_s / mean_s) if mean_s else 1.0
