import html
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from reference import rooms
from storeys import beacons_on, storey

import covbsm_utils as cb
from covbsm_app.cli import main
from covbsm_app.exports.identities import identities, list_with_identities
from covbsm_app.report.labels import labels_html
from covbsm_app.report.promise import Promise, Walked, promise_for, read_promise
from covbsm_app.report.quote import Quote, battery_months, bill_of_materials

UUID = "0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0"
HALL = cb.Friis(cb.FloorPlan(area=shapely.box(0, 0, 14, 6)))
FOUR = pd.DataFrame({"id": list("abcd"), "x": [1, 13, 7, 7], "y": [1, 1, 5, 1]})


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


@pytest.fixture(scope="module")
def quoted(tmp_path_factory):
    """A plan on outlets that are numbered too, but otherwise than the beacons."""
    folder = tmp_path_factory.mktemp("quote")
    rooms(2).save(folder / "floor.json")
    rows = (f"{9 - n},{1 + 1.25 * n},{1 + 4 * (n % 2)}" for n in range(9))
    (folder / "sites.csv").write_text("\n".join(["id,x,y", *rows]))
    given = f"--uuid {UUID.upper()} --major 7 --price 18.5 --battery 620 --interval 500 --n 7"
    files = [folder / "floor.json", "--sites", folder / "sites.csv", "--out", folder]
    assert main(["plan", *map(str, files), *given.split(), "--method", "spread"]) == 0
    return folder


@pytest.mark.slow
def test_beacons_that_are_set_as_the_report_says_are_known_in_a_log(quoted):
    report = (quoted / "report.html").read_text("utf-8")
    assert f"UUID {UUID}; major 7; and as the minor, the beacon's number" in words(report)
    table = re.search(r'id="beacons".*?<tbody>(.*?)</tbody>', report, re.DOTALL)[1]
    rows = [words(row).split() for row in table.split("</tr>")[:-1]]
    site_of = {int(row[0]): row[1] for row in rows}
    assert [row[-4:] for row in rows] == [["major", "7", "minor", str(n)] for n in range(1, 8)]
    assert any(str(number) != site for number, site in site_of.items())
    log = pd.DataFrame({"time": 0, "x": 1, "y": 1, "uuid": UUID, "major": 7, "minor": range(1, 8)})
    log.assign(rssi=-60 - log["minor"]).to_csv(quoted / "log.csv", index=False)
    heard = cb.read_survey(quoted / "log.csv", quoted / "beacons.csv").readings
    assert dict(zip(-60 - heard["rssi"], heard["beacon"], strict=True)) == site_of
    labels = words((quoted / "labels.html").read_text("utf-8"))
    for number, site in site_of.items():
        assert f"{number} Site {site} Major 7 Minor {number} {UUID}" in labels


def test_the_bill_and_the_promise_are_in_the_report_and_the_summary(quoted):
    summary = json.loads((quoted / "summary.json").read_text("utf-8"))
    report = words((quoted / "report.html").read_text("utf-8"))
    # 70% of 620 mAh, at 3 µA and 7.1 mA for 2 ms in 500, last 13,822 hours.
    assert summary["bill_of_materials"]["battery_months"] == 18.9
    promised_m = read_promise(quoted / "summary.json").error_m[""]
    assert 0 <= promised_m - summary["error_range_m"][1] <= 0.1
    for text in ("8 × 18.50 = 148.00", "19 months from 620 mAh", "nRF52832", "Interval 500 ms"):
        assert text in report
    assert f"very likely be within {promised_m:.1f} m" in report


@pytest.mark.slow
def test_each_floor_has_its_own_major():
    building = cb.Building({"G": storey(), "<b>": storey()})
    beacons = beacons_on("12").assign(level=np.repeat(["G", "<b>"], 5)).iloc[[7, 0, 8, 1]]
    found = cb.assess(cb.MultiWall(building), beacons)
    identity = identities(found, None, 40)
    table = list_with_identities(found, identity).set_index("id").sort_index()
    assert table[["major", "minor"]].agg("-".join, axis=1).to_dict() == {
        **{"1a": "40-1", "1b": "40-2", "2c": "41-1", "2d": "41-2"}
    }
    assert "1 Level <b> Site 2c" in words(labels_html(found, identity))
    with pytest.raises(cb.InputError, match="at most 65534"):
        identities(found, None, 65535)


