"""Plan each floor in turn, counting on what it hears of those before it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from covbsm_utils.errors import InputError, check_int
from covbsm_utils.planning.building_result import BuildingResult
from covbsm_utils.planning.floor_result import FloorResult
from covbsm_utils.planning.job import Job, with_others
from covbsm_utils.planning.search.clock import Clock
from covbsm_utils.planning.search.problem import Problem

# Plans one floor, with a count that includes its installed beacons, or with as many as it needs.
Search = Callable[[Job, int | None, Clock], FloorResult]
Join = Callable[[Mapping[str, FloorResult]], BuildingResult]
# A floor that is mistaken for others gets this share more beacons, at most so many times.
_GROWTH, _ROUNDS = 0.2, 4


def plan_floors(
    jobs: Mapping[str, Job],
    search: Search,
    counts: Mapping[str, int] | None,
    join: Join,
    clock: Clock,
) -> tuple[dict[str, FloorResult], BuildingResult]:
    """Meet each floor's targets, and tell the floors apart. Returns them singly, and joined.

    A floor may lean on beacons that it hears through a slab. If the floors are then mistaken for
    one another, each is planned as if it were alone. If they still are, and the count is free,
    those that are mistaken get more beacons.
    """
    floors = _in_turn(jobs, search, counts, clock, together=True)
    found = join(floors)
    if found.levels_mistaken() and not clock.is_up():
        alone = _in_turn(jobs, search, counts, clock, together=False)
        if _least_right_floor(other := join(alone)) > _least_right_floor(found):
            floors, found = alone, other
    for _ in range(_ROUNDS if counts is None and len(jobs) > 1 else 0):
        # Beacons that came later change a floor's simulated error a little, either way.
        slipped = [
            level
            for level, floor in floors.items()
            if jobs[level].max_error and found.floors[level].notes and not floor.notes
        ]
        growth = dict.fromkeys(slipped, 0.0) | dict.fromkeys(found.levels_mistaken(), _GROWTH)
        if not growth or (not slipped and clock.is_up()):
            break
        more = floors | {
            level: _grown(floors[level], level, found, search, share, clock)
            for level, share in growth.items()
        }
        if _count(other := join(more)) == _count(found):
            break
        if not slipped and _least_right_floor(other) <= _least_right_floor(found):
            break
        floors, found = more, other
    return floors, found


def share_out(n: int, needs: Mapping[str, int], limits: Mapping[str, range]) -> dict[str, int]:
    """n beacons among the levels, in proportion to their needs and each within its limits."""
    counts = {level: limit.start for level, limit in limits.items()}
    least, most = sum(counts.values()), sum(limit.stop - 1 for limit in limits.values())
    if check_int("n", n, 1, 100_000) < least:
        raise InputError(f"n is {n}, but it includes {least} beacons that have to stay. Raise it.")
    if n > most:
        raise InputError(f"n is {n:,}, but at most {most:,} beacons can be used. Lower it.")
    for _ in range(n - least):
        free = (level for level, count in counts.items() if count + 1 in limits[level])
        counts[min(free, key=lambda f: (counts[f] > 0, (counts[f] + 0.5) / max(needs[f], 1)))] += 1
    return counts


def lower_bound(floors: Mapping[str, FloorResult], clock: Clock) -> dict[str, int | None]:
    """The fewest beacons that each floor needs, even with one on every site of the others."""
    from covbsm_utils.planning.search.fewest import proof_seconds
    from covbsm_utils.planning.search.lower_bound import lower_bound_and_best

    seconds = proof_seconds(clock)
    jobs = {level: floor.job for level, floor in floors.items()}
    every = {level: pd.concat([job.installed, job.sites]) for level, job in jobs.items()}
    bounds: dict[str, int | None] = {}
    for level, job in jobs.items():
        problem, fixed = Problem(with_others(job, level, every)), len(job.installed)
        known = list(range(len(floors[level].beacons) - fixed))
        bound = fixed + lower_bound_and_best(problem, known, seconds / len(jobs))[0]
        bounds[level] = bound if problem.goal == problem.needed else None
    return bounds


def _in_turn(
    jobs: Mapping[str, Job],
    search: Search,
    counts: Mapping[str, int] | None,
    clock: Clock,
    together: bool,
) -> dict[str, FloorResult]:
    beacons, floors = {level: job.installed for level, job in jobs.items()}, {}
    for done, (level, job) in enumerate(jobs.items()):
        own_clock = clock.first_of(len(jobs) - done)
        heard = with_others(job, level, beacons) if together else job
        floors[level] = search(heard, counts[level] if counts else None, own_clock)
        beacons[level] = floors[level].beacons
    return floors


def _count(found: BuildingResult) -> int:
    return sum(map(len, found.each("beacons").values()))


def _least_right_floor(found: BuildingResult) -> float:
    return float(np.diag(found.floor_shares).min())


def _grown(
    floor: FloorResult,
    level: str,
    found: BuildingResult,
    search: Search,
    share: float,
    clock: Clock,
) -> FloorResult:
    """A floor with its beacons as they are, and `share` more; with 0, as many as it needs."""
    job, own = floor.job, floor.beacons
    added = math.ceil(share * len(own)) or 1
    if (sites := job.sites) is not None:
        sites = sites[~sites["id"].isin(own["id"])].reset_index(drop=True)
        added = min(added, len(sites))
    if not added:
        return floor
    wider = replace(with_others(job, level, found.each("beacons")), installed=own, sites=sites)
    beacons = search(wider, len(own) + added if share else None, clock).beacons
    return FloorResult(job, beacons, replace(floor.search, history=None, curve=None))
