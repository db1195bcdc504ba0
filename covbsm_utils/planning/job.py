"""What is asked for: the targets, the sites and the constraints, checked once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from covbsm_utils.building.floors import as_building
from covbsm_utils.building.levels import (
    areas_by_level,
    join_levels,
    level_in_errors,
    split_by_level,
)
from covbsm_utils.building.sites import ids_with_rows, levels_in, site_table, text_labels
from covbsm_utils.building.surfaces import Ceiling, ceiling_of
from covbsm_utils.errors import InputError, check_choice, check_float, check_int, warn
from covbsm_utils.geometry import Floats, Ints, Polygons, Positions, grid_points, to_polygon
from covbsm_utils.localization.expected_error import FORECAST_ESTIMATORS, OURS
from covbsm_utils.localization.which_room import weights_by_level
from covbsm_utils.propagation.on_floor import OnFloor, audible_on, floor_models, seen_on
from covbsm_utils.propagation.protocol import AnyModel, Model, check_model
from covbsm_utils.propagation.signals import heard_counts
from covbsm_utils.text import format_list

# An outlet on an outer wall may be drawn this far outside the area, and is brought in.
_STRAY_M = 0.5
_INSET_M = 0.01
# With more cells than this, a search needs several GB.
_MOST_CELLS = 5_000_000
_GRID_SITES, _WIDEST_GRID_M = 500, 3.0
Details = dict[str, dict[str, str]]
Areas = Polygons | Mapping[Any, Polygons] | None


@dataclass(frozen=True, eq=False)
class Job:
    """`sites` and `installed` have id, x, y, z. Without sites, a beacon may go anywhere.

    `details` has the other columns of those lists: for each heading, a dict from id to text.
    `warnings` says which sites were left out. In a building, the model is that of one floor, and
    `others` are the beacons that it may hear from other floors, with a z that counts from this one.
    `right_room` is a target for the whole building, and `room_weights` are by this floor's labels.
    """

    model: Model
    sites: pd.DataFrame | None
    installed: pd.DataFrame
    coverage: float
    k: int
    max_error: float | None
    spare: bool
    no_coverage: BaseGeometry
    no_mount: BaseGeometry
    step: float
    seed: int
    ideal: bool
    details: Details = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    right_floor: float = 0.9
    is_coverage_given: bool = True
    estimator: str = OURS
    right_room: float | None = None
    room_weights: dict[str, float] = field(default_factory=dict)
    others: pd.DataFrame = field(default_factory=lambda: site_table([], "beacons", 0, "B"))

    @cached_property
    def cover_area(self) -> BaseGeometry:
        """The part of the plan's area that needs coverage."""
        area = self.model.plan.area
        return area if self.no_coverage.is_empty else area.difference(self.no_coverage)

    @cached_property
    def ceiling(self) -> Ceiling:
        """How high the ceiling is, and where the floor above has an opening."""
        if isinstance(self.model, OnFloor):
            return ceiling_of(self.model.building, self.model.level)
        return Ceiling()

    @cached_property
    def mount_area(self) -> BaseGeometry:
        """The part of the plan's area where a beacon may go."""
        area = self.model.plan.area
        return area if self.no_mount.is_empty else area.difference(self.no_mount)

    @cached_property
    def points(self) -> Floats:
        """The centres of the cells that need coverage."""
        # The plan's own grid, less some cells, so that a constraint does not shift the others.
        points = grid_points(self.model.plan.area, self.step)
        return points[~shapely.intersects_xy(self.no_coverage, *points.T)]


def make_jobs(
    model: AnyModel,
    sites: Positions | None = None,
    *,
    installed: Positions | None = None,
    no_coverage: Areas = None,
    no_mount: Areas = None,
    room_weights: Mapping[str, float] | None = None,
    **settings: Any,
) -> dict[str, Job]:
    """A job for each level. An area is for every floor, unless it is in a dict by level."""
    check_model(model, or_building=True)
    plan, height = model.plan, model.radio.beacon_height
    if height > (lowest_m := min(as_building(plan).heights.values())):
        raise InputError(
            f"Beacons at {height:g} m do not fit in a storey of {lowest_m:g} m. "
            "Lower the radio's beacon_height, or check the storey heights."
        )
    by_level = {
        "no_coverage": areas_by_level(plan, no_coverage, "no_coverage"),
        "no_mount": areas_by_level(plan, no_mount, "no_mount"),
        "room_weights": weights_by_level(plan, room_weights),
        "installed": split_by_level(
            plan, [] if installed is None else installed, height, "installed", "I"
        ),
    }
    if sites is not None:
        by_level["sites"] = split_by_level(plan, sites, height, "sites", "S")
    jobs = {}
    for level, here in floor_models(model).items():
        own = {name: values[level] for name, values in by_level.items()}
        with level_in_errors(level):
            if level and sites is not None and own["sites"].empty:
                raise InputError("No site is on it. Add some, or leave that floor out.")
            jobs[level] = make_job(here, **own, **settings)
    return jobs


