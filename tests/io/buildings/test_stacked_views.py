"""Views that stand side by side on a sheet become the floors of a building."""

import ezdxf
import numpy as np
import pytest
from drawings import OUTER, ROOMS, distance
from PIL import Image, ImageDraw

import covbsm_utils as cb
from covbsm_app.cli import main

UPPER = [OUTER, [(0, 4), (12, 4)]]
KNOWN = {"storey_height": 2.8, "slab": "wood"}


def sheet(folder, upper=UPPER, shift=(20.37, 1.4)):
    document = ezdxf.new(units=6)
    for line in [*ROOMS, *(np.add(line, shift) for line in upper)]:
        document.modelspace().add_lwpolyline(np.array(line).tolist(), dxfattribs={"layer": "WALL"})
    document.saveas(folder / "house.dxf")
    return folder / "house.dxf"


@pytest.mark.slow
def test_views_are_stacked_in_the_order_given(tmp_path):
    building = cb.read_building(sheet(tmp_path), views=[1, 2], **KNOWN)
    assert building.elevations == {"1": 0, "2": 2.8}
    assert distance(building.floors["1"], ROOMS) < 0.01
    assert distance(building.floors["2"], UPPER) < 0.01
    other = cb.read_building(sheet(tmp_path), views=[2, 1], **KNOWN)
    assert distance(other.floors["2"], [np.add(line, (20.37, 1.4)) for line in ROOMS]) < 0.01


@pytest.mark.slow
def test_a_smaller_floor_stands_on_the_walls_below_and_that_is_said(tmp_path):
    upper = [[(5, 0), (12, 0), (12, 8), (5, 8), (5, 0)]]
    with pytest.warns(cb.InputWarning, match="another outline"):
        building = cb.read_building(sheet(tmp_path, upper), views=[1, 2], **KNOWN)
    assert distance(building.floors["2"], upper) < 0.1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"views": [1, 3]}, "no view 3"), ({"views": []}, "a list"), ({"views": 2}, "a list")],
)
def test_views_that_it_lacks_are_refused(tmp_path, keywords, message):
    with pytest.raises(cb.InputError, match=message):
        cb.read_building(sheet(tmp_path), **keywords)


@pytest.mark.slow
def test_a_height_that_is_given_later_answers_the_saved_doubt(tmp_path):
    with pytest.warns(cb.InputWarning, match="storey height|slab"):
        cb.read_building(sheet(tmp_path), views=[1, 2]).save(tmp_path / "house.json")
    assert cb.read_building(tmp_path / "house.json", **KNOWN).floors["2"].source.doubts == ()


@pytest.mark.slow
def test_the_command_stacks_the_views_of_a_picture(tmp_path, capsys):
    image = Image.new("L", (900, 300), 255)
    for line in [*ROOMS, *(np.add(line, (17, 0)) for line in UPPER)]:
        ImageDraw.Draw(image).line((25 * np.add(line, 2)).ravel().tolist(), 0, 5)
    image.save(file := tmp_path / "house.png")
    options = ["--width", "36", "--views", "1", "2", "--method", "greedy", "--out", tmp_path / "a"]
    main(["plan", *map(str, [file, *options])])
    assert capsys.readouterr().out.count("12.0 × 8.0 m") == 2
    beacons = cb.read_sites(tmp_path / "a/beacons.csv")
    assert set(beacons["level"]) == {"1", "2"}
    assert beacons["x"].max() < 14
