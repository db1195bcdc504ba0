import runpy

import numpy as np
import pandas as pd
import pytest
import shapely

import covbsm_utils as cb
from covbsm_utils.building.floorplan import ENDS
from covbsm_utils.examples import bundled_folder


def lines(walls):
    return shapely.linestrings(walls[ENDS].to_numpy().reshape(-1, 2, 2))


@pytest.mark.slow
def test_the_committed_files_are_what_the_script_draws():
    script = runpy.run_path(str(bundled_folder("data") / "draw_office.py"))
    plan = script["draw_plan"]()
    pd.testing.assert_frame_equal(plan.walls, cb.example_plan().walls)
    drawn = script["draw_outlets"](plan)
    assert drawn.to_numpy().tolist() == cb.example_sites()[["id", "x", "y"]].to_numpy().tolist()


@pytest.mark.slow
def test_the_office_has_the_papers_size_and_every_room_has_a_door():
    plan = cb.example_plan()
    assert plan.area.equals(shapely.box(0, 0, 51, 41))
    for walls, is_one_space in ((plan.solid_walls, True), (plan.walls, False)):
        free = plan.area - shapely.union_all(lines(walls)).buffer(0.35)
        assert (shapely.get_num_geometries(free) == 1) == is_one_space


def test_79_outlets_stand_apart_on_the_faces_of_walls():
    plan, xy = cb.example_plan(), cb.example_sites()[["x", "y"]].to_numpy()
    assert len(np.unique(xy, axis=0)) == 79
    assert shapely.contains_xy(plan.area, *xy.T).all()
    distance = shapely.distance(shapely.points(xy)[:, None], lines(plan.walls))
    behind = plan.walls.iloc[distance.argmin(axis=1)]
    assert set(behind["material"]) == {"concrete", "partition"}
    np.testing.assert_allclose(distance.min(axis=1), behind["thickness"] / 2 + 0.02, atol=1e-6)


def test_the_outlets_can_cover_nearly_the_whole_floor():
    model = cb.MultiWall(cb.example_plan())
    heard = model.rssi(cb.example_sites(), model.plan.grid(1)) > model.radio.threshold_dbm
    assert (heard.sum(axis=0) >= 3).mean() > 0.97
