"""A home from its config to the room of a phone, by the commands that an owner types."""

import io
import json
import re
import warnings
from html import unescape

import numpy as np
import pandas as pd
import pytest
import yaml

import covbsm_utils as cb
from covbsm_app.cli import main
from covbsm_app.locating.stream import Stream
from covbsm_io.homes.home import WALL
from covbsm_utils.calibration.model import ScaledWalls

SECRET = "hunter2-do-not-tell"
TEXT = cb.example_file("home.yaml").read_text().replace("Study", "<b>Study")
TEXT = f"mqtt:\n  password: {SECRET}\n" + TEXT.replace("[[0, 0, 0], [13", "[[0, 0, -0.2], [13")
pytestmark = pytest.mark.filterwarnings("ignore::covbsm_utils.errors.InputWarning")


@pytest.fixture(autouse=True)
def config(tmp_path, monkeypatch):
    monkeypatch.setattr("covbsm_utils.planning.search.rooms.SCANS", 2000)
    monkeypatch.setattr("covbsm_utils.localization.expected_error.SCANS", 3000)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config.yaml").write_text(TEXT)
    return tmp_path / "config.yaml"


def pasted(config, nodes_file):
    config.write_text(TEXT[: TEXT.index("\nnodes:") + 1] + nodes_file.read_text())
    return cb.read_sites(config)


def message(device, node, rssi):
    payload = {"mac": "aabbccddeeff", "id": device, "rssi@1m": -65, "rssi": round(rssi, 2)}
    return f"espresense/devices/{device}/{node} {json.dumps(payload | {'irk': SECRET})}\n"


def heard_at(config, x, y, level, rounds=12):
    """A phone's messages, with one node missing from each round."""
    nodes, rng = cb.read_sites(config), np.random.default_rng(0)
    point = pd.DataFrame({"x": [x], "y": y, "level": level})
    rssi = cb.MultiWall(cb.read_building(config)).rssi(nodes, point)[:, 0]
    return [
        message("phone:a", name, dbm + rng.normal(0, 2))
        for count in range(rounds)
        for row, (name, dbm) in enumerate(zip(nodes["id"], rssi, strict=True))
        if row != 1 + count % 3
    ]


@pytest.mark.slow
def test_a_plan_needs_no_other_file_and_its_nodes_paste_back(config, tmp_path, capsys):
    assert main(["plan", "config.yaml", "--right-room", "0.7", "--out", "home"]) == 0
    assert config.read_text() == TEXT
    said, folder = "".join(capsys.readouterr()), tmp_path / "home"
    assert SECRET not in said + "".join(f.read_bytes().decode("latin1") for f in folder.iterdir())
    page = re.sub("(?s)data:image[^>]*|<style>.*</style>", "", (folder / "report.html").read_text())
    assert "<b>Study" not in page and "<b>Study" in unescape(page)
    assert not re.search("(?i)uuid|minor|beacon", page)
    share = json.loads((folder / "summary.json").read_text())["right_room"]
    assert share >= 0.7 and f"{share:.1%}" in said and f"{share:.1%}" in page
    listed = cb.read_sites(folder / "beacons.csv")
    pd.testing.assert_frame_equal(pasted(config, folder / "nodes.yaml"), listed)
    heights = {node["point"][2] for node in yaml.safe_load(config.read_text())["nodes"]}
    assert heights == {0.1, 3.1}


@pytest.mark.slow
def test_adding_keeps_the_files_nodes_and_names_the_gain(config, tmp_path, capsys):
    before = cb.read_sites(config)
    assert main(["plan", "config.yaml", "--add", "1", "--ignore-room", "hall", "--out", "out"]) == 0
    assert re.search(r"The new node .* goes to .*: \+\d+\.\d points", capsys.readouterr().out)
    after = pasted(config, tmp_path / "out/nodes.yaml")
    assert len(after.merge(before)) == len(before) == len(after) - 1


