"""Beacons on one floor, and their figures. A `Deployment` has one of these for each floor."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from covbsm_utils.building.floorplan import ENDS
from covbsm_utils.building.mounting import describe_positions
from covbsm_utils.geometry import Floats, Ints, to_xyz
from covbsm_utils.localization.expected_error import (
    Simulation,
    error_map,
    share_of_scans,
    simulate_over,
)
from covbsm_utils.localization.forecast import Forecast, forecast
from covbsm_utils.planning.gaps import explain_missed_coverage, explain_missed_error
from covbsm_utils.planning.job import Job, heard_on_floor, with_details
from covbsm_utils.planning.search.problem import Problem, order_by_gain
from covbsm_utils.planning.search.spread import spread_of
from covbsm_utils.propagation.wall_sides import move_off_walls


@dataclass(frozen=True, eq=False)
class SearchRecord:
    """How beacons were chosen, and what was learnt on the way. By default they were just given.

    `curve_is_measured` says that the curve's errors come from a survey, and not from a simulation.
    """

    method: str = "given"
    options: dict[str, Any] = field(default_factory=dict)
    lower_bound: int | None = None
    history: pd.DataFrame | None = None
    curve: pd.DataFrame | None = None
    curve_is_measured: bool = False
    room_curve: pd.DataFrame | None = None
    stopped_early: bool = False
    scans: Simulation | None = None

    @property
    def early_stop(self) -> str:
        """The warning for a search that was `stopped_early`."""
        return (
            f"The search was stopped by the time limit of {self.options['time_limit']:g} s, and "
            "this is its best layout so far. More time may give fewer beacons or a smaller error."
        )


@dataclass(frozen=True, eq=False)
class FloorResult:
    """Each figure is computed once, when it is first needed. `Deployment` says what they are."""

    job: Job
    beacons: pd.DataFrame
    search: SearchRecord = field(default_factory=SearchRecord)

    @cached_property
    def audible(self) -> pd.DataFrame:
        """The beacons of other floors that are heard here, and then this floor's own."""
        others = self.job.others
        return pd.concat([others, self.beacons], ignore_index=True) if len(others) else self.beacons

    @cached_property
    def heard(self) -> Ints:
        return heard_on_floor(self.job, self.beacons)

    @cached_property
    def spare_coverage(self) -> float:
        problem, chosen = self._as_problem(spare=True)
        return problem.covered(chosen) / len(self.job.points)

    @cached_property
    def forecast(self) -> Forecast:
        job, known = self.job, self.search.scans
        return forecast(job.model, self.audible, job.cover_area, job.k, job.estimator, known)

    @cached_property
    def spread_forecast(self) -> Forecast:
        """The forecast for an even spread of as many beacons, on the same sites if they suffice."""
        job, count = self.job, len(self.beacons) - len(self.job.installed)
        if self.search.method == "spread" or count == 0:
            return self.forecast
        has_sites = job.sites is not None and len(job.sites) >= count
        problem = Problem(job if has_sites else replace(job, sites=None))
        chosen = problem.in_walking_order(spread_of(problem, count))
        beacons = problem.xyz[problem.with_fixed([chosen])[0]]
        count = share_of_scans(job.model)
        scans = simulate_over(job.model, beacons, job.cover_area, 0, False, job.estimator, count)
        return forecast(job.model, beacons, job.cover_area, job.k, job.estimator, scans)

    @cached_property
    def ideal_errors(self) -> Floats:
        job = self.job
        # Where it is a target, it has to hold on every floor.
        settings = 0, True, job.estimator, None if job.ideal else share_of_scans(job.model)
        return simulate_over(job.model, self.audible, job.cover_area, *settings).errors

    @cached_property
    def error_map(self) -> pd.DataFrame:
        return self._error_map(ideal=False)

    @cached_property
    def curve(self) -> pd.DataFrame:
        if self.search.curve is not None:
            return self.search.curve
        problem, chosen = self._as_problem(self.job.spare)
        covered = np.array([problem.covered([]), *order_by_gain(problem, chosen)[1]])
        counts = len(problem.installed) + np.arange(len(covered))
        curve = pd.DataFrame({"beacons": counts, "coverage": covered / len(self.job.points)})
        return curve[counts > 0].reset_index(drop=True)

    @cached_property
    def mounting(self) -> pd.DataFrame:
        plan, table = self.job.model.plan, self.beacons[["id", *"xyz"]].reset_index(drop=True)
        table.insert(0, "number", np.arange(len(table)) + 1)
        # A position on a wall's very line is in the room that the model gives it to.
        walls = plan.solid_walls[ENDS].to_numpy(float)
        xyz = move_off_walls(to_xyz(table, 0), walls, plan.area)
        return table.join(describe_positions(plan, xyz, self.job.ceiling))

    @property
    def site_details(self) -> pd.DataFrame:
        details = with_details(self.job.details, self.beacons, self.beacons[["id", *"xyz"]])
        ids = list(self.beacons["id"])
        columns = {heading: [texts.get(i, "") for i in ids] for heading, texts in details.items()}
        return pd.DataFrame(columns, range(len(ids)), dtype=str)

    @property
    def warnings(self) -> tuple[str, ...]:
        source = self.job.model.plan.source
        return (*(f"{source.name}: {doubt}" for doubt in source.doubts), *self.job.warnings)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        job, notes = self.job, []
        reached = self.spare_coverage if job.spare else float(np.mean(self.heard >= job.k))
        if reached < job.coverage - 1e-12:
            notes.append(explain_missed_coverage(job, len(self.beacons), reached, self.heard))
        if job.max_error is None:
            return tuple(notes)
        reached_m = np.percentile(self.ideal_errors, 75) if job.ideal else self.forecast.p75_m
        if reached_m > job.max_error:
            by_cell = self._error_map(job.ideal)
            notes.append(explain_missed_error(job, self.beacons, float(reached_m), by_cell))
        return tuple(notes)

    def _error_map(self, ideal: bool) -> pd.DataFrame:
        model, area, estimator = self.job.model, self.job.cover_area, self.job.estimator
        return error_map(model, self.audible, area=area, ideal=ideal, estimator=estimator)

    def _as_problem(self, spare: bool) -> tuple[Problem, Ints]:
        problem = Problem(replace(self.job, sites=None, spare=spare))
        is_new = ~self.beacons["id"].isin(self.job.installed["id"])
        return problem, problem.add(self.beacons[is_new])


def after_installed(installed: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """One table of the installed beacons and then the new ones, whose ids are kept distinct."""
    new = new.copy()
    while (clash := new["id"].isin([*installed["id"]]) | new["id"].duplicated()).any():
        new.loc[clash, "id"] += "-new"
    beacons = pd.concat([installed, new], ignore_index=True).astype({"id": str})
    beacons.attrs = {}
    return beacons
