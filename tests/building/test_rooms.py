import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import Point, box

import covbsm_utils as cb
from covbsm_utils.building.rooms import room_at

OUTER = [(0, 0, 10, 0), (10, 0, 10, 6), (10, 6, 0, 6), (0, 6, 0, 0)]


def plan_of(*inner, rooms=None, turn=0.0, shift=0.0):
    ends = np.array([*OUTER, *inner], float).reshape(-1, 2)
    ends = ends @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]] + shift
    walls = pd.DataFrame(ends.reshape(-1, 4), columns=["x1", "y1", "x2", "y2"])
    rooms = rooms and pd.DataFrame(rooms, columns=["name", "geometry"])
    return cb.FloorPlan(walls.assign(material="brick"), rooms=rooms)


def areas(plan):
    return sorted(shapely.area(plan.rooms["geometry"].to_numpy()).round(1))


@pytest.mark.parametrize(("turn", "shift"), [(0, 0), (0.4, 5e6)])
@pytest.mark.parametrize(
    ("inner", "expected"),
    [
        ([(4, 0, 4, 6)], [24, 36]),
        ([(4, 0, 4, 2), (4, 2.9, 4, 6)], [24, 36]),
        ([(4, 0, 4, 5)], [24, 36]),
        ([(4, 0, 4, 3)], [60]),
        ([(4, 0, 4, 6), (4.3, 0, 4.3, 6)], [24, 34.2]),
    ],
    ids=["wall", "doorway", "doorway by a wall", "wide opening", "cavity"],
)
def test_walls_and_doorways_divide_the_floor(inner, expected, turn, shift):
    assert areas(plan_of(*inner, turn=turn, shift=shift)) == expected


@pytest.mark.parametrize(
    ("texts", "name"),
    [
        (["Kitchen", "12,5 m²", "h=2.70 m", "±0.00"], "Kitchen"),
        (["Bedroom\n12'-6\" x 10'"], "Bedroom"),
        (["1.04", "Büro"], "Büro 1.04"),
        (["Exam 2", "A = 14 m2"], "Exam 2"),
        (["Hall", "2400", "900"], "Hall"),
        (["MASTER", "BEDROOM", "MASTER"], "MASTER BEDROOM"),
        (
            ["X-ray room", "All dimensions are to be checked on site before work starts"],
            "X-ray room",
        ),
        (["WC (men) (4 m²)"], "WC (men)"),
        (["厨"], "厨"),
    ],
)
def test_a_room_is_named_by_its_text_and_not_by_measurements(texts, name):
    rooms = plan_of((4, 0, 4, 6), rooms=[(text, Point(2, 3)) for text in texts]).rooms
    assert list(rooms["name"]) == [name, ""]


def test_outlines_come_first_and_the_rest_of_the_floor_is_a_room_too():
    labels = [
        ("", box(0, 0, 3, 6)),
        ("", box(0, 0, 3, 6)),
        ("Shop", box(3, 0, 6, 6)),
        ("Whole wing", box(0, 0, 10, 6)),
        ("Next door", box(20, 0, 30, 6)),
        ("Desk", Point(1, 1)),
        ("Till", Point(4, 1)),
    ]
    plan = plan_of(rooms=labels)
    assert (list(plan.rooms["name"]), areas(plan)) == (["Desk", "Shop", ""], [18, 18, 24])
    assert list(room_at(plan.rooms, np.array([(1, 5), (9, 1), (10.3, 1), (12, 1)]))) == [
        0,
        2,
        2,
        -1,
    ]


def test_rooms_follow_an_edit_and_survive_saving(tmp_path):
    plan = plan_of((4, 0, 4, 6), rooms=[("=Lab", Point(2, 3))])
    assert areas(plan) == [24, 36]
    plan.walls.loc[4, ["x1", "x2"]] = 3
    plan.save(tmp_path / "plan.json")
    opened = cb.read_plan(tmp_path / "plan.json")
    assert (areas(opened), list(opened.rooms["name"])) == ([18, 42], ["=Lab", ""])


def test_a_plan_without_walls_has_no_rooms_and_bad_labels_are_refused():
    assert cb.FloorPlan(area=box(0, 0, 5, 5)).rooms.shape == (0, 2)
    with pytest.raises(cb.InputError, match="name and geometry"):
        plan_of(rooms=[("Lab", (2, 3))])


def test_the_example_office_has_the_rooms_that_it_was_drawn_with():
    rooms = cb.example_plan().rooms.set_index("name")["geometry"]
    assert rooms["Server room"].area == pytest.approx(7.8 * 3)
    assert shapely.area(rooms.to_numpy()).sum() == pytest.approx(51 * 41, rel=1e-3)


def test_the_space_between_four_columns_is_no_room():
    places = [(x, y) for x in (4, 5.8) for y in (3, 4.8)]
    ends = [(x - a, y - b, x + a, y + b) for x, y in places for a, b in ((0.2, 0), (0, 0.2))]
    walls = [
        dict(zip(["x1", "y1", "x2", "y2"], own, strict=True), material="concrete") for own in ends
    ]
    assert len(cb.FloorPlan(walls, shapely.box(0, 0, 10, 8)).rooms) == 1
