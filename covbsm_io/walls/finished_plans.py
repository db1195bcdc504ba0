"""Plans that list their walls, as saved ones do. Their materials act as layers."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import shapely

from covbsm_io.walls.layers import Materials, given_roles, role_from_material
from covbsm_io.walls.options import ReadOptions
from covbsm_io.walls.storeys import Storey, Storeys
from covbsm_utils.building.floorplan import ENDS, FloorPlan, with_changes
from covbsm_utils.building.floors import Building
from covbsm_utils.saved import buildings
from covbsm_utils.saved.plans import read_saved


def read_saved_plan(file: Path, options: ReadOptions) -> FloorPlan:
    """What `FloorPlan.save` wrote as JSON."""
    return with_options(read_saved(file), options)


def read_saved_building(file: Path, options: ReadOptions) -> Storeys:
    """What `Building.save` wrote."""
    return storeys_of(buildings.read_saved(file))


def storeys_of(building: Building) -> Storeys:
    """A finished building, as a reader returns it."""
    floors = {
        level: Storey(
            functools.partial(with_options, plan),
            plan.materials,
            building.heights[level],
            building.slabs.get(level),
            building.openings.get(level, shapely.Polygon()),
        )
        for level, plan in building.floors.items()
    }
    return Storeys(floors, building.name, are_checked=True)


def with_options(plan: FloorPlan, options: ReadOptions) -> FloorPlan:
    """Apply the user's materials and area to a plan."""
    if options.materials is not None:
        plan = _with_materials(plan, options.materials)
    if not options.area:
        return plan
    area, source = options.area(plan.source, plan.walls[ENDS].to_numpy(float))
    return with_changes(plan, area=area, source=source)


def _with_materials(plan: FloorPlan, materials: Materials) -> FloorPlan:
    """Replace the plan's materials as the user asks, and drop the walls to be ignored."""
    layer_roles = given_roles(plan.materials, materials)
    if not isinstance(materials, Mapping):
        layer_roles = dict.fromkeys(
            plan.solid_walls["material"], role_from_material("wall", materials)
        )
    names = plan.walls["material"].map(
        lambda name: layer_roles[name].name if name in layer_roles else name
    )
    own = plan.materials | {m.name: m.material for m in layer_roles.values() if m.material}
    notes = tuple(f"{name} was taken for: {value}." for name, value in layer_roles.items())
    source = replace(plan.source, notes=plan.source.notes + notes)
    walls = plan.walls.assign(material=names)[names != ""]
    return with_changes(plan, walls=walls, materials=own, source=source)