@pytest.mark.slow
def test_one_command_scores_ones_own_layout_and_writes_nothing(config, tmp_path, capsys):
    assert main(["assess", "config.yaml", "--estimator", "nearest"]) == 0
    model = cb.MultiWall(cb.read_building(config), cb.Radio(beacon_height=0.3))
    share = cb.assess(model, cb.read_sites(config), estimator="nearest").right_room
    assert f"the nearest node puts {share:.1%}" in capsys.readouterr().out
    assert list(tmp_path.iterdir()) == [config]


@pytest.mark.slow
def test_rooms_are_planned_in_any_building_with_the_installers_report(tmp_path, capsys):
    clinic = str(cb.example_file("clinic.dxf"))
    options = ["--method", "rooms", "--n", "5", "--estimator", "centroid", "--out", "out"]
    assert main(["plan", clinic, "--candidates", "walls", *options]) == 0
    assert "One beacon in each room" in capsys.readouterr().out
    page = (tmp_path / "out/report.html").read_text()
    assert "The right room against the number of beacons" in page and "target 0%" not in page


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_recording_of_espresense_gives_the_room_of_each_round(config, tmp_path, encoding):
    lines = [*heard_at(config, 11, 7, "ground"), *heard_at(config, 2, 2, "upstairs")]
    lines[5:5] = [message("node:hall", "kitchen", -70), "espresense/rooms/hall/status online\n"]
    (tmp_path / "log.txt").write_text("".join(lines), encoding)
    assert main(["locate", "config.yaml", "log.txt", "--no-track", "--out", "rooms.csv"]) == 0
    found = pd.read_csv("rooms.csv")
    assert set(found["device"]) == {"phone:a"} and len(found) == 24
    assert found["room"][1:12].tolist() == ["Kitchen"] * 11
    assert found["room"][13:].tolist() == ["Bedroom"] * 11


@pytest.mark.slow
def test_a_stream_of_espresense_gives_the_room_and_tells_no_key(config):
    nodes, fixes, told = cb.read_sites(config), [], []
    lines = [*heard_at(config, 11, 7, "ground"), *heard_at(config, 2, 2, "upstairs")]
    lines[5:5] = [message("phone:a", "garage", -70), message("node:hall", "kitchen", -70)]
    tracker = cb.Tracker(cb.MultiWall(cb.read_building(config)), nodes)
    Stream(tracker, nodes, 1.0, fixes.append, told.append).run(
        io.BytesIO("".join(lines).encode()).read
    )
    assert len(fixes) == 24 and {fix.device for fix in fixes} == {"phone:a"}
    assert (fixes[11].room, fixes[-1].room, fixes[-1].level) == ("Kitchen", "Bedroom", "upstairs")
    assert "garage" in told[0] and SECRET not in told[0]


@pytest.mark.slow
def test_nodes_that_hear_one_another_give_the_walls_and_their_offsets(config, tmp_path):
    plan = cb.read_building(config)
    nodes = cb.wall_sites(plan, 7, height=0.3)
    nodes.to_csv("nodes.csv", index=False)
    scales = dict.fromkeys([*plan.floors["ground"].materials, "floor slab"], 1.8)
    offsets_db = np.where(np.arange(len(nodes)) == 2, 6.0, 0)
    rssi = ScaledWalls(plan, cb.Radio(), scales).rssi(nodes, nodes) + 8
    rssi += offsets_db + offsets_db[:, None]
    lines = [
        message(f"node:{sender}", listener, rssi[row, column])
        for row, sender in enumerate(nodes["id"].str.lower())
        for column, listener in enumerate(nodes["id"].str.lower())
    ]
    (tmp_path / "nodes.log").write_text("".join(lines))
    given = ["--beacons", "nodes.csv", "--survey", "nodes.log", "--out", "checked"]
    assert main(["evaluate", "config.yaml", *given]) == 0
    model = cb.read_project("checked").model
    assert model.wall_scales == pytest.approx(scales, abs=0.15)
    # Eleven links of 5 dB and a prior of 3 dB leave about a quarter of an offset unfound.
    found_db = model.beacons["offset_db"] - model.beacons["offset_db"].median()
    assert found_db.tolist() == pytest.approx(0.75 * offsets_db, abs=0.8)
    assert (
        main(["plan", "--calibration", "checked/calibration.json", "--add", "1", "--out", "more"])
        == 0
    )
    assert len(cb.read_sites("more/beacons.csv")) == len(nodes) + 1


