"""The method "rooms": the most scans in the right room, or the fewest beacons for a share of them.

The search proposes layouts, and the forecast's own simulation judges them. It does so on other
scans than those that are reported, which never choose a position.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from tqdm import tqdm

from covbsm_utils.building.routes import walking_order
from covbsm_utils.caching import cached_until_edited
from covbsm_utils.planning.building_result import BuildingResult, join_floors
from covbsm_utils.planning.floor_result import FloorResult, after_installed
from covbsm_utils.planning.job import Job, grid_sites
from covbsm_utils.planning.room_forecast import RoomForecast
from covbsm_utils.planning.room_targets import (
    LEAST_SCANS_IN_ROOM,
    given_up,
    middle_sites,
    shortfall_cost,
    wanted_rooms,
)
from covbsm_utils.planning.search.clock import Clock
from covbsm_utils.planning.search.rooms import RoomSearch
from covbsm_utils.progress import progress
from covbsm_utils.propagation.protocol import AnyModel

USUAL_RIGHT_ROOM = 0.85
# Sites that are closer together than this make the search slower, and no better.
CLOSEST_SITES_M = 0.8
# How often every beacon is moved, and about how much of the right room that gains.
_PASSES, _GAIN_OF_MOVES = 2, 0.01
# The seeds of the forecast's scans.
REPORT, CHOOSE = 0, 1
# For a single beacon, so many of the best sites are put through the forecast.
_FINALISTS = 8
# More beacons are given up when a tenth more, and at least three, gain less than this.
_LEAST_GAIN = 0.005
_CURVE_AT, _CURVE_EFFORT, _FEW = (0.3, 0.45, 0.75, 1.25), 0.25, 30


class Layouts:
    """The forecasts for layouts on a search's spots, each simulated once."""

    def __init__(self, model: AnyModel, search: RoomSearch, bar: tqdm) -> None:
        self.model, self.jobs, self.search, self.bar = model, search.jobs, search, bar
        self.job = next(iter(self.jobs.values()))
        self._forecasts: dict[tuple[float, ...], RoomForecast] = {}

    def beacons(self, spots: list[int]) -> dict[str, pd.DataFrame]:
        """Each level's beacons: the installed ones first, and the others in walking order."""
        search, tables = self.search, {}
        for number, (level, job) in enumerate(self.jobs.items()):
            own = search.spots.loc[sorted(spots), ["id", *"xyz"]]
            own = own[search.floor[own.index] == number]
            old, new = (own[own.index.isin(search.installed) == kind] for kind in (True, False))
            order = walking_order(job.model.plan, new[["x", "y"]].to_numpy())
            tables[level] = after_installed(old, new.iloc[order])
        return tables

    def forecast(self, spots: list[int], seed: int, effort: float = 1.0) -> RoomForecast:
        if (key := (seed, effort, *sorted(spots))) not in self._forecasts:
            tables = self.beacons(spots)
            floors = {level: FloorResult(job, tables[level]) for level, job in self.jobs.items()}
            self._forecasts[key] = join_floors(self.model, floors).simulate_rooms(seed, effort)
            self.bar.update()
        return self._forecasts[key]

    def score(self, spots: list[int]) -> float:
        """As the search scores a layout, but by the forecast."""
        found = self.forecast(spots, CHOOSE)
        shares = found.shares["right_room"][found.shares["weight"] > 0].to_numpy()
        return (found.right_room or 0) - float(shortfall_cost(shares, self.job))

    def correct_search(self) -> None:
        """Tell the search how its rooms really do. It is too hopeful of small ones."""
        scores, found = self.search.scores, self.forecast(list(self.search.scores.beacons), CHOOSE)
        rooms = scores.rooms.merge(found.shares, "left", list({"level", "room"} & {*found.shares}))
        is_judged = rooms["scans"] >= LEAST_SCANS_IN_ROOM
        scores.corrections = np.where(is_judged, rooms["right_room"] - scores.shares, 0)

    def is_enough(self, spots: list[int]) -> bool:
        """Whether the target holds on two sets of scans, so that it is no luck of one."""
        return all(
            (found.right_room or 0) >= (self.job.right_room or 0)
            and given_up(found.shares, self.job).empty
            for found in (self.forecast(spots, seed) for seed in (CHOOSE, REPORT))
        )


