"""The whole job through the command alone: plan, mount, walk with a phone, and check."""

import datetime
import json
import re
import shlex
from pathlib import Path

import ezdxf
import numpy as np
import pandas as pd
import pytest
from browser import chromium_page
from phone_logs import UUID, write_sensor_logger

import covbsm_utils as cb
from covbsm_app.cli import main

START = datetime.datetime(2025, 3, 1, 12, tzinfo=datetime.UTC)
SPEED_M_PER_S = 0.9


def walk_and_tap(file, start=START):
    """Follow the page at a steady pace. Gives the route, each round's start, and the saved file."""
    content = json.loads(re.search(r'id="content">(.*?)</script>', file.read_text("utf-8"))[1])
    route = pd.DataFrame(content["route"])[["x", "y"]].to_numpy() + content["origin"]
    seconds = np.r_[0, np.hypot(*np.diff(route, axis=0).T).cumsum()] / SPEED_M_PER_S
    with chromium_page() as page:
        page.set_viewport_size({"width": 360, "height": 640})
        session = page.context.new_cdp_session(page)
        session.send("Emulation.setTimezoneOverride", {"timezoneId": "Europe/Madrid"})
        page.goto(file.as_uri())
        page.click("#begin")
        box = page.locator("#tap").bounding_box()
        rounds = []
        while not rounds or "Press Again" in page.inner_text("#advice"):
            if rounds:
                page.get_by_role("button", name="Again", exact=True).click()
            rounds.append(start + datetime.timedelta(seconds=len(rounds) * (seconds[-1] + 30)))
            for second in seconds:
                page.clock.set_fixed_time(rounds[-1] + datetime.timedelta(seconds=second))
                page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
            assert page.inner_text("#place") == "The walk is done"
        page.click("#save")
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as(saved := file.with_name(download.value.suggested_filename))
        return route, rounds, saved


@pytest.mark.slow
@pytest.mark.usefixtures("few_scans")
def test_a_dead_and_a_moved_beacon_are_found_with_a_phone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    clinic, outlets = (str(cb.example_file(n)) for n in ("clinic.dxf", "clinic_outlets.csv"))
    building_options = [clinic, "--materials", "XRAY-SHIELD=ignore", "--sites", outlets]
    assert main(["plan", *building_options, "--out", "job"]) == 0
    to_mount_from = (tmp_path / "job/report.html").read_bytes()

    listed = pd.read_csv("job/beacons.csv", dtype={"id": str})
    route, _, taps = walk_and_tap(tmp_path / "job/walk.html")
    assert len(pd.read_csv(taps).dropna()) == len(route)

    # The beacon farthest to the east is dead, and one near the Lab is mounted at the south wall.
    mounted, elsewhere = listed[["id", "x", "y", "z"]].copy(), (16.0, 0.3)
    dead = listed["id"][listed["x"].idxmax()]
    row = np.hypot(listed["x"] - 20, listed["y"] - 11).idxmin()
    moved, mounted.loc[row, ["x", "y"]] = listed["id"][row], elsewhere
    plan = cb.read_plan(clinic, materials={"XRAY-SHIELD": "ignore"})
    building = cb.MismatchedWorld(cb.MultiWall(plan), seed=0)
    working = mounted[mounted["id"] != dead]
    heard = cb.simulate_drive(building, working, route, speed_m_per_s=SPEED_M_PER_S, rate_hz=4)
    identities = {name: (UUID, 1, number) for number, name in enumerate(listed["id"], 1)}
    write_sensor_logger(heard, "log.zip", START.timestamp(), identities=identities)

    capsys.readouterr()
    files = "--beacons job/beacons.csv --survey log.zip --positions job/taps.csv --out job"
    assert main(["evaluate", *building_options, *files.split()]) == 0
    printed = capsys.readouterr().out
    assert f"Check beacon {dead}: it was never heard" in printed
    assert f"Check beacon {moved}: it is listed at" in printed
    assert printed.splitlines()[-1].startswith(f"2 of {len(listed)} beacons need attention.")

    result = json.loads((tmp_path / "job/evaluation.json").read_text("utf-8"))
    states = {each["id"]: each["state"] for each in result["beacons"] if each["state"] != "sound"}
    assert states == {dead: "dead", moved: "misplaced"}
    (found,) = result["misplaced"]
    assert np.hypot(found["best_x"] - elsewhere[0], found["best_y"] - elsewhere[1]) < 3
    (extra,) = result["could_add"]
    assert extra["id"] in re.findall(r"^(\d+);", Path(outlets).read_text("cp1252"), re.MULTILINE)
    report = (tmp_path / "job/evaluation.html").read_text("utf-8")
    faults = re.search(r'<table id="faults".*?</table>', report, re.DOTALL)[0]
    assert re.search(rf"{dead}\n.*Dead: ", faults) and re.search(rf"{moved}\n.*Misplaced: ", faults)
    assert (tmp_path / "job/report.html").read_bytes() == to_mount_from


