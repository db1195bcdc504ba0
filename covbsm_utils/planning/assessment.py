"""A deployment of beacons that someone else chose."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from covbsm_utils.building.floors import program_of
from covbsm_utils.building.levels import split_by_level
from covbsm_utils.building.sites import site_table
from covbsm_utils.errors import warn
from covbsm_utils.geometry import Ints, Positions
from covbsm_utils.planning.building_result import join_floors
from covbsm_utils.planning.deployment import Deployment, as_deployment
from covbsm_utils.planning.floor_result import FloorResult, SearchRecord, after_installed
from covbsm_utils.planning.job import (
    Job,
    make_jobs,
    with_details,
    with_doubt_about_levels,
    with_only_given_targets,
)
from covbsm_utils.planning.room_targets import wanted_rooms
from covbsm_utils.progress import progress
from covbsm_utils.propagation.protocol import AnyModel
from covbsm_utils.text import format_list


@progress("Planning")
def assess(
    model: AnyModel,
    beacons: Positions,
    *,
    method: str = "given",
    curve: pd.DataFrame | None = None,
    **settings: Any,
) -> Deployment:
    """Work out the coverage and the error of beacons that you chose yourself.

    Args:
        model: A propagation model, such as ``MultiWall(plan)``.
        beacons: A table of x, y and optionally id and z, or rows of x, y or x, y, z, in metres.
            In a `Building`, the table also has level.
        method: What the report calls the way in which they were chosen.
        curve: For one floor, a table to show as `Deployment.curve`, in place of the computed one.
        **settings: The targets and constraints of `deploy`, such as `coverage`, `k` and
            `estimator`. Those of the `installed` beacons that are not among `beacons` are added.

    Returns:
        A `Deployment`.

    Example:
        >>> import covbsm_utils as cb
        >>> model = cb.MultiWall(cb.example_plan())
        >>> deployment = cb.assess(model, [(10, 10), (20, 10)], installed=[(15, 15)])
        >>> list(deployment.beacons["id"]), deployment.installed
        (['I1', 'B1', 'B2'], ['I1'])
    """
    have_ids = all(
        isinstance(rows, pd.DataFrame) and "id" in rows
        for rows in (beacons, settings.get("installed"))
    )
    jobs = make_jobs(model, **settings)
    if has_target := settings.get("right_room") is not None:
        wanted_rooms(jobs)
    if has_target or program_of(model.plan):
        jobs = with_only_given_targets(jobs, settings.get("right_floor"))
    own = split_by_level(model.plan, beacons, model.radio.beacon_height, "beacons", "B")
    record = SearchRecord(method, curve=None if curve is None or len(jobs) > 1 else curve.copy())
    floors = {level: _given(job, own[level], have_ids, record) for level, job in jobs.items()}
    return as_deployment(model, join_floors(model, floors))


def _given(job: Job, beacons: Positions, have_ids: bool, record: SearchRecord) -> FloorResult:
    job = with_doubt_about_levels(job, beacons)
    table = site_table(beacons, "beacons", job.model.radio.beacon_height, "B")
    job = replace(job, details=with_details(job.details, beacons, table))
    table.attrs = {}
    row = _rows_among(job.installed, table, by_id=have_ids)
    added = job.installed[row < 0]
    table = after_installed(added, table)
    installed = table.iloc[[*range(len(added)), *len(added) + np.unique(row[row >= 0])]]
    return FloorResult(replace(job, installed=installed), table, record)


def _rows_among(installed: pd.DataFrame, beacons: pd.DataFrame, by_id: bool) -> Ints:
    """Each installed beacon's row in `beacons`, by its id or else by its position; -1 if none."""
    old_xy, xy = (table[["x", "y"]].to_numpy().round(3) for table in (installed, beacons))
    row_at = {tuple(position): row for row, position in reversed(list(enumerate(xy)))}
    by_position = np.array([row_at.get(tuple(position), -1) for position in old_xy], int)
    if not by_id or beacons.empty:
        return by_position
    named = pd.Index(beacons["id"]).get_indexer(installed["id"])
    if (moved := (named >= 0) & (np.hypot(*(xy[named] - old_xy).T) > 0.01)).any():
        warn(
            f"beacons and installed give different positions for "
            f"{format_list(installed['id'][moved])}. Those in beacons are used."
        )
    return np.where(named >= 0, named, by_position)
