import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial import KDTree

import covbsm_utils as cb


def two_rooms(shift=0.0):
    ends = [(0, 0, 24, 0), (24, 0, 24, 9), (24, 9, 0, 9), (0, 9, 0, 0), (12, 0, 12, 9)]
    walls = pd.DataFrame(np.array(ends) + shift, columns=["x1", "y1", "x2", "y2"])
    area = shapely.box(shift, shift, shift + 24, shift + 9)
    return cb.FloorPlan(walls.assign(material="brick", thickness=0.3), area)


def test_wall_sites_are_just_off_both_faces_and_inside():
    plan = two_rooms()
    sites = cb.wall_sites(plan, spacing=3)
    lines = shapely.multilinestrings(plan.walls.iloc[:, :4].to_numpy().reshape(-1, 2, 2))
    assert shapely.distance(lines, shapely.points(sites[["x", "y"]])) == pytest.approx(0.25)
    assert shapely.contains_xy(plan.area, sites["x"], sites["y"]).all()
    assert {11.75, 12.25} <= set(sites["x"])
    assert sites["id"].is_unique
    # The rooms' faces are 84 m long in all.
    assert 84 / 3 * 0.8 <= len(sites) <= 84 / 3 * 1.1


def test_a_wall_in_many_pieces_gets_no_more_sites_than_a_whole_one():
    x = np.linspace(0, 30, 301)
    pieces = pd.DataFrame({"x1": x[:-1], "y1": 5, "x2": x[1:], "y2": 5, "material": "glass"})
    sites = cb.wall_sites(
        cb.FloorPlan(pieces, shapely.box(0, 0, 30, 10)), spacing=3, allow_glass=True
    )
    for side in (sites[sites["y"].between(4.5, 5)], sites[sites["y"].between(5, 5.5)]):
        assert 8 <= len(side) <= 13
        assert np.diff(np.sort(side["x"])).min() > 2


@pytest.mark.slow
@pytest.mark.parametrize("offer", [cb.wall_sites, cb.ceiling_sites])
def test_sites_move_with_the_plan(offer):
    near, far = offer(two_rooms()), offer(two_rooms(5_432_100.7))
    assert far[["x", "y"]].to_numpy() - 5_432_100.7 == pytest.approx(near[["x", "y"]], abs=1e-5)


@pytest.mark.parametrize("offer", [cb.wall_sites, cb.ceiling_sites])
@pytest.mark.parametrize("side", [0.1, 1, 20])
def test_a_plan_without_walls_has_sites(offer, side):
    sites = offer(cb.FloorPlan(area=shapely.box(0, 0, side, side)))
    assert len(sites) >= max(1, side)
    assert sites[["x", "y"]].stack().between(0, side, inclusive="neither").all()


def test_the_ceiling_grid_reaches_into_a_corridor_between_its_rows():
    plan = cb.FloorPlan(area=shapely.box(0, 0, 6, 6) | shapely.box(6, 2, 40, 4))
    sites = cb.ceiling_sites(plan, spacing=3, height=2.8)
    assert sites[sites["x"] < 6][["x", "y"]].isin([1.5, 4.5]).all(axis=None)
    assert KDTree(sites[["x", "y"]]).query(plan.grid(0.5))[0].max() < 3.5
    assert set(sites["z"]) == {2.8}


@pytest.mark.parametrize("offer", [cb.wall_sites, cb.ceiling_sites])
def test_impossible_spacings_are_refused(offer):
    with pytest.raises(cb.InputError, match="spacing"):
        offer(two_rooms(), spacing=0)
    with pytest.raises(cb.InputError, match="units"):
        offer(cb.FloorPlan(area=shapely.box(0, 0, 5e6, 5e6)))
