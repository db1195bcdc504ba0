import pandas as pd
import pytest
import shapely
from storeys import ATRIUM, OUTLINE, small_building, storey

import covbsm_utils as cb
from covbsm_utils.building.levels import in_building


def test_numbered_levels_are_sorted_and_named_ones_keep_their_order():
    floor = storey()
    assert list(cb.Building({10: floor, "2": floor, -1.0: floor}).floors) == ["-1", "2", "10"]
    assert list(cb.Building({"Ground": floor, "First": floor}).floors) == ["Ground", "First"]


def test_elevations_add_up_the_storeys():
    building = cb.Building(dict.fromkeys("123", storey()), {1: 4.5, 2: 3, 3: 2.5})
    assert building.elevations == {"1": 0, "2": 4.5, "3": 7.5}


def test_nobody_stands_in_an_opening():
    building = small_building(openings={2: ATRIUM})
    assert [plan.area.area for plan in building.floors.values()] == [240, 240 - 12]


def test_a_named_material_loses_at_least_what_a_timber_floor_does():
    losses = [
        small_building(slab=slab).slabs["2"].loss_db() for slab in ("wood", "2 dB", "concrete")
    ]
    assert losses == pytest.approx([5, 2, 14.8], abs=0.05)


@pytest.mark.parametrize("level", ["2", 2, 2.0, "02", " 2 ", "2.0"])
def test_a_level_is_found_however_a_spreadsheet_writes_it(level):
    table = pd.DataFrame({"x": [1], "y": [2], "level": [level]})
    xyz, floor = in_building(small_building(), table, 2.2)
    assert (xyz.tolist(), floor.tolist()) == ([[1, 2, 5.2]], [1])


def test_a_position_on_a_slab_stays_on_its_own_floor():
    table = pd.DataFrame({"x": 1, "y": 2, "z": [3.0, 0.0], "level": [1, 2]})
    xyz, _ = in_building(small_building(), table, 2.2)
    assert in_building(small_building(), xyz, 0)[1].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (pd.DataFrame({"x": [1], "y": [2], "z": [2]}), "need the column level"),
        ([(1, 2)], "need the column level"),
        (pd.DataFrame({"x": [1], "y": [2], "level": ["roof"]}), "levels 1 and 2.*is roof"),
        (pd.DataFrame({"x": [1], "y": [2], "level": [None]}), "is none"),
        (pd.DataFrame({"x": [1], "y": [2], "z": [5.2], "level": [1]}), "not within its storey"),
        (pd.DataFrame({"x": [1], "y": [2], "z": [5.2], "level": [2]}), "not within its storey"),
    ],
)
def test_a_position_whose_floor_is_unclear_is_refused(rows, message):
    with pytest.raises(cb.InputError, match=message):
        in_building(small_building(), rows, 2.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"floors": {}}, "1 to 200 floors"),
        ({"floors": [storey()]}, "dict from level"),
        ({"floors": {"1": storey(), 1: storey()}}, "name of its own"),
        ({"storey_height": 320}, "storey height of level 1"),
        ({"storey_height": {"1": 3}}, "nothing for level 2"),
        ({"slab": "conkrete"}, "Did you mean 'concrete'"),
        ({"openings": ATRIUM}, "dict from a level"),
        ({"openings": {"1": ATRIUM}}, "is the lowest"),
        ({"openings": {"3": ATRIUM}}, "level is 3"),
        ({"openings": {"2": OUTLINE}}, "leave nothing"),
        ({"openings": {"2": shapely.Point(1, 1)}}, "polygon"),
    ],
)
def test_a_bad_building_is_refused(arguments, message):
    with pytest.raises(cb.InputError, match=message):
        cb.Building(**{"floors": {"1": storey(), "2": storey()}} | arguments)


@pytest.mark.slow
def test_sites_are_made_on_every_floor():
    for make in (cb.wall_sites, cb.ceiling_sites):
        sites = make(small_building())
        assert sites["id"].is_unique
        assert sites.groupby("level").size().to_dict() == dict.fromkeys("12", len(make(storey())))


@pytest.mark.parametrize(
    "call",
    [
        cb.route,
        lambda building: cb.plots.plot_plan(building),
        lambda building: cb.plots.panels(building),
        lambda building: cb.misplaced_beacons(
            model := cb.MultiWall(building), cb.simulate_drive(model, cb.ceiling_sites(building))
        ),
    ],
)
def test_what_works_on_one_floor_says_so_to_a_building(call):
    floor = cb.FloorPlan(area=shapely.box(0, 0, 12, 8))
    building = cb.Building({"1": floor, "2": floor})
    with pytest.raises(cb.InputError, match=r"one of building\.floors"):
        call(building)
    assert not hasattr(building, "area")
