"""Choose the sites that put most scans in the right room: add the best, and move each in turn."""

import heapq
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from covbsm_utils.building.levels import in_building, join_levels
from covbsm_utils.planning.job import Job
from covbsm_utils.planning.room_targets import middle_sites
from covbsm_utils.planning.search.clock import Clock
from covbsm_utils.planning.search.room_scores import RoomScores, Trial
from covbsm_utils.propagation.protocol import AnyModel

# With a tenth of these, the sites that a search prefers are mostly lucky on them.
SCANS = 20_000


class RoomSearch:
    """A layout that can grow, shrink and be improved, on one set of simulated scans.

    A *spot* is a row of `spots`: first the installed beacons, and then the sites, of all floors.
    """

    def __init__(
        self, model: AnyModel, jobs: Mapping[str, Job], clock: Clock | None = None
    ) -> None:
        self.jobs, self.clock = jobs, clock or Clock()
        installed = join_levels({level: job.installed for level, job in jobs.items()})
        sites = join_levels({level: job.sites for level, job in jobs.items()})
        self.spots = pd.concat([t for t in (installed, sites) if len(t)], ignore_index=True)
        self.installed = list(range(len(installed)))
        xyz, self.floor = in_building(model.plan, self.spots, 0, "sites")
        seed = [next(iter(jobs.values())).seed, 50]
        self.scores = RoomScores(model, jobs, xyz, self.floor, SCANS, seed)
        # The order in which beacons came, for as long as they were only added.
        self.first_added: list[int] = []
        self.start_from([])

    @property
    def chosen(self) -> list[int]:
        """The spots of the new beacons."""
        return sorted(set(self.scores.beacons) - set(self.installed))

    @property
    def most(self) -> int:
        return len(self.spots) - len(self.installed)

    def start_from(self, chosen: Iterable[int]) -> None:
        """Keep the installed beacons, and have new ones on these spots."""
        scores, wanted = self.scores, [*self.installed, *chosen]
        for spot in sorted(set(scores.beacons) - set(wanted)):
            self._remove(spot)
        for spot in wanted:
            if spot not in scores.beacons:
                scores.accept(scores.trial_at(scores.part_of[spot], [spot]), 0)
        self._forget_gains()

    def one_in_each_room(self) -> list[int]:
        """The spot nearest to the middle of each wanted room, unless it has a beacon installed."""
        chosen = []
        for floor, job in enumerate(self.jobs.values()):
            rooms, spots = self.scores.rooms, self.spots[self.floor == floor]
            old = spots.index < len(self.installed)
            for row in rooms["row"][rooms["floor"] == floor]:
                if not middle_sites(job, [row], spots[old]):
                    chosen += list(spots[~old].index[middle_sites(job, [row], spots[~old])])
        return chosen

    def add(self) -> None:
        """Add the beacon that helps most. A part's gain seldom grows, so few are tried again."""
        while True:
            trial = self.scores.trial(part := heapq.heappop(self._gains)[1])
            best = int(trial.scores.argmax())
            loss = self.scores.score - trial.scores[best]
            heapq.heappush(self._gains, (loss, part))
            if loss <= self._gains[0][0]:
                if self.chosen == sorted(self.first_added):
                    self.first_added.append(int(trial.spots[best]))
                return self.scores.accept(trial, best)

    def best_additions(self, count: int) -> list[int]:
        """The free spots that would help most, each on its own."""
        found: list[tuple[float, int]] = []
        for part in np.unique(self.scores.part_of):
            trial = self.scores.trial(part)
            found += zip(-trial.scores, trial.spots.tolist(), strict=True)
        return [spot for loss, spot in sorted(found)[:count] if np.isfinite(loss)]

    def resize(self, count: int) -> None:
        """Add the most useful new beacons, or remove the least useful, until there are so many."""
        while len(self.chosen) < count:
            self.add()
        while (extra := len(self.chosen) - count) > 0:
            # Those that are far apart do not change one another's worth.
            worth = sorted((-self.alternatives(spot, [-1]).scores[0], spot) for spot in self.chosen)
            parts = {self.scores.part_of[spot]: spot for _, spot in reversed(worth[:extra])}
            for spot in parts.values():
                self._remove(spot)
            self._forget_gains()

    def improve(self) -> None:
        """Move each new beacon in turn to its best spot."""
        scores = self.scores
        for spot in sorted(self.chosen, key=scores.part_of.__getitem__):
            if self.clock.is_up():
                break
            trial = scores.trial(scores.part_of[spot], scores.lift(spot), [spot])
            scores.accept(trial, int((trial.scores + 1e-6 * (trial.spots == spot)).argmax()))
        self._forget_gains()

    def alternatives(self, spot: int, spots: list[int] | None = None) -> Trial:
        """The scores if a beacon were on other `spots`, or the best ones. It stays where it is."""
        scores, part = self.scores, self.scores.part_of[spot]
        draw = scores.lift(spot)
        trial = scores.trial_at(part, spots, draw) if spots else scores.trial(part, draw)
        scores.accept(scores.trial_at(part, [spot], draw), 0)
        return trial

    def _remove(self, spot: int) -> None:
        self.scores.lift(spot)
        self.scores.accept(self.scores.trial_at(self.scores.part_of[spot], [-1]), 0)

    def _forget_gains(self) -> None:
        self._gains = [(-np.inf, int(part)) for part in np.unique(self.scores.part_of)]
