"""Time and memory of two methods on the example office, and on ten and a hundred of it."""

import json
import sys
import time

import pandas as pd
import shapely
from measure import measured, table

import covbsm_utils as cb

TILES = {1: (1, 1), 10: (5, 2), 100: (10, 10)}


def tiled(times: int) -> tuple[cb.FloorPlan, pd.DataFrame]:
    """Copies of the office side by side, each with about 500 sites on a grid."""
    office = cb.example_plan()
    sites = pd.DataFrame(office.grid(2.05), columns=["x", "y"])
    columns, rows = TILES[times]
    shifts = [(51 * column, 41 * row) for column in range(columns) for row in range(rows)]
    walls = office.walls
    copies = [
        walls.assign(x1=walls.x1 + x, x2=walls.x2 + x, y1=walls.y1 + y, y2=walls.y2 + y)
        for x, y in shifts
    ]
    area = shapely.box(0, 0, 51 * columns, 41 * rows)
    plan = cb.FloorPlan(pd.concat(copies), area, materials=office.materials)
    return plan, pd.concat([sites + list(shift) for shift in shifts], ignore_index=True)


def solve(times: int, method: str) -> None:
    plan, sites = tiled(times)
    # Imports and compiled code are loaded first, or they would flatter the ratios.
    small = cb.FloorPlan(plan.walls[:1], shapely.box(0, 0, 9, 9), materials=plan.materials)
    cb.deploy(cb.MultiWall(small), small.grid(2), method=method)
    start = time.perf_counter()
    found = cb.deploy(cb.MultiWall(plan), sites, method=method)
    seconds = time.perf_counter() - start
    row = {"walls": len(plan.walls), "sites": len(sites), "beacons": len(found.beacons)}
    row |= {"bound": found.lower_bound or "", "met": found.targets_met, "seconds": seconds}
    print(json.dumps(row))


def main() -> None:
    rows = []
    for method, sizes in {"covbsm": (1, 10, 100), "fewest": (1, 10)}.items():
        seconds = {}
        for times in sizes:
            run = measured([sys.executable, __file__, times, method])
            row = {"method": method, "size": f"{times}×"} | json.loads(run.stdout)
            seconds[times] = row["seconds"]
            rows.append(row | {"time ratio": seconds[times] / seconds[1], "MB": round(run.peak_mb)})
    table(rows)


if __name__ == "__main__":
    solve(int(sys.argv[1]), sys.argv[2]) if sys.argv[1:] else main()
