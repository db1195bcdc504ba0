"""From a drawing to positions, with no option typed twice."""

import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from phone_logs import default_addresses
from PIL import Image
from storeys import beacons_on, storey

import covbsm_utils as cb
from covbsm_app.cli import main

EARLIER = Path(__file__).parents[2] / "saved"
# At the equator, a degree is 111,319.5 m to the east and 110,574.3 m to the north.
KNOWN = "--known-point 0 0 0 -30 --known-point 111.3195 0 0 -29.999"


def covbsm(arguments):
    return main(arguments.split())


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A planned folder whose list was given addresses, and a walk that knows only those."""
    folder = tmp_path_factory.mktemp("job")
    storey().save(folder / "floor.json")
    beacons_on("1").drop(columns="level").to_csv(folder / "sites.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        options = f"--sites sites.csv --n 5 --k 2 --coverage 0.8 --tx-power -4 {KNOWN}"
        assert covbsm(f"plan floor.json {options} --out site") == 0
    (folder / "floor.json").unlink()
    listed = pd.read_csv(folder / "site/beacons.csv")
    addresses = default_addresses(listed["id"])
    listed.assign(address=addresses.values()).to_csv(folder / "site/beacons.csv", index=False)
    path = [(2, 8), (22, 8), (20, 2), (2, 2), (2, 8)]
    walk = cb.simulate_drive(cb.MultiWall(storey(), cb.Radio(-4)), listed, path).readings.dropna()
    walk = walk.assign(beacon=walk["beacon"].map(addresses), device="=phone")
    walk.to_csv(folder / "walk.csv", index=False)
    walk[["time", "device", "beacon", "rssi"]].to_csv(folder / "log.csv", index=False)
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(planned, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(planned, tmp_path / "job"))


@pytest.mark.slow
def test_a_planned_folder_gives_a_table_a_picture_and_geojson(capsys):
    assert covbsm("locate site log.csv") == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    model = cb.MultiWall(storey(), cb.Radio(-4))
    expected = cb.locate(model, "log.csv", "site/beacons.csv")
    assert_allclose(table[["x", "y"]], expected[["x", "y"]], atol=1e-3)
    assert set(table["device"]) == {"'=phone"}
    assert covbsm("locate site log.csv --out out.geojson --picture tracks.png") == 0
    with Image.open("tracks.png") as picture:
        assert (0, 0x72, 0xB2) in {rgb for _, rgb in picture.convert("RGB").getcolors(10**6)}
    for file, xy in (
        ("out.geojson", table),
        ("site/beacons.geojson", pd.read_csv("site/beacons.csv")),
    ):
        saved = json.loads(Path(file).read_text())
        degrees = [feature["geometry"]["coordinates"] for feature in saved["features"]]
        assert_allclose(degrees, xy[["x", "y"]] / [111_319.5, 110_574.3] - [30, 0], 0, 2e-8)
        assert "crs" not in saved


@pytest.mark.slow
def test_a_checked_folder_keeps_everything_when_moved_or_checked_again():
    assert covbsm("evaluate site --survey walk.csv --scan 2 --out first") == 0
    shutil.rmtree("site")
    Path("first").rename("checked")
    assert covbsm("evaluate checked --survey walk.csv --out checked") == 0
    settings = json.loads(Path("checked/evaluation.json").read_text())["settings"]
    assert (settings["k"], settings["coverage"], settings["scan_s"]) == (2, 0.8, 2)
    assert Path("checked/checked_beacons.geojson").exists()
    assert covbsm("locate checked log.csv --out out.csv") == 0
    project, table = cb.read_project("checked"), pd.read_csv("out.csv")
    expected = cb.locate(project.model, "log.csv", project.beacons, scan_s=2)
    assert isinstance(project.model, cb.CalibratedModel)
    assert_allclose(table["x"], expected["x"], atol=1e-3)
    assert "latitude" in table


@pytest.mark.slow
@pytest.mark.parametrize("version", ["version_0_1", "version_0_2"])
@pytest.mark.filterwarnings("ignore::covbsm_utils.InputWarning")
def test_folders_of_earlier_releases(version, capsys):
    folder = shutil.copytree(EARLIER / version, Path("old"))
    (folder / "beacons.csv").rename("beacons.csv")
    name = cb.read_calibration("old/calibration.json").beacons["id"][0]
    Path("log.csv").write_text(f"time,beacon,rssi\n0,{name},-60\n")
    assert covbsm("locate old log.csv") == 0
    (folder / "calibration.json").unlink()
    for command in ("locate old log.csv", "evaluate old --survey walk.csv"):
        assert covbsm(command) == 2
        assert "earlier releases did not save the plan" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("locate nowhere log.csv", "is no folder that"),
        ("locate site log.csv --out log.csv", "would overwrite the input"),
        ("locate site log.csv --out site/beacons.csv", "would overwrite the input"),
        ("locate site log.csv --out out.xlsx", "must end in .csv or .geojson"),
        ("locate site log.csv --materials brick", "has the plan as it was read"),
        ("locate site - --picture a.png", "--picture is for a log in a file"),
        ("locate site log.csv --known-point 0 0 1 1", "exactly two"),
        ("evaluate --survey walk.csv", "or a list as --beacons"),
    ],
)
def test_bad_commands(arguments, message, capsys):
    assert covbsm(arguments) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"format_version": 1', '"format_version": 9', "Upgrade"), ('"model"', '"', "is damaged")],
)
def test_a_newer_or_damaged_project(old, new, message):
    file = Path("site/project.json")
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(cb.InputError, match=f"project.json.*{message}"):
        cb.read_project("site")


@pytest.mark.slow
def test_a_users_own_model_is_not_taken_for_a_built_in_one():
    class Crowded(cb.MultiWall):
        pass

    cb.assess(Crowded(storey()), cb.read_sites("sites.csv")).save("own")
    with pytest.warns(cb.InputWarning, match="the model was Crowded"):
        cb.read_project("own")
