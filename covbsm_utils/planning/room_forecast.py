"""The forecast of rooms: each simulated scan's true room, and the one that it is put in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from covbsm_utils.building.levels import join_levels
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.localization.which_room import (
    Labels,
    confused_rooms,
    room_labels,
    room_shares,
    with_level,
)
from covbsm_utils.planning.job import Job
from covbsm_utils.planning.room_targets import LEAST_SCANS_IN_ROOM
from covbsm_utils.text import format_level


@dataclass(frozen=True, eq=False)
class RoomForecast:
    """For each level, the labels of its scans' true and estimated rooms.

    An estimated room on another floor has its level in its label. Every figure on rooms comes
    from these scans, for the building and for each of its floors.
    """

    jobs: Mapping[str, Job]
    scans: Mapping[str, tuple[Labels, Labels]]

    @classmethod
    def of(
        cls, jobs: Mapping[str, Job], truth: Floats, found: Floats, true_floor: Ints, floor: Ints
    ) -> "RoomForecast":
        """From the scans' true and estimated x, y and numbers of floors."""
        scans, here, elsewhere = {}, *np.full((2, len(truth)), "", object)
        for number, (level, job) in enumerate(jobs.items()):
            here[floor == number] = room_labels(job.model.plan, found[floor == number], bool(level))
            names = {room: with_level(room, level) or format_level(level) for room in {*here}}
            elsewhere[floor == number] = [names[room] for room in here[floor == number]]
        labels = np.where(floor == true_floor, here, elsewhere)
        for number, (level, job) in enumerate(jobs.items()):
            rows = true_floor == number
            scans[level] = room_labels(job.model.plan, truth[rows], bool(level)), labels[rows]
        return cls(jobs, scans)

    def of_floor(self, level: str) -> "RoomForecast":
        return RoomForecast({"": self.jobs[level]}, {"": self.scans[level]})

    @cached_property
    def shares(self) -> pd.DataFrame:
        tables = {}
        for level, job in self.jobs.items():
            table = room_shares(*self.scans[level])
            weight = [job.room_weights.get(room, 1.0) for room in table["room"]]
            area_m2 = table["scans"] * job.cover_area.area / max(len(self.scans[level][0]), 1)
            tables[level] = table.assign(weight=np.array(weight, float), area_m2=area_m2)
        return join_levels(tables)

    @property
    def right_room(self) -> float | None:
        counts = self.shares["area_m2"] * self.shares["weight"]
        if not counts.sum():
            return None
        return round(float(counts @ self.shares["right_room"] / counts.sum()), 12)

    @property
    def confused(self) -> pd.DataFrame:
        tables = {}
        for level, scans in self.scans.items():
            table, weights = (
                confused_rooms(*scans, LEAST_SCANS_IN_ROOM),
                self.jobs[level].room_weights,
            )
            tables[level] = table[[weights.get(room) != 0 for room in table["room"]] or slice(None)]
        table = join_levels(tables)
        return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)
