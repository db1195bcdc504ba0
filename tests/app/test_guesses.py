"""Walls whose material was guessed give a range of counts, until the user confirms them."""

import ezdxf
import pytest

import covbsm_utils as cb
from covbsm_app import guesses
from covbsm_app.cli import main
from covbsm_app.guesses import guessed_materials, guessed_walls


def drawing(folder, rooms=8, layer="WALL"):
    """A strip of rooms, 4 m wide and 9 m deep."""
    document, style = ezdxf.new(units=6), {"dxfattribs": {"layer": layer}}
    space, length = document.modelspace(), 4 * rooms
    space.add_lwpolyline([(0, 0), (length, 0), (length, 9), (0, 9)], close=True, **style)
    for x in range(4, length, 4):
        space.add_line((x, 0), (x, 9), **style)
    document.saveas(folder / "floor.dxf")
    return folder / "floor.dxf"


def planned(place, **settings):
    return cb.deploy(cb.MultiWall(place), **{"method": "greedy"} | settings)


@pytest.mark.slow
def test_the_range_is_what_planning_with_those_materials_gives(tmp_path):
    file = drawing(tmp_path)
    guess = guessed_walls(planned(cb.read_plan(file)))
    light, heavy = (
        len(planned(cb.read_plan(file, materials=name)).beacons)
        for name in ("plasterboard", "concrete")
    )
    assert heavy > 1.5 * light
    assert guess.fewest == pytest.approx(light, abs=1)
    assert heavy - 1 <= guess.most <= 1.3 * heavy
    assert f"{guess.fewest} to {guess.most} beacons" in guess.message


def test_walls_that_do_not_matter_give_one_count(tmp_path):
    guess = guessed_walls(planned(cb.read_plan(drawing(tmp_path, rooms=1))))
    assert (guess.fewest, guess.most) == (3, 3)
    assert "needs 3 beacons" in guess.message


@pytest.mark.slow
def test_the_range_holds_what_this_layout_would_lack(tmp_path):
    file = drawing(tmp_path, rooms=3)
    deployment = planned(cb.read_plan(file), method="spread")
    heavy = cb.read_plan(file, materials="concrete")
    needed = len(planned(heavy, installed=deployment.beacons).beacons)
    assert guessed_walls(deployment).most >= needed > len(deployment.beacons)


@pytest.mark.slow
def test_with_a_fixed_count_the_range_is_that_of_the_coverage(tmp_path):
    plan = cb.read_plan(drawing(tmp_path))
    fixed, free = guessed_walls(planned(plan, n=30)), guessed_walls(planned(plan))
    assert fixed.most == pytest.approx(free.most, rel=0.25)


@pytest.mark.slow
def test_a_building_adds_up_its_floors_and_keeps_those_that_are_known(tmp_path):
    plan = cb.read_plan(drawing(tmp_path))
    known = cb.read_plan(drawing(tmp_path), materials="brick")
    beacons = [(2, 2, 2), (2, 2, 5)]
    both, one = (
        guessed_walls(cb.assess(cb.MultiWall(cb.Building({"1": plan, "2": top})), beacons))
        for top in (plan, known)
    )
    alone = guessed_walls(cb.assess(cb.MultiWall(plan), beacons[:1]))
    assert alone.most < one.most < both.most == 2 * alone.most


def test_sites_that_would_not_do_are_said(tmp_path):
    sites = [(x, y) for x in (6, 26) for y in (2, 4, 6)]
    guess = guessed_walls(planned(cb.read_plan(drawing(tmp_path)), sites=sites))
    assert "with concrete, these sites miss the coverage" in guess.message


@pytest.mark.slow
def test_named_materials_are_no_guess_and_cost_no_search(tmp_path, monkeypatch):
    file = drawing(tmp_path)
    cb.read_plan(file).save(saved := tmp_path / "floor.json")
    assert guessed_materials(cb.read_plan(saved)) == {"brick"}
    monkeypatch.delattr(guesses, "deploy")
    for plan in (
        cb.example_plan(),
        cb.read_plan(file, materials="brick"),
        cb.read_plan(file, materials={"WALL": "brick"}),
        cb.read_plan(saved, materials="brick"),
        cb.read_plan(drawing(tmp_path, layer="WALL-CONCRETE")),
    ):
        assert guessed_walls(cb.assess(cb.MultiWall(plan), [(2, 2)])) is None


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--confirm-plan"]])
def test_the_verdict_is_plain_only_for_a_confirmed_plan(tmp_path, capsys, flags):
    command = ["plan", str(drawing(tmp_path)), "--method", "greedy", "--out", str(tmp_path / "a")]
    assert main(command + flags) == 0
    for text in (capsys.readouterr().out, (tmp_path / "a/report.html").read_text()):
        assert ("targets are met" in text) == bool(flags)
        assert ("for walls from plasterboard to concrete" in text) != bool(flags)
