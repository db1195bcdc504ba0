"""A result: beacons on a plan or in a building, and how well they do."""

from collections.abc import Sequence
from copy import copy, deepcopy
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from covbsm_utils.building.floors import has_levels
from covbsm_utils.building.levels import join_levels, one_or_by_level, split_by_level
from covbsm_utils.caching import Inputs, cached_until_edited
from covbsm_utils.files import PathLike
from covbsm_utils.geometry import Floats, Ints
from covbsm_utils.localization.forecast import pooled, share_by_area
from covbsm_utils.localization.regions import coarse_step
from covbsm_utils.localization.which_room import with_level
from covbsm_utils.old_paths import public_names
from covbsm_utils.planning.advice import advice
from covbsm_utils.planning.building_result import BuildingResult, building_result, join_floors
from covbsm_utils.planning.floor_result import FloorResult, SearchRecord
from covbsm_utils.planning.for_rooms import one_per_room
from covbsm_utils.planning.summary import summarize
from covbsm_utils.propagation.protocol import AnyModel
from covbsm_utils.text import format_percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Version 0.1 had `assess` in this module.
__getattr__ = public_names(__name__, "assess")


def _editable(deployment: "Deployment") -> tuple[object, ...]:
    return deployment.beacons, deployment._as_made.model.plan.snapshot()