@pytest.mark.slow
def test_links_that_heavy_walls_silence_count_as_weak(config, tmp_path):
    plan = cb.read_building(config)
    nodes = cb.wall_sites(plan, 7, height=0.3)
    truth = ScaledWalls(plan, cb.Radio(), dict.fromkeys(plan.floors["ground"].materials, 2.0))
    noise_db = 5 * np.random.default_rng(0).normal(size=(len(nodes), len(nodes)))
    rssi, ids = truth.rssi(nodes, nodes) + noise_db, nodes["id"]
    rssi = np.triu(rssi) + np.triu(rssi, 1).T
    lines = [message(f"node:{ids[i]}", ids[j], rssi[i, j]) for i, j in np.argwhere(rssi > -88)]
    (tmp_path / "nodes.log").write_text("".join(lines))
    assert cb.calibrate_nodes(plan, "nodes.log", nodes).wall_scales[WALL] > 1.6


@pytest.mark.parametrize(
    ("survey", "cause"),
    [("nodes.log", "is empty"), ("rooms", "Kitchen.log is empty"), ("node.log", "does not exist")],
)
def test_a_recording_that_caught_nothing_is_named_as_the_cause(tmp_path, capsys, survey, cause):
    (tmp_path / "rooms").mkdir()
    for name in ("nodes.log", "rooms/Kitchen.log"):
        (tmp_path / name).touch()
    assert main(["evaluate", "config.yaml", "--survey", survey]) == 2
    assert cause in capsys.readouterr().err


def test_too_few_nodes_for_a_calibration_are_refused(config, tmp_path):
    (tmp_path / "nodes.log").write_text(message("node:hall", "kitchen", -70))
    with pytest.raises(cb.InputError, match="4 or more nodes"):
        cb.calibrate_nodes(cb.read_building(config), "nodes.log", config)


@pytest.mark.slow
def test_a_minute_in_each_room_measures_the_share(config, tmp_path, capsys):
    (tmp_path / "rooms").mkdir()
    for room, place in {"kitchen": (11, 7, "ground"), "Nursery": (2, 2, "upstairs")}.items():
        (tmp_path / f"rooms/{room}.log").write_text("".join(heard_at(config, *place)))
    assert main(["evaluate", "config.yaml", "--survey", "rooms", "--out", "checked"]) == 0
    assert "Measured, the nearest node put" in capsys.readouterr().out
    measured = pd.read_csv("checked/measured_rooms.csv", index_col="room")
    assert measured.loc["Kitchen (ground)", "posterior_mean"] > 0.9
    assert measured.loc["Nursery (upstairs)"].tolist() == [12, "Bedroom (upstairs)", 0, 0, 0]


@pytest.mark.slow
def test_a_table_labelled_by_room_is_measured_too(config, tmp_path, capsys):
    rows = [f"{t};{node};-{55 + t % 3};Hall" for t, node in enumerate(["hall"] * 3 + ["kitchen"])]
    (tmp_path / "log.csv").write_text("\n".join(["Time;Node;RSSI;Room", *rows]))
    assert main(["evaluate", "config.yaml", "--survey", "log.csv"]) == 0
    assert "the nearest node put 75%" in capsys.readouterr().out
    (tmp_path / "log.csv").write_text("time,node,rssi,room\n0,hall,-60,Cellar")
    with warnings.catch_warnings(action="ignore"), pytest.raises(cb.InputError, match="Cellar"):
        cb.evaluate_rooms(cb.MultiWall(cb.read_building(config)), "log.csv", config)
