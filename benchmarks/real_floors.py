"""The estimator, the forecast and the choice of positions, against real surveys.

    python benchmarks/real_floors.py [fits] [estimator] [forecast] [pilot] [gains] [placement]
    python benchmarks/real_floors.py --floors FOLDER ...      your own surveys: see real_sites.py
    python benchmarks/real_floors.py --floors FOLDER --public ...      and the public ones too

Errors are 75th percentiles of single scans, by the uncalibrated posterior mean unless stated. Means
are geometric, and each floor counts once. A floor is known by its area alone, but for the rows
"with walls". Intervals hold 90%, and come from resampling a floor's cases, or whole groups of
floors.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import shapely
from measure import table
from real_sites import Floor, own_floors, public_floors, some_scans
from scipy.spatial.distance import cdist
from scipy.stats import gmean, t

import covbsm_utils as cb
from covbsm_utils.localization import after_pilot
from covbsm_utils.planning.search import accuracy

SHARES_KEPT, POOLS, POOL_SHARE, RANDOM_CHOICES = (0.25, 0.375, 0.5), 3, 0.8, 11
PILOT_BEACONS, PILOTS, LEAST_PILOT_SCANS = 5, 4, 15
MOST_UNCALIBRATED = (0, 0.3, 0.4, 0.5, 0.6, 0.7, 1)
Rows = Iterator[dict[str, object]]


def measured(floors: list[Floor], measure: Callable[[Floor], Rows]) -> pd.DataFrame:
    """The rows of `measure` for every floor."""

    def of_floor(index: int) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore"):
            rows = pd.DataFrame(measure(floors[index]))
        return rows.assign(floor=floors[index].name, group=floors[index].group)

    return cb.repeat(of_floor, len(floors)).drop(columns="seed")


def with_interval(values: pd.Series, by: pd.Series | None = None) -> str:
    """The mean, and its interval when the values, or the sets of them in `by`, are resampled."""
    sets = np.log(values).groupby(np.arange(len(values)) if by is None else by).agg(["sum", "size"])
    draws = np.random.default_rng(0).integers(len(sets), size=(2000, len(sets)))
    sums, sizes = sets.to_numpy()[draws].sum(axis=1).T
    low, high = np.exp(np.percentile(sums / sizes, [5, 95]))
    return f"{gmean(values):.2f} ({low:.2f} to {high:.2f})"


def show_ratios(cases: pd.DataFrame, columns: list[str], plain: list[str]) -> None:
    """A row for each floor, and one for all. The `columns` get intervals."""
    floors = cases.groupby(["group", "floor"], sort=False)
    rows = [
        {"floor": name}
        | own[plain].agg(gmean).to_dict()
        | {c: with_interval(own[c]) for c in columns}
        for (_, name), own in floors
    ]
    means = floors[plain + columns].agg(gmean).reset_index()
    last = {c: with_interval(means[c], means["group"]) for c in columns}
    table([*rows, {"floor": "all"} | means[plain].agg(gmean).to_dict() | last])


def in_both_forms(floors: list[Floor]) -> Iterator[tuple[str, list[Floor]]]:
    yield "Without walls", [floor.without_walls() for floor in floors]
    if walled := [floor for floor in floors if len(floor.plan.walls)]:
        yield "With walls", walled


def choices(floor: Floor) -> Iterator[tuple[str, cb.Survey]]:
    """The survey with all of its beacons, and with four halves that complement each other."""
    survey, rng = some_scans(floor.survey), np.random.default_rng(0)
    yield "all", survey
    for _ in range(2):
        for half in np.array_split(rng.permutation(survey.beacons["id"].to_numpy()), 2):
            yield "half", survey.keep(half)


def fits(floors: list[Floor]) -> None:
    """How the floors differ: a calibration of each, without its walls"""

    def measure(floor: Floor) -> Rows:
        survey = some_scans(floor.survey)
        model = cb.calibrate(floor.without_walls().plan, survey, correction=False)
        radio, slope_db = model.radio, 10 * model.exponent
        yield {
            "transmitters": len(survey.beacons),
            "dB a decade": slope_db,
            "dB above the threshold at 6 m": radio.power_at_1m_dbm
            - slope_db * math.log10(6)
            - radio.threshold_dbm,
            "noise (dB)": radio.noise_db,
            "missed": 1 - model.average_receiver.delivery,
        }

    rows = measured(floors, measure).set_index("floor").drop(columns="group")
    table(rows.reset_index().to_dict("records"))
    slope, gain, noise = (rows.iloc[:, column] for column in (1, 2, 3))
    print(f"Standard deviations: {np.log(slope).std():.2f} for the slope's logarithm, ", end="")
    print(
        f"{gain.std():.1f} dB for the gain, "
        f"{np.log(noise / slope**0.5).std():.2f} for the rest of the noise's.\n"
    )


def estimator(floors: list[Floor]) -> None:
    """The centroid's error in metres, and the others' as shares of it"""

    def measure(floor: Floor) -> Rows:
        for _, survey in choices(floor):
            model = cb.MultiWall(floor.plan)
            centroid_m = cb.evaluate(model, survey, "centroid").p75
            yield {
                "centroid (m)": centroid_m,
                "adapt=False": cb.evaluate(model, survey, adapt=False).p75 / centroid_m,
                "posterior_mean": cb.evaluate(model, survey).p75 / centroid_m,
            }

    for title, own in in_both_forms(floors):
        print(f"{title}\n")
        show_ratios(measured(own, measure), ["posterior_mean"], ["centroid (m)", "adapt=False"])


def against(found: cb.Deployment, measured_m: float) -> dict[str, object]:
    low_m, high_m = found.error_range
    row = {"measured (m)": measured_m, "forecast (m)": found.expected_error}
    return row | {
        "range factor": high_m / found.expected_error,
        "held": low_m <= measured_m <= high_m,
    }


def show_forecasts(cases: pd.DataFrame, *more: str) -> None:
    floors = cases.groupby("floor", sort=False)
    rows = floors[["measured (m)", "forecast (m)", "range factor", *more]].agg(gmean)
    rows["held"] = floors["held"].agg(lambda held: f"{held.sum()} of {len(held)}")
    table(rows.reset_index().to_dict("records"))
    print(verdict(cases, cases["forecast (m)"]), "\n")


def verdict(cases: pd.DataFrame, forecast_m: pd.Series) -> str:
    """How far off a forecast is, with each floor's cases counted as one."""
    ratio, weight = (
        forecast_m / cases["measured (m)"],
        1 / cases.groupby("floor")["floor"].transform("size"),
    )
    miss = np.quantile((ratio - 1).abs(), 0.5, weights=weight, method="inverted_cdf")
    spread = math.sqrt(np.average(np.log(ratio) ** 2, weights=weight))
    held = np.average(np.abs(np.log(ratio)) <= np.log(cases["range factor"]), weights=weight)
    needed = math.exp(t.ppf(0.9, max(cases["group"].nunique() - 1, 1)) * spread)
    return (
        f"Off by a median of {miss:.0%}, and {gmean(ratio, weights=weight):.2f} times the "
        f"measurement on average. The range holds {held:.0%}. "
        f"The measurement is at most {1 / ratio.min():.2f} times the forecast. "
        f"Four new floors in five would need a range factor of {needed:.2f}."
    )


