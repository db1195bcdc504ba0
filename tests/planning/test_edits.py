"""Results follow an edit of a plan's walls or of a deployment's beacons."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
import shapely
from reference import rooms
from storeys import small_building, storey

import covbsm_utils as cb

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")

ENDS = [(3, 3)], [(9, 3), (15, 3)]


def thicken(plan):
    plan.walls.loc[4, "thickness"] = 0.6


def change_to_a_new_material(plan):
    plan.walls.loc[4, "material"] = "Glass"


def redefine_a_material(plan):
    plan.materials["concrete"] = cb.Material(flat_loss_db=1)


def drop_a_wall(plan):
    plan.walls = plan.walls.drop(index=4)


def add_a_wall(plan):
    wall = {"x1": [4], "y1": 0, "x2": 4, "y2": 6, "material": "20 dB"}
    plan.walls = pd.concat([plan.walls, pd.DataFrame(wall)])


EDITS = [thicken, change_to_a_new_material, redefine_a_material, drop_a_wall, add_a_wall]


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("world", [False, True])
def test_a_model_follows_an_edit_of_its_plan(edit, world, tmp_path):
    def model_of(plan):
        return cb.MismatchedWorld(cb.MultiWall(plan)) if world else cb.MultiWall(plan)

    model = model_of(rooms(3))
    before = model.rssi(*ENDS)
    edit(model.plan)
    new = cb.FloorPlan(model.plan.walls, model.plan.area, materials=model.plan.materials)
    assert np.abs(model.rssi(*ENDS) - before).max() > 3
    np.testing.assert_array_equal(model.rssi(*ENDS), model_of(new).rssi(*ENDS))
    model.plan.save(tmp_path / "edited.json")
    pd.testing.assert_frame_equal(cb.read_plan(tmp_path / "edited.json").walls, new.walls)
    model.plan.save(tmp_path / "edited.lay")
    assert len(model.plan.plot().lines) == new.walls["material"].nunique()
    pd.testing.assert_frame_equal(cb.wall_sites(model.plan), cb.wall_sites(new))


def test_a_table_that_was_taken_earlier_still_edits_the_plan():
    model = cb.MultiWall(rooms(3, 10))
    walls, free = model.plan.walls, cb.Friis(model.plan).rssi(*ENDS)[0, 0]
    for loss_db in (4, 25):
        walls.loc[4, "material"] = f"{loss_db}dB"
        assert model.rssi(*ENDS)[0, 0] == pytest.approx(free - loss_db, abs=1e-4)


def test_a_senseless_edit_is_named_and_can_be_undone():
    model = cb.MultiWall(rooms(3))
    before = model.rssi(*ENDS)
    model.plan.walls.loc[4, "thickness"] = -1
    with pytest.raises(cb.InputError, match="Wall 5 has thickness = -1"):
        model.rssi(*ENDS)
    model.plan.walls.loc[4, "thickness"] = np.nan
    np.testing.assert_array_equal(model.rssi(*ENDS), before)


def figures(deployment):
    summary = deployment.summary()
    names = ("beacons", "coverage", "spare_coverage", "expected_error_m", "targets_met", "curve")
    return [summary[name] for name in (*names, "method", "lower_bound")]


def remove_beacons(deployment):
    deployment.beacons.drop(deployment.beacons.index[2:], inplace=True)


def move_beacons(deployment):
    deployment.beacons["x"] = 1.0


def shrink_the_area(deployment):
    deployment.model.plan.area = shapely.box(0, 0, 7, 6)


@pytest.mark.parametrize(
    "edit", [remove_beacons, move_beacons, shrink_the_area, lambda d: thicken(d.model.plan)]
)
def test_a_deployment_follows_an_edit_and_no_longer_claims_the_searchs_proof(edit):
    model = cb.MultiWall(rooms(3))
    deployment = cb.deploy(model, model.plan.grid(3), method="fewest", step=1)
    before = figures(deployment)
    assert figures(pickle.loads(pickle.dumps(deployment))) == before
    assert deployment.lower_bound
    edit(deployment)
    assert deployment.coverage != before[1]
    assert figures(deployment) == figures(cb.assess(model, deployment.beacons, step=1))


def test_an_installed_beacon_that_is_removed_no_longer_counts():
    model = cb.Friis(rooms(1))
    deployment = cb.assess(model, [(1, 1), (5, 5)], installed=[(3, 3)], k=2)
    assert deployment.spare_coverage == 1
    deployment.beacons.drop(index=0, inplace=True)
    assert (deployment.installed, deployment.spare_coverage) == ([], 0)


def test_a_live_view_follows_an_edit_of_the_plan():
    model = cb.MultiWall(rooms(2, "wood"))
    view = cb.live_view(cb.assess(model, [(3, 3)], k=1))
    assert view.coverage == 1
    model.plan.walls.loc[4, "material"] = "metal"
    assert view.coverage == view.deployment.coverage == 0.5


def named(*rows):
    return pd.DataFrame(rows, columns=["id", "x", "y"])


@pytest.mark.parametrize(
    ("beacons", "installed", "ids", "old"),
    [
        ([(1, 1), (5, 5)], [(3, 3)], ["I1", "B1", "B2"], ["I1"]),
        ([(1, 1), (5, 5)], [(5, 5)], ["B1", "B2"], ["B2"]),
        (named(("a", 1, 1), ("b", 5, 5)), named(("b", 5, 5), ("c", 3, 3)), [*"cab"], [*"cb"]),
        ([(1, 1)], named(("B1", 3, 3)), ["B1", "B1-new"], ["B1"]),
        ([], [(3, 3)], ["I1"], ["I1"]),
    ],
)
def test_assess_counts_each_installed_beacon_once(beacons, installed, ids, old):
    deployment = cb.assess(cb.Friis(rooms(1)), beacons, installed=installed)
    assert (list(deployment.beacons["id"]), deployment.installed) == (ids, old)
    assert set(deployment.heard) == {len(ids)}


def test_assess_says_when_an_id_has_two_positions():
    with pytest.warns(cb.InputWarning, match="different positions for a"):
        found = cb.assess(cb.Friis(rooms(1)), named(("a", 1, 1)), installed=named(("a", 3, 3)))
    assert found.beacons[["id", "x"]].to_numpy().tolist() == [["a", 1]]


@pytest.mark.parametrize("place", [storey, small_building])
def test_changing_what_a_deployment_gives_does_not_change_it(place):
    found = cb.deploy(cb.MultiWall(place()), cb.ceiling_sites(place(), 4))
    names = ["heard", "points", "sites", "curve", "error_map", "mounting", "floor_shares"]
    names += ["history"] * (place is storey)
    before, coverage = {name: deepcopy(getattr(found, name)) for name in names}, found.coverage
    for name in names:
        given = getattr(found, name)
        if isinstance(given, pd.DataFrame):
            given.drop(given.index[0], inplace=True)
        else:
            given -= 1
    found.floors.clear()
    assert (found.coverage, len(found.floors)) == (coverage, 1 + (place is small_building))
    for name in names:
        assert pd.DataFrame(getattr(found, name)).equals(pd.DataFrame(before[name])), name
