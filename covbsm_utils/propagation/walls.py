"""One floor's walls as the kernel takes them, and the power that gets through them."""

from collections.abc import Callable

import numpy as np
import shapely

from covbsm_utils.building.floorplan import ENDS, FloorPlan, with_changes
from covbsm_utils.building.floors import Place, as_building
from covbsm_utils.building.materials import Material
from covbsm_utils.compiled import on_threads, thread_count
from covbsm_utils.geometry import Floats
from covbsm_utils.propagation import kernel
from covbsm_utils.propagation.radio import Radio
from covbsm_utils.propagation.wall_sides import DEPTH_M, move_off_walls

# Below this many links, starting a thread takes longer than the work.
_LINKS_PER_PART = 40_000


def storey_of(plan: Place, level: str) -> tuple[FloorPlan, float, float]:
    """A floor as it is now, and the heights of the slabs below and above it; infinite for none."""
    building = as_building(plan)
    levels = list(building.floors)
    bottom_m = -np.inf if level == levels[0] else 1e-9
    top_m = np.inf if level == levels[-1] else building.heights[level]
    return building.floors[level].snapshot(), bottom_m, top_m


def cut_at_slabs(plan: FloorPlan, bottom_m: float, top_m: float) -> FloorPlan:
    """A floor with only the parts of its walls that lie between those heights."""
    walls = plan.walls
    walls = walls.assign(bottom=walls["bottom"].clip(bottom_m), top=walls["top"].clip(upper=top_m))
    if walls.equals(plan.walls):
        return plan
    return with_changes(plan, walls=walls[walls["bottom"] < walls["top"]])


class Walls:
    """A floor's solid walls. `acts_as` turns a material's name and the plan's material
    into the one to compute with.
    """

    def __init__(
        self, plan: FloorPlan, radio: Radio, acts_as: Callable[[str, Material], Material]
    ) -> None:
        solid, self._area, self._at_1m_dbm = plan.solid_walls, plan.area, radio.power_at_1m_dbm
        shapely.prepare(self._area)
        self._rows = np.ascontiguousarray(solid[[*ENDS, "bottom", "top"]], float)
        self._boxes = np.ascontiguousarray(np.sort(self._rows[:, :4].T.reshape(2, 2, -1), axis=0))
        groups = solid.groupby(["material", "thickness"], dropna=False, sort=False)
        wave = (kernel.table_cosines(), radio.frequency_ghz, radio.polarization)
        self._kinds = np.zeros(len(solid), np.int64)
        self._tables = np.empty((groups.ngroups, kernel.TABLE_STEPS + 3))
        for kind, ((name, thickness_m), rows) in enumerate(groups.indices.items()):
            self._kinds[rows] = kind
            material = acts_as(name, plan.materials[name].with_thickness(thickness_m))
            # Single precision hides the last bits, in which NumPy's processors differ.
            transmission = material.transmission(*wave).astype(np.float32)
            self._tables[kind] = kernel.padded_table(transmission.astype(float))

    def power_dbm(self, sources: Floats, targets: Floats) -> Floats:
        """From each source (rows) at each target (columns). z counts from this floor."""
        out = np.empty((len(sources), len(targets)))
        if out.size == 0:
            return out
        walls, area, (wall_low, wall_high) = self._rows, self._area, self._boxes
        gap_m = np.full(len(walls), -np.inf)
        for axis in (0, 1):
            ends = np.append(sources[:, axis], targets[:, axis])
            gap_m = np.maximum(gap_m, wall_low[axis] - ends.max())
            gap_m = np.maximum(gap_m, ends.min() - wall_high[axis])
        around = walls[np.flatnonzero(gap_m <= 2 * DEPTH_M)]
        between = np.flatnonzero(gap_m <= 0.01)
        walls = walls[between]
        sources = move_off_walls(sources, around, area, walls)
        receivers = np.ascontiguousarray(move_off_walls(targets, around, area, walls).T)
        box = (*receivers.min(axis=1), *receivers.max(axis=1))
        scene = (receivers, box, walls, self._kinds[between], self._tables, self._at_1m_dbm)
        # More parts than threads, so that a slow core does not hold up the rest.
        parts = min(6 * thread_count(), len(sources), out.size // _LINKS_PER_PART + 1)
        on_threads(
            lambda part: kernel.received_power(part[0], *scene, part[1]),
            zip(np.array_split(sources, parts), np.array_split(out, parts), strict=True),
        )
        return out