def forecast(floors: list[Floor]) -> None:
    """The forecast with no survey, for all of a floor's beacons"""

    def measure(floor: Floor) -> Rows:
        model, survey = cb.MultiWall(floor.plan), some_scans(floor.survey)
        yield against(cb.assess(model, survey.beacons), cb.evaluate(model, survey).p75)

    for title, own in in_both_forms(floors):
        print(f"{title}\n")
        show_forecasts(measured(own, measure))


def pilots(floor: Floor) -> Iterator[cb.Survey]:
    """Five neighbouring beacons, and the scans whose nearest beacon is one of those."""
    beacons, seen = floor.survey.beacons, set()
    xy = beacons[["x", "y"]].to_numpy()
    nearest = cdist(floor.survey.scans().xyz[:, :2], xy).argmin(axis=1)
    for middle in np.random.default_rng(0).permutation(np.unique(nearest)):
        five = frozenset(np.argsort(cdist(xy[[middle]], xy)[0])[:PILOT_BEACONS])
        is_near = np.isin(nearest, list(five))
        if len(seen) < PILOTS and five not in seen and is_near.sum() >= LEAST_PILOT_SCANS:
            seen.add(five)
            yield some_scans(floor.survey, is_near).keep(beacons["id"].iloc[list(five)])


def pilot(floors: list[Floor]) -> None:
    """The forecast for all of a floor's beacons, after a calibration on five of them"""

    def measure(floor: Floor) -> Rows:
        plain, survey = cb.MultiWall(floor.plan), some_scans(floor.survey)
        measured_m = cb.evaluate(plain, survey).p75
        before_m = cb.assess(plain, survey.beacons).expected_error
        for part in pilots(floor):
            try:
                model = cb.calibrate(floor.plan, part)
            except cb.InputError:
                print(f"A pilot of {floor.name} was refused.")
                continue
            row = against(cb.assess(model, survey.beacons), measured_m)
            row |= {
                "is own": floor.is_own,
                "before the pilot (m)": before_m,
                "measured with its model (m)": cb.evaluate(model, survey).p75,
            }
            for share in MOST_UNCALIBRATED:
                with patch.object(after_pilot, "MOST_UNCALIBRATED", share):
                    errors = cb.simulated_errors(model, survey.beacons, scans=3000)
                row[share] = np.percentile(errors, 75)
            yield row

    cases = measured([floor.without_walls() for floor in floors], measure)
    show_forecasts(cases, "before the pilot (m)", "measured with its model (m)")
    misses = np.log(cases[list(MOST_UNCALIBRATED)].div(cases["measured (m)"], axis=0)) ** 2
    misses = misses.groupby([cases["group"], cases["floor"]]).mean()
    groups = cases["group"].unique()
    print("By the pilot alone:", verdict(cases, cases[0]), "\n")
    if len(groups) > 1:
        best = {group: float(misses.drop(group).mean().idxmin()) for group in groups}
        left_out = pd.Series([row[best[row["group"]]] for _, row in cases.iterrows()], cases.index)
        print(f"The share of uncalibrated scans, chosen with each group left out: {best}.\n")
        for is_own, part in cases.groupby("is own"):
            print(
                "Your floors:" if is_own else "Public:", verdict(part, left_out[part.index]), "\n"
            )