def grid_sites(job: Job, closest_m: float = 0.01) -> pd.DataFrame:
    """Sites that stand in for "anywhere", for the methods that choose from a list."""
    spacing = min((job.mount_area.area / _GRID_SITES) ** 0.5, _WIDEST_GRID_M)
    points = grid_points(job.mount_area, max(round(spacing, 2), closest_m))
    return site_table(points, "sites", job.model.radio.beacon_height, "S")


def with_only_given_targets(jobs: Mapping[str, Job], right_floor: float | None) -> dict[str, Job]:
    """Where the room is what matters, the coverage and the floor are targets only if asked for."""
    return {
        level: replace(
            job,
            coverage=job.coverage if job.is_coverage_given or job.spare else 0.0,
            right_floor=0.0 if right_floor is None else job.right_floor,
        )
        for level, job in jobs.items()
    }


def with_others(job: Job, level: str, beacons: Mapping[str, pd.DataFrame]) -> Job:
    """A level's job, with those of the other levels' beacons that it may hear."""
    if not (tables := {other: table for other, table in beacons.items() if other != level}):
        return job
    model, others = cast(OnFloor, job.model).model, join_levels(tables)
    return replace(job, others=seen_on(model, level, others).iloc[audible_on(model, level, others)])


def make_job(
    model: Model,
    sites: Positions | None = None,
    *,
    coverage: float | None = None,
    k: int = 3,
    max_error: float | None = None,
    ideal: bool = False,
    spare: bool = False,
    installed: Positions | None = None,
    no_coverage: Polygons | None = None,
    no_mount: Polygons | None = None,
    step: float = 0.5,
    seed: int = 0,
    right_floor: float | None = None,
    right_room: float | None = None,
    room_weights: dict[str, float] | None = None,
    estimator: str = OURS,
) -> Job:
    """Check one floor's settings, and leave out the sites that cannot be used."""
    check_model(model)
    is_coverage_given, coverage = coverage is not None, 0.9 if coverage is None else coverage
    coverage = check_float("coverage (a share: 0.9 is 90%)", coverage, 0, 1, above=True)
    k, seed = check_int("k", k, 1, 50), check_int("seed", seed)
    if max_error is not None:
        max_error = check_float("max_error", max_error, 0, above=True)
    if right_room is not None:
        right_room = check_float("right_room (a share: 0.85 is 85%)", right_room, 0, 1, above=True)
    right_floor = 0.9 if right_floor is None else right_floor
    for name, flag in (("spare", spare), ("ideal", ideal)):
        if flag not in (True, False):
            raise InputError(f"{name} must be True or False, not {flag!r}.")
    area, height = model.plan.area, model.radio.beacon_height
    no_coverage = to_polygon([] if no_coverage is None else no_coverage, "no_coverage area")
    no_mount = to_polygon([] if no_mount is None else no_mount, "no_mount area")
    step = check_float("The grid step", step, 0, above=True)
    if (cells := area.area / step**2) > _MOST_CELLS:
        raise InputError(
            f"A grid step of {step:g} m gives {cells:,.0f} cells on {area.area:,.0f} m², and the "
            f"limit is {_MOST_CELLS:,}. Use a larger step, such as "
            f"{max(0.5, round(math.sqrt(area.area / 1e6), 1)):g}, or check the plan's units."
        )
    fixed = site_table([] if installed is None else installed, "installed beacons", height, "I")
    job = Job(
        *(model, None, fixed, coverage, k, max_error, bool(spare)),
        *(no_coverage, no_mount, step, seed, bool(ideal)),
        details=with_details({}, installed, fixed),
        is_coverage_given=is_coverage_given,
        right_floor=check_float("right_floor (a share: 0.9 is 90%)", right_floor, 0, 1),
        estimator=check_choice("estimator", estimator, FORECAST_ESTIMATORS),
        right_room=right_room,
        room_weights=room_weights or {},
    )
    if len(job.points) == 0:
        raise InputError(
            f"No cell of a {step:g} m grid needs coverage. Use a smaller step, and check the "
            "plan's units and the no_coverage area."
        )
    job = with_doubt_about_levels(job, sites, installed)
    if sites is not None:
        given = site_table(sites, "sites", height, "S")
        details = with_details(job.details, sites, given)
        usable, left_out = _usable_sites(given, area, no_mount, fixed)
        return replace(job, sites=usable, details=details, warnings=job.warnings + left_out)
    if job.mount_area.area < 1e-4:
        raise InputError("no_mount covers the whole area. Leave some of it free.")
    return job