@dataclass(frozen=True, eq=False, repr=False)
class Deployment:
    """Beacons on a plan, as `deploy`, `assess` and `prune` return them. It is not made directly.

    Every figure is computed when it is first asked for, and again after an edit of `beacons` or
    of the plan. An edited deployment is no longer what the search found: its `method` is then
    "given", and it has no `lower_bound` or `history`.

    Nothing else changes it. The arrays and tables that it gives are copies, and its figures come
    from the model as it was when the deployment was made.

    Attributes:
        model: The propagation model that was given.
        beacons: A table of id, x, y and z in metres. From `deploy`, the installed ones come first,
            and the new ones follow in an order that is short to walk. In a `Building` it also has
            level, as the other tables do; the figures are then for all of the `floors` together.

    Example:
        >>> import covbsm_utils as cb
        >>> deployment = cb.deploy(cb.MultiWall(cb.example_plan()), cb.example_sites())
        >>> deployment.coverage >= 0.9
        True
        >>> deployment.beacons["x"] = 1.0  # all along one wall
        >>> deployment.targets_met
        False
    """

    model: AnyModel
    beacons: pd.DataFrame
    _as_made: BuildingResult
    _before_edits: Inputs

    @property
    def floors(self) -> dict[str, "Deployment"]:
        """A deployment for each level of a building, lowest first. A lone floor is level ""."""
        if not has_levels(self._as_made.model.plan):
            return {"": self}
        return {
            level: as_deployment(
                own.job.model,
                BuildingResult(own.job.model, {"": own}, own.search, (self._result, level)),
            )
            for level, own in self._result.floors.items()
        }

    @property
    def method(self) -> str:
        """The method that chose the beacons."""
        return self._result.search.method

    @property
    def lower_bound(self) -> int | None:
        """A proven least count for the coverage target, if the method gives one."""
        return self._result.search.lower_bound

    @property
    def stopped_early(self) -> bool:
        """Whether `time_limit` ended the search, so that this is only its best layout so far."""
        whole, _ = self._result.part_of or (self._result, "")
        return whole.search.stopped_early

    @property
    def history(self) -> pd.DataFrame | None:
        """The search's own log, if it keeps one: see `greedy_stage` and `global_stage`."""
        history = self._result.search.history
        return None if history is None else history.copy()

    @property
    def sites(self) -> pd.DataFrame | None:
        """The usable sites that the beacons were chosen from."""
        sites = self._from_jobs("sites")
        return None if self._result.first.job.sites is None else join_levels(sites)

    @property
    def installed(self) -> list[str]:
        """The ids of the beacons that were there already."""
        return list(join_levels(self._from_jobs("installed"))["id"])

    @property
    def no_coverage(self) -> Any:
        """The area that needs no coverage; it may be empty.

        In a building, it is a dict by level.
        """
        return one_or_by_level(self._from_jobs("no_coverage"))

    @property
    def no_mount(self) -> Any:
        """The area where nothing may be mounted; it may be empty.

        In a building, it is a dict by level.
        """
        return one_or_by_level(self._from_jobs("no_mount"))

    @property
    def points(self) -> Floats:
        """The (m, 2) centres of the cells that need coverage."""
        return np.vstack([*self._from_jobs("points").values()])

    @property
    def settings(self) -> dict[str, Any]:
        """The targets and the search's settings."""
        job, names = (
            self._result.first.job,
            ("coverage", "k", "max_error", "ideal", "spare", "step", "seed"),
        )
        settings = {name: getattr(job, name) for name in names} | deepcopy(
            self._result.search.options
        )
        weights = {
            with_level(room, level): weight
            for level, own in self._from_jobs("room_weights").items()
            for room, weight in own.items()
        }
        settings |= {"estimator": job.estimator, "right_room": job.right_room}
        settings["room_weights"] = weights
        return settings | (
            {"right_floor": job.right_floor} if has_levels(self._as_made.model.plan) else {}
        )

    @property
    def heard(self) -> Ints:
        """How many beacons each of `points` hears. At most k - 1 from other floors count."""
        return np.concatenate([*self._result.each("heard").values()])

    @property
    def mounting(self) -> pd.DataFrame:
        """Where each of `beacons` goes, in an installer's terms. North is the top of the map.

        The columns are number, id, x, y, z, room, mount (such as "north wall" or "ceiling"), facing
        (degrees from the x axis, away from a wall), and for two corners in sight their direction
        and their distance in metres: corner_1, corner_1_m, corner_2 and corner_2_m.
        """
        return self._in_order_of_beacons(join_levels(self._result.each("mounting")))

    @property
    def site_details(self) -> pd.DataFrame:
        """The other columns of the lists of sites and beacons, as text for each beacon."""
        return self._in_order_of_beacons(pd.concat(self._result.each("site_details")).fillna(""))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was guessed or left out, in the plan or the sites, and can change the answer."""
        search = self._result.search
        stop = [search.early_stop] if search.stopped_early else []
        return tuple(dict.fromkeys(chain(*self._result.each("warnings").values(), stop)))

    @property
    def coverage(self) -> float:
        """The share of `points` that hear at least k beacons."""
        return float(np.mean(self.heard >= self._result.first.job.k))

    @property
    def spare_coverage(self) -> float:
        """The coverage that is left when the most needed beacon dies; that of the worst floor."""
        return min(self._result.each("spare_coverage").values())

    @property
    def scan_coverage(self) -> float:
        """The share of scans that hear at least k beacons, with fading and lost packets."""
        return self._result.forecast.scan_coverage

    @property
    def expected_error(self) -> float:
        """The forecast for a real building: three single scans in four err by less, in metres.

        It comes from a simulation with the faults of real buildings, fitted to public surveys.
        """
        return self._result.forecast.p75_m

    @property
    def error_range(self) -> tuple[float, float]:
        """The low and high metres between which that error lies in three real floors of four.

        It is narrower after a calibration, the more of the floor and of these beacons that saw.
        """
        return self._result.forecast.range_m

    @property
    def spread_error(self) -> float:
        """What common sense would reach: the `expected_error` of as many beacons, spread evenly.

        They are on the same sites, and the installed ones stay.
        """
        return pooled([*self._result.each("spread_forecast").values()], self._result.areas_m2).p75_m

    @property
    def error_p95(self) -> float:
        """The forecast of the error that 95% of single scans stay within, in metres."""
        return self._result.forecast.p95_m

    @property
    def ideal_error(self) -> float:
        """The 75th percentile in metres if the model were exact, and no packet were lost."""
        errors = share_by_area([*self._result.each("ideal_errors").values()], self._result.areas_m2)
        return float(np.percentile(errors, 75))

    @property
    def floor_shares(self) -> pd.DataFrame:
        """The forecast share of each level's scans (rows) that are put on each level (columns)."""
        return self._result.floor_shares.copy()

    @property
    def right_floor(self) -> float:
        """The forecast share of single scans that are put on their true floor."""
        return float(np.average(np.diag(self.floor_shares), weights=self._result.areas_m2))

    @property
    def right_room(self) -> float | None:
        """The forecast share of single scans put in their true room; None without rooms.

        A room counts by its area and its weight. A scan on the wrong floor is in the wrong room.
        """
        return self._result.rooms.right_room

    @property
    def room_shares(self) -> pd.DataFrame:
        """For each room: right_room, what it is most often taken_for, its weight and its scans."""
        return self._result.rooms.shares.copy()

    @property
    def confused_rooms(self) -> pd.DataFrame:
        """The forecast of room, taken_for, and the share of that room's scans; largest first.

        A room on another floor has its level after its name.
        """
        return self._result.rooms.confused

    @property
    def room_curve(self) -> pd.DataFrame | None:
        """From the method "rooms": the right_room that other counts of beacons would give."""
        curve = self._result.search.room_curve
        return None if curve is None else curve.copy()

    @property
    def one_per_room(self) -> "Deployment":
        """Common sense: a beacon in each wanted room, on the site nearest to its middle."""
        return as_deployment(self.model, one_per_room(self._result))

    @property
    def advice(self) -> pd.DataFrame:
        """For beacons that are installed, or were assessed: action, id, room, x, y, z and gain.

        The action "add" is for each of up to ten new beacons, given those before it. One installed
        beacon may be better off if you "move" it to x, y, and you may "remove" one at no cost.
        The gain is in `right_room`. Without rooms it is in metres of `expected_error`, and only
        the new beacons are listed.
        """
        return advice(self._result).copy()

    @property
    def error_map(self) -> pd.DataFrame:
        """The forecast for each cell of a grid of `error_step` metres: x, y, error."""
        return join_levels(self._result.each("error_map"))

    @property
    def error_step(self) -> Any:
        """The size in metres of the cells of `error_map`. In a building, a dict by level."""
        floors = self._from_jobs("model").items()
        return one_or_by_level({level: coarse_step(model.plan.area) for level, model in floors})

    @property
    def curve(self) -> pd.DataFrame:
        """Columns beacons, coverage and, for some methods, error: what other counts would give.

        If the method chose the count, these are the counts that it tried. Otherwise these beacons
        are added, the most useful first.
        """
        return join_levels(self._result.each("curve"))

    @property
    def curve_is_measured(self) -> bool:
        """Whether the errors in `curve` were measured in a survey, as `prune`'s are."""
        return self._result.search.curve_is_measured

    @property
    def targets_met(self) -> bool:
        """Whether every target is reached. If not, `notes` says why."""
        return not self.notes

    @property
    def notes(self) -> tuple[str, ...]:
        """For each target that is missed: what is reached, and where the trouble lies."""
        return self._result.notes

    def summary(self) -> dict[str, Any]:
        """The results and every setting, as plain values.

        Returns:
            The content of summary.json.

        Example:
            >>> import covbsm_utils as cb
            >>> model = cb.MultiWall(cb.example_plan())
            >>> cb.assess(model, cb.example_sites()[:10]).summary()["beacons"]
            10
        """
        return summarize(self, self._result)

    def plot(self) -> "Figure":
        """Draw the beacons with their coverage, beside the expected error.

        Returns:
            A matplotlib figure. Save it, or make it the last line of a notebook's cell.

        Example:
            >>> import covbsm_utils as cb
            >>> model = cb.MultiWall(cb.example_plan())
            >>> cb.assess(model, cb.example_sites()[:10]).plot().savefig("beacons.png")
        """
        from covbsm_utils.plots.deployment import plot_deployment

        return plot_deployment(self)

    def save(self, folder: PathLike, warnings: Sequence[str] = (), **quote: Any) -> None:
        """Write report.html, walk.html, beacons.csv, summary.json, a picture and the exports.

        Args:
            folder: Where they go. It is made if need be, and gets all of the files or none.
            warnings: Further sentences to show among the warnings on the report's first page.
            **quote: `uuid` and `major` for the new beacons; and for the bill of materials `price`,
                `spare_stock` (a share, by default 0.1) and `battery_mah` (by default 1000).

        Example:
            >>> import covbsm_utils as cb
            >>> model = cb.MultiWall(cb.read_plan(cb.example_file("workshop.yaml")))
            >>> cb.deploy(model, n=6).save("out")
            >>> len(cb.read_sites("out/beacons.csv"))
            6
        """
        from covbsm_app.results import Quote, save_results

        save_results(self, folder, warnings, quote=Quote(**quote))

    def __repr__(self) -> str:
        job, count = self._result.first.job, len(self._result.floors)
        floors = f" on {count} floor{'s' * (count > 1)}" * has_levels(self._as_made.model.plan)
        return (
            f"Deployment({len(self.beacons)} beacons{floors} by {self.method}, "
            f"{format_percent(self.coverage, job.coverage)} {job.k}-covered, "
            f"targets_met={self.targets_met})"
        )

    @property
    @cached_until_edited(_editable)
    def _result(self) -> BuildingResult:
        """The result with the beacons and the plan as they are now."""
        made = self._as_made
        if self._before_edits.match(_editable(self)):
            return made
        own = self._beacons_by_level()
        floors = {level: FloorResult(floor.job, own[level]) for level, floor in made.floors.items()}
        return building_result(made.model, floors, SearchRecord())

    def _from_jobs(self, name: str) -> dict[str, Any]:
        return {level: getattr(job, name) for level, job in self._result.each("job").items()}

    def _beacons_by_level(self) -> dict[str, pd.DataFrame]:
        model, beacons = self._as_made.model, self.beacons.reset_index(drop=True)
        return split_by_level(model.plan, beacons, model.radio.beacon_height, "beacons", "B")

    def _in_order_of_beacons(self, by_floor: pd.DataFrame) -> pd.DataFrame:
        """A table with a row for each beacon, floor by floor, in the order of `beacons`."""
        rows = np.concatenate([table.index for table in self._beacons_by_level().values()])
        return by_floor.iloc[np.argsort(rows)].reset_index(drop=True)


def as_deployment(model: AnyModel, result: BuildingResult) -> Deployment:
    """A result for the user, whose own model was `model`."""
    beacons = join_levels(result.each("beacons"))
    return Deployment(model, beacons, result, Inputs((beacons, result.model.plan.snapshot())))


def lone_deployment(floor: FloorResult) -> Deployment:
    """The deployment of one floor."""
    model = floor.job.model
    return as_deployment(model, join_floors(model, {"": floor}))


def with_own_model(deployment: Deployment) -> Deployment:
    """The same, but its `model` is the copy that its figures come from."""
    other = copy(deployment)
    vars(other).update(model=deployment._as_made.model, beacons=deployment.beacons.copy())
    return other


def building_result_of(deployment: Deployment) -> BuildingResult:
    """What lies behind a deployment."""
    return deployment._result


def floor_result(deployment: Deployment) -> FloorResult:
    """What lies behind a deployment of one floor, such as one of `Deployment.floors`."""
    [floor] = deployment._result.floors.values()
    return floor