def gains(_: list[Floor]) -> None:
    """What a calibration on the training part gains on the test part, and the filter on top"""
    rows = []
    for name in ("library", "office", "tetam", "flat"):
        data = cb.load_dataset(name)
        model, test = cb.calibrate(data.plan, data.train), data.test
        error_m = cb.evaluate(model, test).p75
        row = {"floor": name, "group": data.group} | against(
            cb.assess(model, test.beacons), error_m
        )
        row["calibrated / uncalibrated"] = error_m / cb.evaluate(cb.MultiWall(data.plan), test).p75
        rows.append(
            row | {"filter / calibrated": cb.evaluate(model, test, "particle_filter").p75 / error_m}
        )
    show_forecasts(pd.DataFrame(rows), "calibrated / uncalibrated", "filter / calibrated")


def placement(floors: list[Floor]) -> None:
    """Keep a quarter to a half of the transmitters, knowing only their positions and the plan"""

    def measure(floor: Floor) -> Rows:
        # The report's curve of other counts takes most of the time, and changes no choice.
        accuracy._CURVE_AT = ()
        survey, rng = some_scans(floor.survey), np.random.default_rng(0)
        beacons, total = survey.beacons, len(survey.beacons)
        # A planner leaves out sites that are off its plan, so each gets a speck of floor.
        specks = shapely.buffer(shapely.points(beacons[["x", "y"]]), 0.1, quad_segs=1)
        planner = cb.MultiWall(floor.plan.with_area([floor.plan.area, *specks]))

        @cache
        def error_m(ids: frozenset[str]) -> float:
            return cb.evaluate(cb.MultiWall(floor.plan), survey.keep(ids)).p75

        for seed in range(POOLS):
            pool = beacons.sample(frac=POOL_SHARE if seed else 1, random_state=rng)
            for n in sorted({max(round(share * total), 2) for share in SHARES_KEPT}):
                draws = (pool["id"].sample(n, random_state=rng) for _ in range(RANDOM_CHOICES))
                random_m = np.median([error_m(frozenset(ids)) for ids in draws])
                row = {"random (m)": random_m}
                for method in ("covbsm", "spread", "accuracy"):
                    found = cb.deploy(planner, pool, method=method, n=n, step=1, seed=seed)
                    row[method] = error_m(frozenset(found.beacons["id"])) / random_m
                yield row | {"accuracy / spread": row["accuracy"] / row["spread"]}

    for title, own in in_both_forms(floors):
        print(f"{title}. Each method's error is a share of the median random choice's.\n")
        show_ratios(
            measured(own, measure),
            ["accuracy", "accuracy / spread"],
            ["random (m)", "covbsm", "spread"],
        )


PARTS = {part.__name__: part for part in (fits, estimator, forecast, pilot, gains, placement)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--floors", type=Path)
    parser.add_argument("--public", action="store_true")
    options = parser.parse_args()
    every = public_floors() if options.public or not options.floors else []
    every += own_floors(options.floors) if options.floors else []
    for name in options.parts:
        print(f"{PARTS[name].__doc__}\n")
        PARTS[name](every)
