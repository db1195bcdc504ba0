"""What the global stage adds to the greedy stage, and what `deploy` gains by its way of starting.

The setting is notebook 4's: the example office's outlets, -12 dBm, a threshold of -100 dBm and
cells of 1 m. Each search chooses 31 of the 79 outlets, and then 6 of 20, where every set can be
scored. The errors are simulated single scans, at the 75th percentile.
"""

import itertools
import random
from typing import Any

import numpy as np
import pandas as pd
from deap import algorithms, base, creator, tools
from measure import table
from scipy.spatial.distance import cdist

import covbsm_utils as cb

SEEDS = 10
STEP_M = 1.0
MODEL = cb.MultiWall(cb.example_plan(), cb.Radio(tx_power_dbm=-12, threshold_dbm=-100))

creator.create("Fitness", base.Fitness, weights=(1.0,))
creator.create("Individual", list, fitness=creator.Fitness)


class Choice:
    """The choice of n of these outlets. A set is a list of row numbers.

    It has a global stage of its own, since the package's takes no first generation from outside.
    """

    def __init__(self, outlets: pd.DataFrame, n: int) -> None:
        self.outlets, self.n, self.xy = outlets, n, outlets[["x", "y"]].to_numpy()
        self.hears = MODEL.rssi(self.xy, MODEL.plan.grid(STEP_M)) > MODEL.radio.threshold_dbm
        self.apart_m = cdist(self.xy, self.xy) + np.diag(np.full(len(self.xy), np.inf))
        self.weight = cb.spreading_weight(n, *MODEL.plan.size)

    def f_covbsm(self, rows: list[int]) -> float:
        coverage_term = np.minimum(self.hears[rows].sum(axis=0, dtype=np.int8), 3).mean() / 3
        return coverage_term + self.weight * self.apart_m[rows][:, rows].min(axis=1).sum()

    def moved(self, rows: list[int], times: int = 1) -> list[int]:
        """A copy, in which a random beacon goes to one of the eight nearest free outlets."""
        rows = creator.Individual(rows)
        for place in random.choices(range(self.n), k=times):
            nearest = self.apart_m[rows[place]].round(6).argsort(kind="stable").tolist()
            rows[place] = random.choice([row for row in nearest if row not in rows][:8])
        return rows

    def trade_a_side(self, first: list[int], second: list[int]) -> tuple[list[int], list[int]]:
        along = np.argsort(self.xy @ (random.gauss(), random.gauss())).tolist()
        mine = [row for row in along if row in first and row not in second]
        yours = [row for row in along if row in second and row not in first]
        for i in range(random.randrange(1, len(mine)) if len(mine) > 1 else 0):
            first[first.index(mine[i])], second[second.index(yours[i])] = yours[i], mine[i]
        return first, second

    def evolve(self, sets: list[list[int]], mutation: float, generations: int) -> list[int]:
        toolbox, best = base.Toolbox(), tools.HallOfFame(1)
        toolbox.register("evaluate", lambda rows: (self.f_covbsm(rows),))
        toolbox.register("select", tools.selTournament, tournsize=3)
        toolbox.register("mate", self.trade_a_side)
        toolbox.register("mutate", lambda rows: (self.moved(rows),))
        population = [creator.Individual(rows) for rows in sets]
        algorithms.eaSimple(population, toolbox, 0.3, mutation, generations, None, best, False)
        return best[0]

    def searches(self, seed: int) -> dict[str, list[int]]:
        """The set that each search finds."""

        def packaged(search: Any) -> list[int]:
            # The count is fixed, so a low target changes nothing but `deploy`'s warning.
            found = search(MODEL, self.outlets, n=self.n, coverage=0.001, step=STEP_M, seed=seed)
            return pd.Index(self.outlets["id"]).get_indexer(found.beacons["id"]).tolist()

        greedy = packaged(cb.greedy_stage)
        assert np.isclose(self.f_covbsm(greedy), cb.covbsm(MODEL, self.xy[greedy], step=STEP_M))
        random.seed(seed)  # DEAP draws from Python's own generator.
        strangers = [random.sample(range(len(self.xy)), self.n) for _ in range(199)]
        copies = [self.moved(greedy, 1 + number % 3) for number in range(199)]
        return {
            "greedy stage": greedy,
            "global stage, as published": packaged(cb.global_stage),
            "greedy result among random sets": self.evolve([greedy, *strangers], 0, 20),
            "among near copies": self.evolve([greedy, *copies], 0, 20),
            "with mutation, 100 generations": self.evolve([greedy, *copies], 0.3, 100),
            "`deploy`": packaged(cb.deploy),
        }


def main() -> None:
    outlets = cb.example_sites()
    large, small = Choice(outlets, 31), Choice(outlets[::4], 6)
    every_set = itertools.combinations(range(len(small.xy)), small.n)
    best_small = max(small.f_covbsm(list(rows)) for rows in every_set)

    rows = []
    for seed in range(SEEDS):
        found, found_small = large.searches(seed), small.searches(seed)
        for name, chosen in found.items():
            gain = large.f_covbsm(chosen) / large.f_covbsm(found["greedy stage"]) - 1
            below = 1 - small.f_covbsm(found_small[name]) / best_small
            errors = cb.simulated_errors(MODEL, large.xy[chosen], scans=5000)
            row = {"search": name, "runs above greedy": gain > 1e-9, "gain (%)": 100 * gain}
            row["covered (%)"] = 100 * np.mean(large.hears[chosen].sum(axis=0) >= 3)
            row["error (m)"] = np.percentile(errors, 75)
            rows.append(row | {"small: runs at best": below < 1e-9, "small: % below": 100 * below})

    runs = pd.DataFrame(rows).set_index("search")
    count_or_mean = {name: "sum" if runs[name].dtype == bool else "mean" for name in runs}
    print(f"{SEEDS} runs each: 31 of 79 outlets, and in the small case 6 of 20.\n")
    table(runs.groupby("search", sort=False).agg(count_or_mean).reset_index().to_dict("records"))


if __name__ == "__main__":
    main()
