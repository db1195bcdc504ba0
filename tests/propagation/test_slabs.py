"""Links between floors, against closed forms and against one plan with all the walls stacked."""

import numpy as np
import pandas as pd
import pytest
import shapely
from storeys import ATRIUM, ENDS, OUTLINE, small_building, storey

import covbsm_utils as cb

AT_1M_DBM = cb.Radio().power_at_1m_dbm


def free_dbm(start, end):
    return AT_1M_DBM - 20 * np.log10(np.linalg.norm(np.subtract(start, end)))


def open_floors(count, **options):
    floors = dict.fromkeys(range(count), cb.FloorPlan(area=OUTLINE))
    return cb.Building(floors, 3.0, **{"slab": 12} | options)


@pytest.mark.parametrize(("slabs", "times"), [(0, 0), (1, 1), (2, 1.832), (3, 2.382)])
def test_further_slabs_cost_less_than_the_first(slabs, times):
    beacon, point = (3, 3, 2), (7, 6, 1 + 3 * slabs)
    model = cb.MultiWall(open_floors(4))
    expected = free_dbm(beacon, point) - 12 * times
    assert model.rssi([beacon], [point]).item() == pytest.approx(expected, abs=0.01)
    assert model.rssi([point], [beacon]).item() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("x", "loss_db"), [(13.9, 12), (14.1, 0), (21.9, 0), (22.1, 12)])
def test_a_link_is_free_through_an_opening_and_not_past_it(x, loss_db):
    # It crosses the slab half way, and the atrium spans x from 10 to 14.
    beacon, point = (6, 7, 2), (x, 7, 4)
    model = cb.MultiWall(open_floors(2, openings={1: ATRIUM}))
    assert model.rssi([beacon], [point]).item() == pytest.approx(free_dbm(beacon, point) - loss_db)


def test_only_the_slab_that_is_closed_counts():
    beacon, point = (12, 7, 2), (12, 7, 7)
    building = open_floors(3, slab={1: 20, 2: 9}, openings={1: ATRIUM})
    assert cb.MultiWall(building).wall_loss_db([beacon], [point]).item() == pytest.approx(9)


def test_a_table_has_levels_and_heights_above_them():
    model = cb.MultiWall(open_floors(2))
    beacons = pd.DataFrame({"x": [3], "y": [3], "level": [1]})
    points = pd.DataFrame({"x": [7, 7], "y": 3, "level": [0, 1]})
    expected = [free_dbm((3, 3, 5.2), (7, 3, 1.2)) - 12, free_dbm((3, 3, 2.2), (7, 3, 1.2))]
    assert model.rssi(beacons, points)[0] == pytest.approx(expected)


def test_a_wall_counts_once_where_the_link_meets_it_at_the_slab():
    model = cb.MultiWall(small_building(slab=0))
    assert model.wall_loss_db([(4, 2, 2)], [(12, 2, 4)]).item() == pytest.approx(8, abs=1e-3)


@pytest.mark.slow
def test_the_walls_are_those_of_one_plan_with_all_floors_stacked():
    rng = np.random.default_rng(0)
    walls = [
        pd.DataFrame(rng.uniform(0, 10, (12, 4)), columns=ENDS).assign(material=material)
        for material in ("brick", "glass", "concrete")
    ]
    area = shapely.box(0, 0, 10, 10)
    building = cb.Building({n: cb.FloorPlan(w, area) for n, w in enumerate(walls)}, 3.0, "air")
    stacked = pd.concat(w.assign(bottom=3 * n, top=3 * n + 3) for n, w in enumerate(walls))
    beacons, points = rng.uniform(0.1, 8.9, (2, 60, 3))
    expected = cb.MultiWall(cb.FloorPlan(stacked, area)).rssi(beacons, points)
    assert cb.MultiWall(building).rssi(beacons, points) == pytest.approx(expected, abs=1e-5)


def test_a_floor_of_a_building_gives_what_it_gives_alone():
    xy = storey().grid(1.3)
    table = pd.DataFrame(xy, columns=["x", "y"]).assign(level=2)
    alone = cb.MultiWall(storey()).rssi(xy[::9], xy)
    assert np.array_equal(cb.MultiWall(small_building(3)).rssi(table[::9], table), alone)


def test_the_simple_models_take_a_building():
    building, ends = open_floors(2, openings={1: ATRIUM}), ([(12, 7, 2)], [(12, 7, 4), (2, 7, 4)])
    free = [free_dbm(ends[0][0], point) for point in ends[1]]
    assert cb.Friis(building).rssi(*ends)[0] == pytest.approx(free)
    assert cb.LineOfSight(building).rssi(*ends)[0] == pytest.approx([free[0], -np.inf])


def test_a_model_follows_an_edit_of_its_building():
    building = small_building()
    model, ends = cb.MultiWall(building), ([(4, 2, 2)], [(12, 2, 5)])
    before = model.wall_loss_db(*ends).item()
    building.floors["2"].walls["material"] = "3 dB"
    building.slabs["2"] = cb.Material(flat_loss_db=10)
    assert (before, model.wall_loss_db(*ends).item()) == pytest.approx((23, 13), abs=1e-3)
