"""Every site that is offered has a surface, can be reached, and can be measured."""

import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import Point, box

import covbsm_utils as cb
from covbsm_app.cli import main
from covbsm_utils.building.mounting import describe_positions
from covbsm_utils.building.surfaces import ceiling_of

WALLS = pd.DataFrame(
    [
        # An L, with a gap for a window in the south, and an inner corner at 20, 10.
        *[(0, 0, 8, 0, "brick"), (12, 0, 30, 0, "brick"), (30, 0, 30, 10, "brick")],
        *[(30, 10, 20, 10, "brick"), (20, 10, 20, 20, "brick"), (20, 20, 0, 20, "brick")],
        (0, 20, 0, 0, "brick"),
        # A partition of glass, a door and a low wall.
        *[(15, 0, 15, 6, "glass"), (15, 6, 15, 8, "OAK_DOOR"), (15, 8, 15, 12, "counter")],
        # A shaft without a door, and a lift with one.
        *[(0, 17, 3, 17, "brick"), (3, 17, 3, 20, "brick")],
        *[(17, 20, 17, 17, "brick"), (17, 17, 19, 17, "brick"), (19, 17, 20, 17, "door")],
        # A column of 60 cm, as the readers draw it.
        *[(7.2, 10.5, 7.8, 10.5, "concrete"), (7.5, 10.2, 7.5, 10.8, "concrete")],
    ],
    columns=["x1", "y1", "x2", "y2", "material"],
)
WALLS["top"] = WALLS["material"].map({"counter": 1.1})
WALLS["thickness"] = WALLS["material"].map({"concrete": 0.6})
OUTDOORS = shapely.Polygon([(20, 10), (26, 10), (20, 16)])
PLAN = cb.FloorPlan(
    WALLS,
    box(0, 0, 30, 10) | box(0, 0, 20, 20) | OUTDOORS,
    materials={"OAK_DOOR": "wood", "counter": "wood"},
    rooms={"name": ["Lift 2", "Lift lobby"], "geometry": [Point(18, 18), Point(10, 15)]},
)


def within(sites, area):
    return shapely.contains_xy(area, sites["x"], sites["y"])


def described(plan, sites):
    return describe_positions(plan, sites.assign(z=2.2)[["x", "y", "z"]].to_numpy())


@pytest.mark.parametrize("offer", [cb.wall_sites, cb.ceiling_sites])
def test_no_site_is_outdoors_or_in_a_shaft_and_each_has_two_distances(offer):
    sites = offer(PLAN, spacing=1.5)
    assert not within(sites, OUTDOORS | box(0, 17, 3, 20) | box(17, 17, 20, 20)).any()
    assert within(sites, box(3, 12, 17, 20)).sum() > 5
    found = described(PLAN, sites)
    assert found[["corner_1_m", "corner_2_m"]].notna().all(axis=None)
    kinds = set(found["mount"].str.split().str[-1])
    assert kinds == {"wall" if offer is cb.wall_sites else "ceiling"}


def test_glass_and_doors_get_sites_only_on_request_and_gaps_and_low_walls_never():
    parts = [box(14, 1, 16, 6), box(14, 6, 16, 8), box(14, 8.2, 16, 12), box(8.2, -1, 11.8, 1)]
    for allow_glass in (False, True):
        sites = cb.wall_sites(PLAN, spacing=1, allow_glass=allow_glass)
        assert [within(sites, part).any() for part in parts] == [allow_glass] * 2 + [False] * 2


def test_a_floor_of_glass_says_how_to_go_on():
    with pytest.raises(cb.InputError, match="--allow-glass"):
        cb.wall_sites(cb.FloorPlan(WALLS[:7].assign(material="glass")))


def test_a_column_is_a_surface_and_is_measured_from_its_own_corners():
    sites = cb.wall_sites(PLAN)
    on_column = sites[within(sites, box(7, 10, 8, 11))]
    assert len(on_column) >= 2
    found = described(PLAN, on_column)
    assert found[["corner_1_m", "corner_2_m"]].to_numpy() == pytest.approx(0.3, abs=0.01)


def test_small_rooms_are_no_shafts_on_a_plan_that_shows_no_doors():
    ends = [(0, 0, 12, 0), (0, 3, 12, 3), *((x, 0, x, 3) for x in range(0, 13, 3))]
    plan = cb.FloorPlan(pd.DataFrame(ends, columns=list(WALLS)[:4]).assign(material="brick"))
    assert set(cb.wall_sites(plan)["x"] // 3) == {0, 1, 2, 3}


def test_ceiling_sites_are_under_the_slab_and_not_under_its_opening():
    floor, atrium = cb.FloorPlan(area=box(0, 0, 20, 12)), box(6, 3, 14, 9)
    building = cb.Building({"1": floor, "2": floor}, {"1": 4, "2": 3}, openings={"2": atrium})
    sites = cb.ceiling_sites(building)
    assert sites.groupby("level")["z"].agg(set).to_dict() == {"1": {3.8}, "2": {2.8}}
    assert not within(sites, atrium).any()
    assert not within(cb.wall_sites(building), atrium.buffer(1)).any()
    places = np.array([(10, 6, 3.8), (3, 6, 2.2), (3, 6, 3.1)])
    found = describe_positions(floor, places, ceiling_of(building, "1"))
    assert list(found["mount"]) == ["free-standing", "hanging", "ceiling"]
    with pytest.warns(cb.InputWarning, match="8.8 m high"):
        cb.ceiling_sites(cb.Building({"1": floor}, 9))


@pytest.mark.slow
def test_the_command_gives_a_building_sites_that_exist(tmp_path, monkeypatch):
    def refuse(model, sites, **_):
        raise SystemExit(sites)

    monkeypatch.setattr(cb, "deploy", refuse)
    file = cb.example_file("building.json")
    with pytest.raises(SystemExit) as stopped:
        main(["plan", str(file), "--out", str(tmp_path)])
    sites = stopped.value.code
    assert not within(sites[sites["level"] == "1"], box(12.3, 8.8, 23.7, 15.2)).any()
    assert set(sites.loc[sites["id"].str.startswith("C"), "z"]) == {3.3}


@pytest.mark.slow
def test_the_sites_of_a_real_office(real_data):
    file = real_data / "plans" / "wrld_office.dxf"
    plan = cb.read_plan(file, materials={"0": "ignore", "Plaster": "ignore"})
    sites = cb.wall_sites(plan)
    lift, outdoors = box(34, 27.6, 38.4, 31), box(48.9, 28.2, 60, 40) | box(67.6, 10, 72, 16.4)
    assert not within(sites, lift | outdoors).any()
    found = described(plan, sites)
    assert found["mount"].str.endswith("wall").all()
    assert found["corner_2_m"].notna().all()
