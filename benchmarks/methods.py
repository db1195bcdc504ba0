"""Every method beside the paper's, on three seeds. The errors are simulated single scans.

    python benchmarks/methods.py [METHOD ...]

They are judged on scans that no search has seen: in the buildings of the forecast, in buildings
that vary as real ones do, in harsher ones that no search was made for, and under ideal conditions.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from cases import cases
from measure import table
from scipy.stats import gmean

import covbsm_utils as cb

SEEDS = 3
METHODS = ("accuracy", "spread", "gdop", "cmaes", "forces", "lattice", "greedy", "random", "fewest")
WANTED = [name for name in METHODS if name in ["accuracy", *(sys.argv[1:] or METHODS)]]
AT_EQUAL_COUNT = [name for name in WANTED if name != "fewest"]
HARSH = {"shadowing_db": 4, "fading_db": 4, "offset_db": 3, "body_db": 5, "missed": 0.3}
HARSH_WORLDS, VARIED_WORLDS = 4, 8


def compare(model: cb.MultiWall, sites: np.ndarray, seed: int) -> pd.DataFrame:
    fresh = [1000 + HARSH_WORLDS * seed + i for i in range(HARSH_WORLDS)]

    def judged(name: str, **settings: object) -> dict[str, object]:
        with warnings.catch_warnings(action="ignore", category=cb.TargetWarning):
            found = cb.deploy(model, sites, seed=seed, **settings)

        def errors(**how: object) -> np.ndarray:
            return cb.simulated_errors(model, found.beacons, **how)

        usual, ideal = errors(seed=fresh[0]), errors(seed=fresh[0], ideal=True)
        worlds = (cb.MismatchedWorld(model, i, **HARSH) for i in fresh)
        harsh = np.concatenate([errors(world=w, scans=2500, seed=w.seed) for w in worlds])
        varied = (
            cb.MismatchedWorld.like_real(model, fresh[0] * 10 + i) for i in range(VARIED_WORLDS)
        )
        each = [np.percentile(errors(world=w, scans=1000, seed=w.seed), 75) for w in varied]
        row = {"method": name, "beacons": len(found.beacons), "coverage": found.coverage}
        row |= {"error": np.percentile(usual, 75), "p95": np.percentile(usual, 95)}
        row |= {"harsh": np.percentile(harsh, 75), "harsh p95": np.percentile(harsh, 95)}
        row |= {"ideal": np.percentile(ideal, 75), "bound": found.lower_bound or np.nan}
        return row | {"varied": gmean(each), "reported": found.expected_error}

    paper = judged("covbsm")
    rows = [paper, judged("matched", method="accuracy", max_error=paper["reported"])]
    rows += [judged("fewest", method="fewest")] if "fewest" in WANTED else []
    rows += [judged(name, method=name, n=paper["beacons"]) for name in AT_EQUAL_COUNT]
    return pd.DataFrame(rows).assign(target=paper["reported"])


def main() -> None:
    plans = list(cases(with_untuned=True))

    def one(run: int) -> pd.DataFrame:
        name, model, sites = plans[run // SEEDS]
        return compare(model, sites, run % SEEDS).assign(plan=name)

    runs = cb.repeat(one, len(plans) * SEEDS)
    mean = runs.groupby(["method", "plan"], sort=False).mean()
    paper = mean.loc["covbsm"]

    def show(title: str, columns: dict[str, pd.Series]) -> None:
        print(title, "\n")
        rows = pd.DataFrame(columns)
        rows.loc["mean"] = rows.mean()
        table(rows.reset_index().to_dict("records"))

    def saved(method: str, column: str) -> pd.Series:
        return 100 * (1 - mean.loc[method][column] / paper[column])

    errors = ("error", "p95", "varied", "harsh", "harsh p95", "ideal")
    show("covbsm", {name: paper[name] for name in ("beacons", *errors)})
    titles = {"matched": "accuracy, asked for covbsm's error", "fewest": "fewest"}
    for method, title in list(titles.items())[: 1 + ("fewest" in WANTED)]:
        ours = mean.loc[method]
        columns = {"beacons": ours.beacons, "% fewer": saved(method, "beacons")}
        columns |= {"error": ours.error, "p95": ours.p95}
        if method == "fewest":
            columns |= {"bound": ours.bound, "% over bound": 100 * (ours.beacons / ours.bound - 1)}
        show(title, columns)
        least = runs.query("method == @method").coverage.min()
        print(f"Least coverage of any run: {least:.2%}\n")
    matched = runs.query("method == 'matched'")
    held = (matched.error <= matched.target).sum()
    print(f"The error target holds on fresh scans in {held} of {len(matched)} runs.\n")
    show("accuracy at covbsm's count: % lower", {name: saved("accuracy", name) for name in errors})
    for column in ("error", "p95", "varied"):
        title = f"At covbsm's count: % lower than covbsm, {column}"
        show(title, {method: saved(method, column) for method in AT_EQUAL_COUNT})
    show("At covbsm's count: % covered", {m: 100 * mean.loc[m].coverage for m in AT_EQUAL_COUNT})


if __name__ == "__main__":
    main()