def test_installed_beacons_keep_their_identity_and_no_new_one_repeats_it():
    own = {"Proximity UUID": [UUID.upper(), None], "Major": [5, None], "Minor": [3, None]}
    old = FOUR[:2].assign(**own, address=[None, "AA:BB:CC:00:11:22"], number=["x", "y"])
    found = cb.assess(HALL, FOUR, installed=old)
    table = list_with_identities(found, identities(found, None, None))
    assert list(table)[4:] == ["number", "uuid", "major", "minor", "address", "number (your list)"]
    assert table[["uuid", "major", "minor"]].to_numpy().tolist() == [
        *([UUID, "5", "3"], ["", "", ""], [UUID, "5", "5"], [UUID, "5", "4"])
    ]
    assert bill_of_materials(found, Quote(price=10, spare_stock=0.5))["cost"] == 30


@pytest.mark.parametrize(
    ("option", "message"),
    [
        *(("--uuid 1234", "32 hexadecimal"), ("--major 65536", "major"), ("--price -1", "price")),
        *(("--spare-stock 10", "0.1 is 10%"), ("--interval 0.5", "milli"), ("--battery 1", "mAh")),
    ],
)
def test_a_wrong_figure_is_refused_before_the_work(tmp_path, capsys, monkeypatch, option, message):
    monkeypatch.setattr(cb, "deploy", None)
    assert main(["plan", "--out", str(tmp_path), *option.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_battery_lasts_longer_at_less_power_but_not_for_ever():
    assert battery_months(230, 4, 100) < battery_months(230, 0, 100) < battery_months(230, -12, 100)
    assert battery_months(5000, -20, 5000) == 120


@pytest.mark.parametrize("interval_ms", [100, 400, 1000, 2500])
def test_the_missed_share_is_that_of_packets_drawn_one_by_one(interval_ms):
    def heard(interval_ms):
        rng = np.random.default_rng(0)
        times_ms = interval_ms * (rng.random((50_000, 1)) + np.arange(10))
        return ((times_ms < 1000) & (rng.random(times_ms.shape) < 2 / 3)).any(axis=1).mean()

    model = replace(HALL, radio=cb.Radio(interval_ms=interval_ms))
    missed = 1 - 0.85 * heard(interval_ms) / heard(200)
    assert cb.MismatchedWorld(model).missed == pytest.approx(missed, abs=0.01)
    assert cb.MismatchedWorld(model, missed=0.15).missed == 0.15
    assert all(cb.MismatchedWorld.like_real(model, seed).missed < 1 for seed in range(8))


@pytest.mark.slow
def test_a_longer_interval_makes_the_forecast_and_the_promise_worse():
    usual, stated, slow = (
        cb.assess(replace(HALL, radio=cb.Radio(interval_ms=ms)), FOUR) for ms in (None, 200, 1000)
    )
    assert usual.expected_error == stated.expected_error < slow.expected_error / 1.05
    assert slow.scan_coverage < usual.scan_coverage - 0.2
    assert promise_for(slow).error_m[""] > promise_for(usual).error_m[""]


@pytest.mark.parametrize(
    ("upstairs", "verdict", "reason"),
    [
        (Walked(5.0, 120, 0, 0), "accepted", "5.00 m was measured on level 2, and 5 m promised"),
        (Walked(5.01, 120, 0, 0), "rejected", "5.01 m was measured on level 2"),
        (Walked(2.0, 50, 1, 3), "rejected", "1 beacon is faulty on level 2"),
        (Walked(9.0, 119, 0, 0), "undecided", "119 of the 120 scans"),
        (Walked(2.0, 500, 0, 2), "undecided", "2 beacons are unchecked on level 2"),
        (None, "undecided", "0 of the 120 scans needed on level 2"),
    ],
)
def test_the_walk_accepts_or_rejects(upstairs, verdict, reason):
    floors = {"1": Walked(3.0, 300, 0, 0)} | ({"2": upstairs} if upstairs else {})
    found, sentence = Promise({"1": 4.0, "2": 5.0}).judge(floors)
    assert found == verdict
    assert reason in sentence


def test_an_earlier_summary_has_no_promise_and_a_damaged_one_is_refused(tmp_path):
    file = tmp_path / "summary.json"
    assert read_promise(file) is None
    file.write_text('{"format_version": 1}')
    assert read_promise(file) is None
    file.write_text('{"promise": {"floors": {}, "least_scans": 120}}')
    with pytest.raises(cb.InputError, match="damaged"):
        read_promise(file)
