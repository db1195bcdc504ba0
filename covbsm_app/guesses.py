"""How much the number of beacons depends on walls that were only guessed.

A reader takes walls whose material nobody names for brick. They may be anything from
plasterboard to concrete, so the beacons are counted again for both, by a quick search.
"""

import math
import warnings
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, cast

from covbsm_io.walls.layers import DEFAULT_MATERIAL
from covbsm_utils.building.floorplan import FloorPlan, Source, with_changes
from covbsm_utils.building.floors import Building, floors_of
from covbsm_utils.building.materials import MATERIALS
from covbsm_utils.caching import cached_until_edited
from covbsm_utils.planning.assessment import assess
from covbsm_utils.planning.deployment import Deployment, floor_result
from covbsm_utils.planning.job import Job
from covbsm_utils.planning.planner import deploy
from covbsm_utils.propagation.models import MultiWall

CONFIRMED = "Its walls and their materials were confirmed."
# What to say in place of "The targets are met".
UNCONFIRMED_VERDICT = "The targets hold only if the guessed walls are right"
_LIGHT, _HEAVY = "plasterboard", "concrete"
# The quick search counts coverage in about this many cells, unless they would be larger than this.
_CELLS, _COARSEST_M = 2000, 2.0
_SETTINGS = ("sites", "coverage", "k", "spare", "installed", "no_coverage", "no_mount")


@dataclass(frozen=True)
class GuessedWalls:
    """The beacons that are needed if the guessed walls are light or heavy, and that in words."""

    fewest: int
    most: int
    counts: str

    @property
    def message(self) -> str:
        """The counts, and how to settle them."""
        return (
            f"{self.counts} Look at the walls on the map. Then name their material with "
            "--materials, or accept them with --confirm-plan or in the editor."
        )


def guessed_materials(plan: FloorPlan) -> set[str]:
    """The materials of those walls that neither the file nor the user has vouched for."""
    source = plan.source
    if CONFIRMED in source.notes:
        return set()
    # A reader says what it took a layer for, or else what the layer's own material loses.
    names = {
        DEFAULT_MATERIAL if DEFAULT_MATERIAL in taken_for else layer
        for layer, _, taken_for in source.layers
        if taken_for.endswith("(assumed)")
    }
    named_later = {note.partition(" was taken for: ")[0] for note in source.notes}
    return (names - named_later) & set(plan.solid_walls["material"])


def confirm(source: Source) -> Source:
    """The source with a note that the user has looked at the walls, and found them right."""
    return source if CONFIRMED in source.notes else source.with_note(CONFIRMED)


@cached_until_edited(lambda deployment: (deployment.beacons, deployment.model.plan.snapshot()))
def guessed_walls(deployment: Deployment) -> GuessedWalls | None:
    """Say how much a result depends on walls whose material was only guessed.

    Args:
        deployment: A `Deployment`.

    Returns:
        None if nothing was guessed, or the model does not use the walls. Otherwise `fewest` and
        `most`, the beacons for walls from plasterboard to concrete, and that as a `message`.

    Example:
        >>> import covbsm_utils as cb
        >>> plan = cb.read_plan(cb.example_file("workshop.yaml"))
        >>> guess = cb.guessed_walls(cb.deploy(cb.MultiWall(plan)))
        >>> guess.fewest < guess.most
        True
    """
    model = deployment.model
    plans = floors_of(model.plan)
    if type(model) is not MultiWall or not any(map(guessed_materials, plans.values())):
        return None
    jobs = {level: floor_result(floor).job for level, floor in deployment.floors.items()}
    variants = [
        MultiWall(_made_of(model.plan, material), model.radio) for material in (_LIGHT, _HEAVY)
    ]
    if not deployment.settings["coverage"]:
        return _for_rooms(deployment, variants)
    (light, _), (heavy, is_reached) = (_quick_count(own, jobs) for own in variants)
    count, settings = len(deployment.beacons), deployment.settings
    counts: list[float]
    if settings.get("n") is not None or deployment.method in ("given", "rooms"):
        what, counts = "The coverage target alone", [light, heavy]
    elif settings["max_error"] is None:
        # Methods differ in how many beacons they spend, so only the proportion is taken over.
        usual = max(_quick_count(model, jobs)[0], 1)
        what, counts = "The plan", [count, count * light / usual, count * heavy / usual]
    else:
        what, counts = "The plan", [count]
        for variant, least in zip(variants, (light, heavy), strict=True):
            areas = {"no_coverage": deployment.no_coverage, "seed": settings["seed"]}
            with warnings.catch_warnings(action="ignore"):
                error_m = assess(variant, deployment.beacons, **areas).expected_error
            # The error goes roughly with the distance between beacons.
            counts.append(max(count * (error_m / deployment.expected_error) ** 2, least))
    if what == "The plan":
        # Another layout may do with fewer, but this is the one that gets installed.
        floors = deployment.floors
        kept = {level: replace(job, installed=floors[level].beacons) for level, job in jobs.items()}
        counts.append(_quick_count(variants[1], kept)[0])
    fewest, most = round(min(counts)), round(max(counts))
    span = f"roughly {fewest:,} to {most:,} beacons" if fewest < most else f"{most:,} beacons"
    return GuessedWalls(
        fewest,
        most,
        f"What the walls are made of was guessed. {what} needs {span}, for walls from {_LIGHT} "
        f"to {_HEAVY}{'' if is_reached else f'; with {_HEAVY}, these sites miss the coverage'}.",
    )


def _for_rooms(deployment: Deployment, variants: list[MultiWall[Any]]) -> GuessedWalls:
    """With no coverage target, what the same beacons do between other walls."""
    same = {name: deployment.settings[name] for name in ("estimator", "room_weights")}
    with warnings.catch_warnings(action="ignore"):
        light, heavy = (assess(own, deployment.beacons, **same).right_room or 0 for own in variants)
    return GuessedWalls(
        len(deployment.beacons),
        len(deployment.beacons),
        f"What the walls are made of was guessed. These beacons have the right room in {light:.0%} "
        f"of scans with {_LIGHT}, and in {heavy:.0%} with {_HEAVY}.",
    )


def _made_of(place: FloorPlan | Building, material: str) -> FloorPlan | Building:
    """The same place, if its guessed walls are of another material."""
    if isinstance(place, Building):
        building = copy(place)
        building.floors = {
            level: cast(FloorPlan, _made_of(plan, material)) for level, plan in place.floors.items()
        }
        return building
    guessed = dict.fromkeys(guessed_materials(place), MATERIALS[material])
    return with_changes(place, materials=place.materials | guessed)


def _quick_count(model: MultiWall[Any], jobs: dict[str, Job]) -> tuple[int, bool]:
    """The beacons that a greedy search needs for the coverage, and whether it reaches that."""
    found = []
    for level, plan in floors_of(model.plan).items():
        job = jobs[level]
        settings = {name: getattr(job, name) for name in _SETTINGS}
        step = max(job.step, min(math.sqrt(job.cover_area.area / _CELLS), _COARSEST_M))
        with warnings.catch_warnings(action="ignore"):
            floor = MultiWall(plan, model.radio)
            found.append(deploy(floor, method="greedy", step=step, **settings))
    return sum(len(own.beacons) for own in found), all(own.targets_met for own in found)