def with_doubt_about_levels(job: Job, *tables: Positions | None) -> Job:
    """`job`, with a warning if the tables have several floors where its plan has one."""
    if len(levels := levels_in(*tables)) < 2:
        return job
    doubt = (
        f"The list has the levels {format_list(levels)}, but the plan is of one floor, and all "
        "are taken to be on it. Keep the rows of that floor, or plan the whole building."
    )
    warn(doubt)
    return replace(job, warnings=(*job.warnings, doubt))


def heard_on_floor(job: Job, beacons: pd.DataFrame) -> Ints:
    """How many beacons each of the job's points hears, of `beacons` and from other floors.

    Other floors count for at most k - 1, so a covered cell always hears a beacon on its own.
    """
    heard = heard_counts(job.model, beacons, job.points)
    if len(job.others):
        heard += np.minimum(heard_counts(job.model, job.others, job.points), job.k - 1)
    return heard


def with_details(details: Details, given: Positions | None, checked: pd.DataFrame) -> Details:
    """`details`, and the other columns of a list of sites, which `site_table` made `checked`."""
    if not isinstance(given, pd.DataFrame):
        return details
    found = dict(given.attrs.get("columns", {}))
    for heading, column in given.drop(columns=list(checked), errors="ignore").items():
        found[str(heading)] = dict(zip(checked["id"], text_labels(column, ""), strict=True))
    return {name: details.get(name, {}) | found.get(name, {}) for name in details | found}


def _usable_sites(
    sites: pd.DataFrame, area: BaseGeometry, no_mount: BaseGeometry, installed: pd.DataFrame
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if len(sites) == 0:
        raise InputError("The list of sites is empty. Give some, or none to use the whole area.")
    spots = shapely.points(sites[["x", "y"]].to_numpy())
    shapely.prepare(area)
    far = ~shapely.dwithin(area, spots, _STRAY_M)
    if far.all():
        left, bottom, right, top = area.bounds
        raise InputError(
            f"All {len(sites)} sites lie outside the area, which spans x {left:.1f} to {right:.1f} "
            f"and y {bottom:.1f} to {top:.1f} m. Check their units and origin."
        )
    repeated = sites.duplicated(["x", "y", "z"]).to_numpy()
    # A list that came from a file has been warned about repeats already.
    unsaid = repeated & ("rows" not in sites.attrs)
    left_out: tuple[str, ...] = ()
    for wrong, reason in (
        (far, "lie outside the area"),
        (unsaid, "have the same position as another"),
    ):
        if wrong.any():
            left_out += (f"Sites that {reason} are left out: {ids_with_rows(sites[wrong])}.",)
            warn(left_out[-1])
    taken = set(map(tuple, installed[["x", "y"]].round(3).to_numpy()))
    is_free = [tuple(xy) not in taken for xy in sites[["x", "y"]].round(3).to_numpy()]
    if (stray := ~far & ~shapely.intersects(area, spots)).any():
        inner = area.buffer(-_INSET_M)
        spots[stray] = shapely.get_point(shapely.shortest_line(inner, spots[stray]), 0)
        sites.loc[stray, ["x", "y"]] = shapely.get_coordinates(spots[stray])
    usable = sites[~far & ~repeated & np.array(is_free) & ~shapely.intersects(no_mount, spots)]
    if len(usable) == 0 and len(installed) == 0:
        raise InputError("Every site lies in the no_mount area. Add sites, or shrink that area.")
    usable = usable.reset_index(drop=True)
    usable.attrs = {}
    return usable, left_out