def draw_two_floors(name):
    """Four rooms along a hall, drawn at the elevations 0 and 3 m."""
    walls = [(0, 0, 26, 0), (26, 0, 26, 12), (26, 12, 0, 12), (0, 12, 0, 0)]
    walls += [(x, 5, x + 5.5, 5) for x in (0, 6.5, 13, 19.5)]
    walls += [(x, 0, x, 5) for x in (6.5, 13, 19.5)]
    drawing = ezdxf.new(units=6)
    for z in (0, 3):
        for x1, y1, x2, y2 in walls:
            drawing.modelspace().add_line((x1, y1, z), (x2, y2, z), {"layer": "WALL-BRICK"})
    drawing.saveas(name)


def read_report(page, file):
    """What an installer takes from the report: the beacons, the walk's pages and the command."""
    page.goto(file.resolve().as_uri())
    text, rows = page.inner_text("body"), []
    uuid = re.search(r"set the UUID ([\w-]+);", text)[1]
    assert "as the minor, the beacon's number on the map" in text
    majors = {level: major for major, level in re.findall(r"major (\d+) on level (\d+)", text)}
    pages = {level: name for name, level in re.findall(r"(walk\S+html) for level (\d+)", text)}
    for level, table in zip(majors, page.locator("table[id^=beacons]").all(), strict=True):
        header = table.locator("th").all_inner_texts()
        for row in table.locator("tbody tr").all():
            cell = dict(zip(header, row.locator("td").all_inner_texts(), strict=True))
            xyz = (float(cell[name]) for name in ("x (m)", "y (m)", "Height (m)"))
            rows.append((cell["Site"], *xyz, level, (uuid, majors[level], cell["No."])))
    beacons = pd.DataFrame(rows, columns=["id", "x", "y", "z", "level", "identity"])
    return beacons, pages, shlex.split(page.inner_text("code"))


@pytest.mark.slow
def test_two_floors_are_installed_and_accepted_by_doing_what_the_report_says(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    draw_two_floors("floors.dxf")
    planning = f"plan floors.dxf --candidates walls --n 12 --uuid {UUID} --major 7 --out job"
    assert main(planning.split()) == 0
    monkeypatch.chdir("job")
    with chromium_page() as page:
        beacons, pages, command = read_report(page, Path("report.html"))
    assert len(beacons) == 12 and command[0] == "covbsm"
    walks = {
        level: walk_and_tap(Path(name).resolve(), START + datetime.timedelta(minutes=10 * n))
        for n, (level, name) in enumerate(pages.items())
    }
    world = cb.MismatchedWorld(cb.MultiWall(cb.read_project(".").model.plan), seed=5)

    def walk_and_check(mounted):
        """One log for both floors, from a second phone whose clock is 2 s ahead."""
        parts = []
        for level, (route, rounds, _) in walks.items():
            path = pd.DataFrame(route, columns=["x", "y"]).assign(level=level)
            for start in rounds:
                pace = {"speed_m_per_s": SPEED_M_PER_S, "rate_hz": 4, "seed": len(parts)}
                part = cb.simulate_drive(world, mounted, path, **pace).readings
                parts.append(part.assign(time=part["time"] + start.timestamp() + 2))
        identities = beacons.set_index("id")["identity"].to_dict()
        write_sensor_logger(cb.Survey(pd.concat(parts), mounted), "log.zip", identities=identities)
        capsys.readouterr()
        assert main(command[1:]) == 0
        return capsys.readouterr(), json.loads(Path("checked/evaluation.json").read_text("utf-8"))

    # One beacon has no battery, and two were put in each other's places on different floors.
    right = beacons.drop(columns="identity")
    below, dead, above = right["id"][[0, 8, 10]]
    wrong = right.assign(id=right["id"].replace({below: above, above: below}))
    printed, result = walk_and_check(wrong[wrong["id"] != dead])
    named = (
        f"{below} (misplaced; level 0, no. 1), {dead} (dead; level 3, no. 3) and "
        f"{above} (misplaced; level 3, no. 5)"
    )
    assert named in printed.out.splitlines()[-1] and "was taken off" in printed.err
    assert result["acceptance"]["status"] == "rejected"
    with chromium_page() as page:
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto(Path("checked/evaluation.html").resolve().as_uri())
        assert page.inner_text("#verdict_of_walk").startswith("The installation is rejected")
        assert named in page.inner_text("#verdict")
        assert page.inner_text("#faults").count("Exchange the two") == 2
        rights = "cells => cells.map(cell => cell.getBoundingClientRect().right)"
        assert max(page.eval_on_selector_all("td, p, img", rights)) <= 390

    printed, result = walk_and_check(right)
    assert result["acceptance"]["status"] == "accepted" and result["faulty"] == []
    assert "The installation is accepted" in printed.out
