"""Which rooms are wanted and how much, and what counts as reaching the right room often enough."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely

from covbsm_utils.building.rooms import room_at
from covbsm_utils.errors import InputError
from covbsm_utils.geometry import Floats
from covbsm_utils.localization.which_room import counted_rooms, with_level
from covbsm_utils.planning.job import Job
from covbsm_utils.text import format_list, format_percent

# Whatever the average, each wanted room has to be right this often, or this part of the target.
LEAST_SHARE, _PART_OF_TARGET = 0.5, 0.6
# A search aims this much higher. Below that, a room weighs as much more as so many average ones:
# with a fixed count, and where it has a target to meet.
_MARGIN, _COST, _COST_WITH_TARGET = 0.07, 1.5, 6.0
# The forecast has too few scans in a smaller room to judge it alone.
LEAST_SCANS_IN_ROOM = 30


def least_share(job: Job) -> float:
    return min(LEAST_SHARE, _PART_OF_TARGET * (job.right_room or 1))


def shortfall_cost(shares: Floats, job: Job) -> Floats:
    """What a search takes off the average for rooms, the rows of `shares`, that are given up."""
    cost = _COST_WITH_TARGET if job.right_room else _COST
    return cost * np.maximum(least_share(job) + _MARGIN - shares, 0).mean(axis=0)


def wanted_rooms(jobs: Mapping[str, Job]) -> pd.DataFrame:
    """floor (its number), row (in the plan's rooms), level, room, weight and geometry."""
    rows = []
    for floor, (level, job) in enumerate(jobs.items()):
        shapes = job.model.plan.rooms["geometry"].to_numpy()
        for row, label in enumerate(counted_rooms(job.model.plan, bool(level))):
            inner = shapes[shapely.contains_properly(shapes[row].buffer(0.01), shapes)]
            inner = shapely.union_all(inner[shapely.area(inner) < shapes[row].area])
            own = (shapes[row] - inner) & job.cover_area
            if (weight := job.room_weights.get(label, 1.0)) and own.area > 0.05:
                rows.append((floor, row, level, label, weight, own))
    if not rows:
        raise InputError(
            "Planning for rooms needs two or more of them, and one that is not ignored. "
            "'covbsm inspect' shows the rooms that were found; close their walls, or name them."
        )
    return pd.DataFrame(rows, columns=["floor", "row", "level", "room", "weight", "geometry"])


def middle_sites(job: Job, rows: pd.Series, sites: pd.DataFrame) -> list[int]:
    """For each of these rows of the plan's rooms, its site that is nearest to its middle."""
    rooms, xy = job.model.plan.rooms, sites[["x", "y"]].to_numpy()
    room_of, chosen = room_at(rooms, xy), []
    for row in rows:
        if len(own := np.flatnonzero(room_of == row)):
            apart_m = np.hypot(*(xy[own] - rooms["geometry"][row].centroid.coords[0]).T)
            chosen.append(int(own[apart_m.round(6).argmin()]))
    return chosen


def given_up(shares: pd.DataFrame, job: Job) -> pd.DataFrame:
    """The rows of a forecast's `room_shares` that are wanted and too seldom right, worst first.

    A small room has few scans, so its share has to fall short by more than its standard error.
    """
    is_judged = (shares["weight"] > 0) & (shares["scans"] >= LEAST_SCANS_IN_ROOM)
    is_short = shares["right_room"] + 0.5 / np.sqrt(shares["scans"]) < least_share(job)
    return shares[is_judged & is_short].sort_values("right_room", kind="stable")


def explain_missed_rooms(reached: float, shares: pd.DataFrame, job: Job, count: int) -> list[str]:
    """A sentence if the target is missed on average, and one if it is in single rooms."""

    def named(rows: pd.DataFrame) -> str:
        levels = rows.get("level", [""] * len(rows))
        pairs = zip(map(with_level, rows["room"], levels), rows["right_room"], strict=True)
        return format_list((f"{room} {share:.0%}" for room, share in pairs), most=5)

    notes, target = [], job.right_room or 0
    noun = "node" if job.model.plan.source.home else "beacon"
    if reached < target:
        worst = shares[shares["weight"] > 0].nsmallest(3, "right_room")
        notes.append(
            f"The target of {100 * target:g}% of scans in the right room is not met: {count} "
            f"{noun}s reach {format_percent(reached, target)}. The worst rooms: {named(worst)}. "
            "Allow more of them or more sites, ignore some rooms, or lower the target."
        )
    if target and len(lost := given_up(shares, job)):
        notes.append(
            f"Every room has to be right in {least_share(job):.0%} of its scans, and these are "
            f"not: {named(lost)}. Allow more sites there, or ignore those rooms."
        )
    return notes
