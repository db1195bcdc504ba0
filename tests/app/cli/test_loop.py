"""The whole job through the command alone: plan, mount, walk with a phone, and check."""

import datetime
import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browser import chromium_page
from phone_logs import UUID, write_sensor_logger

import covbsm_utils as cb
from covbsm_app.cli import main

START = datetime.datetime(2025, 3, 1, 12, tzinfo=datetime.UTC)
SPEED_M_PER_S = 0.9


def walk_and_tap(file):
    """Follow the page's route at a steady pace. Gives the route, and the taps that it saves."""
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
        for second in seconds:
            page.clock.set_fixed_time(START + datetime.timedelta(seconds=second))
            page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        assert page.inner_text("#place") == "The walk is done"
        page.click("#save")
        with page.expect_download() as download:
            page.click("#download")
        return route, download.value.path().read_text()


@pytest.mark.slow
def test_a_dead_and_a_moved_beacon_are_found_with_a_phone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    clinic, outlets = (str(cb.example_file(n)) for n in ("clinic.dxf", "clinic_outlets.csv"))
    building_options = [clinic, "--materials", "XRAY-SHIELD=ignore", "--sites", outlets]
    assert main(["plan", *building_options, "--out", "job"]) == 0
    to_mount_from = (tmp_path / "job/report.html").read_bytes()

    # As the report asks, each beacon's minor is its number, and is added to the list.
    listed = pd.read_csv("job/beacons.csv", dtype={"id": str})
    listed.assign(uuid=UUID, major=1, minor=listed.index + 1).to_csv("job/beacons.csv", index=False)
    route, taps = walk_and_tap(tmp_path / "job/walk.html")
    (tmp_path / "taps.csv").write_text(taps)
    assert len(pd.read_csv(io.StringIO(taps)).dropna()) == len(route)

    # The beacon farthest to the east is dead, and one near the Lab is mounted at the south wall.
    mounted, elsewhere = listed[["id", "x", "y", "z"]].copy(), (16.0, 0.3)
    dead = listed["id"][listed["x"].idxmax()]
    row = np.hypot(listed["x"] - 20, listed["y"] - 11).idxmin()
    moved, mounted.loc[row, ["x", "y"]] = listed["id"][row], elsewhere
    plan = cb.read_plan(clinic, materials={"XRAY-SHIELD": "ignore"})
    building = cb.MismatchedWorld(cb.MultiWall(plan), seed=7)
    working = mounted[mounted["id"] != dead]
    heard = cb.simulate_drive(building, working, route, speed_m_per_s=SPEED_M_PER_S, rate_hz=4)
    identities = {name: (UUID, 1, number) for number, name in enumerate(listed["id"], 1)}
    write_sensor_logger(heard, "log.zip", START.timestamp(), identities=identities)

    capsys.readouterr()
    files = "--beacons job/beacons.csv --survey log.zip --positions taps.csv --out job"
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