def plan_for_rooms(
    model: AnyModel, jobs: Mapping[str, Job], n: int | None, clock: Clock
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Each level's beacons, n in all or as few as reach the target; and what other counts give."""
    with progress("Searching for the right room", unit="layouts") as bar:
        search = RoomSearch(model, jobs, clock)
        layouts = Layouts(model, search, bar)
        chosen = _fewest(layouts) if n is None else _best(layouts, n - len(search.installed))
        curve = _curve(layouts, chosen)
    return layouts.beacons(search.installed + chosen), curve


@cached_until_edited(lambda result: ())
def one_per_room(result: BuildingResult) -> BuildingResult:
    """The same building and sites, with one beacon nearest to the middle of each wanted room."""
    jobs = result.each("job")
    rooms, floors = wanted_rooms(jobs), {}
    for number, (level, job) in enumerate(jobs.items()):
        sites = grid_sites(job) if job.sites is None else after_installed(job.installed, job.sites)
        chosen = middle_sites(job, rooms["row"][rooms["floor"] == number], sites)
        floors[level] = FloorResult(replace(job, installed=sites[:0]), sites.iloc[chosen])
    return join_floors(result.model, floors)


def _best(layouts: Layouts, count: int) -> list[int]:
    """The best of so many new beacons: from none, and from one in each room."""
    search, old = layouts.search, layouts.search.installed
    if count in (0, search.most):
        return list(range(len(old), len(old) + count))
    finalists = [[spot] for spot in search.best_additions(_FINALISTS)] if count == 1 else []
    one_each = search.one_in_each_room()
    for start in [[], one_each][: 2 if count / 2 < len(one_each) <= count + 3 else 1] * (count > 1):
        if finalists and search.clock.is_up():
            break
        search.start_from(start)
        search.resize(count)
        finalists += [search.chosen] * (len(start) == count)
        for _ in range(_PASSES):
            search.improve()
            finalists.append(search.chosen)
            if search.clock.has_stopped_a_search:
                break
            layouts.correct_search()
    if search.clock.has_stopped_a_search and len(finalists) == 1:
        return finalists[0]
    return max(finalists, key=lambda chosen: layouts.score(old + chosen))


def _fewest(layouts: Layouts) -> list[int]:
    """Grow until the search expects the target, and let the forecast correct that count."""
    search, old, target = layouts.search, layouts.search.installed, layouts.job.right_room or 0
    if not search.most or (old and layouts.is_enough(old)):
        return []
    is_stalled = _grow(search, target - _GAIN_OF_MOVES)
    enough, too_few, tried = None, 0, {}
    while True:
        search.improve()
        tried[count := len(search.chosen)] = search.chosen
        layouts.correct_search()
        reached = layouts.forecast(old + search.chosen, CHOOSE).right_room or 0
        if layouts.is_enough(old + search.chosen):
            layouts.bar.set_postfix_str(f"{len(old) + count} give {reached:.1%}", refresh=False)
            # A smaller count that failed before gets another chance, from this better layout.
            too_few -= enough is None and too_few > 1 and reached > target + _GAIN_OF_MOVES
            enough = count
        else:
            too_few = count
        stride = max(count // 40, 1)
        if enough is not None:
            if enough - too_few <= stride or search.clock.is_up():
                return tried[enough]
            # Each hundredth of the right room takes about a twentieth more beacons.
            guess = round(count * (1 - 5 * (reached - target)))
            search.resize(int(np.clip(guess, too_few + 1, enough - stride)))
            continue
        earlier = [each for each in tried if each <= count - _span(count)]
        if earlier and layouts.score(old + tried[count]) < (
            layouts.score(old + tried[earlier[-1]]) + _LEAST_GAIN
        ):
            return tried[earlier[-1]]
        if is_stalled or count == search.most:
            return tried[count]
        is_stalled = _grow(search, search.scores.right_room + target - reached - 0.005, stride)


def _span(count: int) -> int:
    return max(3, count // 10)


def _grow(search: RoomSearch, right_room: float, least: int = 1) -> bool:
    """Add at least so many beacons, until the search expects `right_room`. True if it stalls."""
    steps = [(search.scores.score, search.chosen)]
    while len(search.chosen) < search.most and (
        len(steps) <= least or search.scores.right_room < right_room
    ):
        search.add()
        steps.append((search.scores.score, search.chosen))
        span = _span(len(search.chosen))
        if len(steps) > span + 1 and steps[-1][0] - steps[-1 - span][0] < _LEAST_GAIN:
            search.start_from(steps[-1 - span][1])
            return True
    return False


def _curve(layouts: Layouts, chosen: list[int]) -> pd.DataFrame:
    """The forecast for the result, and for quick layouts of other counts."""
    search, old = layouts.search, layouts.search.installed
    found = {len(chosen): layouts.forecast(old + chosen, REPORT).right_room}
    shares = _CURVE_AT if search.clock.left_s else ()
    counts = {round(share * (len(old) + len(chosen))) - len(old) for share in shares}
    one_each = search.one_in_each_room() if search.clock.left_s else []
    # The curve is no part of the layout, so to cut it short marks nothing.
    search.clock = Clock(search.clock.left_s)
    # Where it is set beside one in each room, the curve is as well planned as the result.
    if len(one_each) not in found and 0 < len(one_each) <= min(2 * len(chosen), _FEW):
        search.start_from(one_each)
        search.improve()
        found[len(one_each)] = layouts.forecast(old + search.chosen, REPORT).right_room
    for count in sorted(counts):
        if 0 < count <= search.most and all(abs(count - other) > 1 for other in found):
            if count > len(chosen) or count > len(search.first_added):
                search.start_from(chosen if count > len(chosen) else search.first_added)
                search.resize(count)
            spots = search.chosen if count > len(chosen) else search.first_added[:count]
            found[count] = layouts.forecast(old + spots, REPORT, _CURVE_EFFORT).right_room
    rows = [(len(old) + count, share) for count, share in sorted(found.items())]
    return pd.DataFrame(rows, columns=["beacons", "right_room"])
