"""covbsm evaluate, on simulated walks through three rooms."""

import html
import json
import re
from pathlib import Path

import pandas as pd
import pytest
import shapely
from reference import rooms

import covbsm_utils as cb
from covbsm_app.check.intents import read_intent
from covbsm_app.cli import main

PLAN = rooms(3)
HOSTILE = "=<b>$c^$"
BEACONS = pd.DataFrame(
    {
        "id": ["a", "b", HOSTILE, "d", "e", "f"],
        "x": [0.5, 5.5, 8.0, 10.0, 12.5, 17.5],
        "y": [0.5, 5.5, 0.5, 5.5, 0.5, 5.5],
        "Circuit": list("123456"),
    }
)
PATH = [(1, 1), (17, 1), (17, 3), (1, 3), (1, 5), (17, 5)]
FILES = "--beacons beacons.csv --survey walk.csv"


def write_walk(name, beacons=BEACONS, seed=0):
    world = cb.MismatchedWorld(cb.MultiWall(PLAN), seed=2)
    survey = cb.simulate_drive(world, beacons, PATH, speed_m_per_s=0.5, rate_hz=2, seed=seed)
    survey.readings.dropna().to_csv(name, index=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PLAN.save("floor.json")
    BEACONS.to_csv("beacons.csv", index=False)
    write_walk("walk.csv")
    return tmp_path


def evaluate(arguments):
    return main(["evaluate", *arguments.split()])


def results():
    report = Path("out/evaluation.html").read_text("utf-8")
    return json.loads(Path("out/evaluation.json").read_text("utf-8")), report


def warnings_in(report):
    first_page = report.partition("<section>")[0]
    return [html.unescape(text) for text in re.findall("<li>(.*?)</li>", first_page)]


@pytest.mark.slow
def test_a_clean_walk_gets_no_warning_and_the_librarys_figures(capsys):
    write_walk("second.csv", seed=1)
    assert evaluate(f"floor.json {FILES} --test second.csv --keep 4 --out out") == 0
    printed, (summary, report) = capsys.readouterr(), results()
    assert (printed.err, warnings_in(report)) == ("", [])
    assert len(printed.out.splitlines()) < 10
    assert printed.out.splitlines()[-1].startswith("No faulty beacon was found, and the targets")
    for text in (printed.out, html.unescape(report)):
        assert "walk.csv: took time from 'time'" in text
    assert "<b>$c" not in report and html.escape(HOSTILE) in report

    model = cb.calibrate(PLAN, cb.read_survey("walk.csv", "beacons.csv"))
    second = cb.read_survey("second.csv", "beacons.csv")
    assert summary["measured_m"] == round(cb.evaluate(model, second).p75, 3)
    assert f"<b>{summary['measured_m']:.1f} m</b>measured" in report
    assert summary["coverage"] == cb.assess(model, BEACONS).coverage
    kept = cb.read_sites("out/keep.csv")
    assert len(kept) == 4 and {*kept["id"], *summary["could_go"]} == set(BEACONS["id"])
    circuits = BEACONS.set_index("id")["Circuit"]
    assert kept.attrs["columns"] == {"Circuit": circuits[kept["id"]].to_dict()}


@pytest.mark.slow
def test_beacons_are_added_where_there_are_none(capsys):
    west = pd.DataFrame({"id": list("abcd"), "x": [0.5, 0.5, 4, 4], "y": [0.5, 5.5, 0.5, 5.5]})
    west.to_csv("beacons.csv", index=False)
    write_walk("walk.csv", west)
    Path("sites.csv").write_text("id,x,y\nw1,2,3\nw2,1,3\ne1,17,1\ne2,16,5\ne3,11,3\nfar,900,0\n")
    assert evaluate(f"floor.json {FILES} --sites sites.csv --coverage 0.99 --out out") == 3
    printed, (summary, report) = capsys.readouterr(), results()
    assert summary["more_are_needed"] and not summary["targets_met"]
    added = [site["id"] for site in summary["could_add"]]
    assert added and set(added) <= {"e1", "e2", "e3"}
    assert "The coverage target of 99% is not met" in printed.out
    assert f"Add {len(added)} beacon" in printed.out and "<h2>Beacons to add</h2>" in report
    assert warnings_in(report) == [line[9:] for line in printed.err.splitlines()]
    assert "far (row 7)" in printed.err


@pytest.mark.slow
def test_without_a_plan_it_works_and_says_so(capsys):
    write_walk("walk.csv", BEACONS[1:])
    assert evaluate(f"{FILES} --max-error 0.5 --out out") == 3
    printed, (summary, report) = capsys.readouterr(), results()
    assert "No floor plan was given" in printed.err
    assert warnings_in(report)[0].startswith("No floor plan was given")
    assert "Check beacon a: it was never heard" in printed.out
    assert "choosing places needs the plan" in printed.out
    assert (summary["forecast_for_walk_m"], summary["could_go"]) == (None, [])
    assert "Forecast" not in report
    assert cb.read_calibration("out/calibration.json").plan.walls.empty


@pytest.mark.slow
def test_with_no_folder_the_figures_are_printed_and_nothing_is_saved(folder, capsys):
    before = set(folder.iterdir())
    assert evaluate(f"floor.json {FILES} --sites beacons.csv") == 0
    assert re.search(r"posterior_mean, held out( +\d+\.\d\d){4}", capsys.readouterr().out)
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize(
    "flag", ["--beacons", "--survey", "--positions", "--test", "--sites", "--planned", "--area"]
)
def test_no_result_overwrites_an_input(capsys, flag):
    Path("keep.csv").write_text("mine")
    assert evaluate(f"floor.json {FILES} {flag} keep.csv --out .") == 2
    assert "would overwrite the input keep.csv" in capsys.readouterr().err
    assert Path("keep.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("floor.json --out walk.csv/out", "is a file"),
        ("floor.json --keep 7", "--keep must be"),
        ("floor.json --coverage 90", "coverage"),
        ("floor.json --max-error 0", "max_error"),
        ("floor.json --sites far.csv", "lie outside"),
        ("floor.json --planned floor.json", "is not a summary.json"),
        ("floor.json --planned walk.csv", "is not a summary.json"),
        ("floor.json --clock-offset 3", "Give --positions"),
        ("floor.json --test-positions far.csv", "as --test"),
        ("--units mm", "need the floor plan"),
        ("--sites far.csv", "need the floor plan"),
    ],
)
def test_bad_input_gets_one_message_before_the_work(capsys, monkeypatch, arguments, message):
    monkeypatch.setattr("covbsm_app.check.checkup.diagnose", None)
    Path("far.csv").write_text("x,y\n900,900\n")
    assert evaluate(f"{FILES} --out out {arguments}") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_saved_plan_gives_the_radio_and_the_targets():
    radio, zone = cb.Radio(tx_power_dbm=-8), shapely.box(0, 0, 2, 1)
    planned = cb.assess(cb.MultiWall(PLAN, radio), BEACONS, k=2, max_error=4, no_coverage=zone)
    summary = planned.summary()
    Path("summary.json").write_text(json.dumps(summary))
    intent = read_intent("summary.json", PLAN, len(BEACONS))
    assert (intent.radio, intent.targets["k"], intent.targets["max_error"]) == (radio, 2, 4)
    assert intent.targets["no_coverage"].area == 2
    assert intent.forecast_m == summary["error_after_calibration_m"]
    assert read_intent("summary.json", PLAN, 3).forecast_m is None
    with pytest.raises(cb.InputError, match=r"made for a floor of 18\.0 × 6\.0 m"):
        read_intent("summary.json", rooms(4), len(BEACONS))

    # Version 0.1 forecast only for ideal conditions, and its max_error was for those.
    del summary["settings"]["ideal"], summary["error_after_calibration_m"]
    Path("summary.json").write_text(json.dumps(summary))
    old = read_intent("summary.json", PLAN, len(BEACONS))
    assert (old.radio, old.forecast_m, "max_error" in old.targets) == (radio, None, False)


@pytest.mark.slow
def test_a_summary_beside_the_list_is_used_if_it_is_of_this_floor(capsys):
    for plan in (PLAN, rooms(4)):
        planned = cb.assess(cb.MultiWall(plan), BEACONS, max_error=0.5)
        Path("summary.json").write_text(json.dumps(planned.summary()))
        assert evaluate(f"floor.json {FILES} --sites beacons.csv") == 0
        printed = capsys.readouterr()
        assert ("The error target of 0.5 m is not met" in printed.out) == (plan is PLAN)
        assert ("no site is free" in printed.out) == (plan is PLAN)
        assert ("targets are not used" in printed.err) == (plan is not PLAN)
