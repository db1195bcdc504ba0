"""What a layout is worth beside others: for other estimators, and with one beacon changed."""

from dataclasses import replace

import numpy as np
import pandas as pd
from tqdm import tqdm

from covbsm_utils.building.levels import join_levels
from covbsm_utils.caching import cached_until_edited
from covbsm_utils.localization.expected_error import FORECAST_ESTIMATORS
from covbsm_utils.localization.which_room import room_labels
from covbsm_utils.planning.building_result import BuildingResult, building_result
from covbsm_utils.planning.for_rooms import CLOSEST_SITES_M, REPORT, Layouts
from covbsm_utils.planning.job import grid_sites
from covbsm_utils.planning.search.rooms import RoomSearch
from covbsm_utils.progress import progress

COLUMNS = ["action", "id", "room", "x", "y", "z", "level", "gain"]
# A smaller change in the right room is within the simulation's own noise.
NOTICEABLE = 0.01
_MOST_ADDED, _MOVES_TRIED = 10, 3


@cached_until_edited(lambda result: ())
def right_room_by_estimator(result: BuildingResult) -> dict[str, float | None]:
    """The same beacons' share of scans in the right room, whatever locates them."""

    def share(estimator: str) -> float | None:
        if estimator == result.first.job.estimator:
            return result.rooms.right_room
        floors = result.floors.items()
        changed = {f: replace(own, job=replace(own.job, estimator=estimator)) for f, own in floors}
        return building_result(result.model, changed, result.search).rooms.right_room

    return {estimator: share(estimator) for estimator in FORECAST_ESTIMATORS}


@cached_until_edited(lambda result: ())
def advice(result: BuildingResult) -> pd.DataFrame:
    """See `Deployment.advice`."""
    beacons = join_levels(result.each("beacons"))
    old = join_levels({level: job.installed for level, job in result.each("job").items()})
    is_old = beacons["id"].isin(old["id"]).to_numpy()
    # Beacons that were only assessed are all there already.
    is_old = is_old | (result.search.method == "given" and not is_old.any())
    rows = []
    if is_old.any():
        with progress("Trying changes", unit="layouts") as bar:
            has_rooms = result.rooms.right_room is not None
            rows = (_for_rooms if has_rooms else _for_error)(result, beacons, is_old, bar)
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table if "level" in beacons else table.drop(columns="level")


def _row(
    result: BuildingResult, action: str, name: str, place: pd.Series, gain: float
) -> list[object]:
    level = place.get("level", "")
    xy = place[["x", "y"]].to_numpy(float)[None]
    [room] = room_labels(result.floors[level].job.model.plan, xy, bool(level))
    return [action, name, room, *place[[*"xyz"]], level, round(gain, 4)]


def _for_error(
    result: BuildingResult, beacons: pd.DataFrame, is_old: np.ndarray, bar: tqdm
) -> list[list[object]]:
    def error_m(ids: list[str]) -> float:
        floors = result.floors.items()
        some = {f: replace(o, beacons=o.beacons[o.beacons["id"].isin(ids)]) for f, o in floors}
        bar.update()
        return building_result(result.model, some, result.search).forecast.p75_m

    old, new = list(beacons["id"][is_old]), beacons[~is_old].head(_MOST_ADDED)
    errors_m = [error_m([*old, *new["id"][:count]]) for count in range(len(new) + 1)]
    gains = zip(new.iterrows(), -np.diff(errors_m), strict=True)
    return [_row(result, "add", place["id"], place, gain) for (_, place), gain in gains]


def _for_rooms(
    result: BuildingResult, beacons: pd.DataFrame, is_old: np.ndarray, bar: tqdm
) -> list[list[object]]:
    jobs = {}
    for level, floor in result.floors.items():
        sites = (
            grid_sites(floor.job, CLOSEST_SITES_M) if floor.job.sites is None else floor.job.sites
        )
        free = sites[~sites["id"].isin(floor.beacons["id"])]
        jobs[level] = replace(floor.job, installed=floor.beacons, sites=free)
    search = RoomSearch(result.model, jobs)
    layouts, every, spots = Layouts(result.model, search, bar), search.installed, search.spots

    def share(layout: list[int]) -> float:
        found = result.rooms if sorted(layout) == every else layouts.forecast(layout, REPORT)
        return found.right_room or 0

    def changed(spot: int, *others: int) -> list[int]:
        return [*(each for each in every if each != spot), *others]

    # The least useful first.
    order = sorted(every, key=lambda spot: -search.alternatives(spot, [-1]).scores[0])
    old, new = ([spot for spot in order if is_old[spot] == kind] for kind in (True, False))
    new = new[::-1][:_MOST_ADDED]
    gains = np.diff([share([*old, *new[:count]]) for count in range(len(new) + 1)])
    rows = [
        _row(result, "add", spots["id"][spot], spots.loc[spot], gain)
        for spot, gain in zip(new, gains, strict=True)
    ]
    moves = []
    for spot in old[: 4 * _MOVES_TRIED]:
        trial = search.alternatives(spot)
        moves.append((-trial.scores.max(), spot, int(trial.spots[trial.scores.argmax()])))
    least = search.scores.score + NOTICEABLE / 2
    if promising := [move[1:] for move in sorted(moves)[:_MOVES_TRIED] if -move[0] > least]:
        spot, site = max(promising, key=lambda move: layouts.score(changed(*move)))
        if (gain := share(changed(spot, site)) - share(every)) >= NOTICEABLE:
            rows.append(_row(result, "move", spots["id"][spot], spots.loc[site], gain))
    if (
        len(every) > 1
        and layouts.score(changed(spot := old[0])) > layouts.score(every) - NOTICEABLE
    ):
        gain = share(changed(spot)) - share(every)
        rows += [_row(result, "remove", spots["id"][spot], spots.loc[spot], gain)] * (
            gain > -NOTICEABLE
        )
    return rows
