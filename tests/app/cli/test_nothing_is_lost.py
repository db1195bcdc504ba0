import errno
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from reference import rooms

import covbsm_utils as cb
from covbsm_app import results
from covbsm_app.cli import main
from covbsm_app.own_files import RECORD, write_results
from covbsm_utils.files import check_output

pytestmark = pytest.mark.usefixtures("few_scans")
PLAN = ["plan", "floor.json", "--method", "spread", "--out", "out", "--n"]
SAVED = Path(__file__).parents[2] / "saved"


@pytest.fixture
def out(tmp_path, monkeypatch):
    """The folder for the results, whose pictures are left out to save time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(results, "report_html", lambda found, *_: f"{len(found.beacons)} beacons")
    monkeypatch.setattr(results, "png_bytes", lambda _: b"picture")
    monkeypatch.setattr(cb.Deployment, "plot", lambda _: None)
    rooms(2).save("floor.json")
    Path("out").mkdir()
    return Path("out")


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


@pytest.mark.slow
def test_added_addresses_and_a_strangers_report_are_kept_and_our_own_files_are_not(out, capsys):
    (out / "report.html").write_text("the architect's")
    (out / "keep.csv").write_text("a shopping list")
    assert main([*PLAN, "6"]) == 0
    said = capsys.readouterr()
    assert "earlier_1: report.html" in said.err
    assert "can change the answer" not in said.out
    assert main([*PLAN, "7"]) == 0
    assert capsys.readouterr().err == ""

    edited = (out / "beacons.csv").read_bytes().replace(b"\n", b",AA:BB\n")
    (out / "beacons.csv").write_bytes(edited)
    assert main([*PLAN, "8"]) == 0
    assert "earlier_2: beacons.csv (changed" in capsys.readouterr().err
    assert {name: own for name, own in contents(out).items() if "/" in name} == {
        "earlier_1/report.html": b"the architect's",
        "earlier_2/beacons.csv": edited,
    }
    assert len(cb.read_sites(out / "beacons.csv")) == 8
    assert (out / "keep.csv").read_text() == "a shopping list"


@pytest.mark.slow
def test_results_of_another_plan_leave_the_folder(out, capsys):
    assert main([*PLAN, "6"]) == 0
    check = {"evaluation.html": "e", "evaluation.json": "{}", "keep.csv": "id,x,y\nold,1,1\n"}
    write_results({out / name: text for name, text in (check | {"walk_2.html": "w"}).items()})
    assert main([*PLAN, "6"]) == 0
    assert capsys.readouterr().err == ""
    assert (out / "evaluation.html").exists()
    assert not list(out.rglob("walk_2.html"))

    assert main([*PLAN, "7", "--installed", "out/keep.csv"]) == 0
    assert "evaluation.html and evaluation.json (of another plan)" in capsys.readouterr().err
    assert not list(out.glob("evaluation.*"))
    assert (out / "earlier_1" / "evaluation.html").read_text() == "e"
    assert (out / "keep.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize("release", ["version_0_1", "version_0_2"])
def test_a_folder_of_an_earlier_release_loses_nothing(out, capsys, release):
    shutil.copytree(SAVED / release, out, dirs_exist_ok=True)
    for name in ("walk_2.html", "evaluation.json", "evaluation.html"):
        (out / name).write_text(name)
    before = contents(out)
    assert main([*PLAN, "6"]) == 0
    assert len(capsys.readouterr().err.splitlines()) == 1
    after = contents(out)
    assert before == {name: after.get(f"earlier_1/{name}", after.get(name)) for name in before}
    assert not {"walk_2.html", "evaluation.html", "calibration.json"} & set(after)
    assert main([*PLAN, "7"]) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("record", ["", "[1]", '{"format": "covbsm-files", "format_version": 9}'])
def test_with_a_damaged_record_nothing_counts_as_ours(tmp_path, record):
    write_results({tmp_path / "a": "old"})
    (tmp_path / RECORD).write_text(record)
    with pytest.warns(cb.InputWarning, match="earlier_1: a "):
        write_results({tmp_path / "a": "new"})
    assert (tmp_path / "earlier_1" / "a").read_text() == "old"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("inspect floor.json --out out", "floor-inspection.png"),
        ("locate floor.json log.csv --beacons list.csv --out out/where.csv", "where.csv"),
    ],
)
def test_the_other_commands_keep_a_copy_too(out, capsys, command, name):
    Path("list.csv").write_text("id,x,y\na,1,1\nb,5,5\nc,9,1\n")
    Path("log.csv").write_text("time,beacon,rssi\n0,a,-60\n0,b,-70\n0,c,-80\n")
    (out / name).write_text("mine")
    for is_first in (True, False):
        assert main(command.split()) == 0
        assert (f"earlier_1: {name}" in capsys.readouterr().err) == is_first
    assert [file.read_text() for file in out.glob("earlier*/*")] == ["mine"]


def refuse(*_):
    raise PermissionError(errno.EACCES, "Access is denied")


@pytest.mark.slow
def test_a_file_that_excel_opens_during_the_work_leaves_no_mixture(out, capsys, monkeypatch):
    assert main([*PLAN, "6"]) == 0
    write_results({out / "walk_2.html": "stale"})
    (out / "summary.json").write_text("changed")
    (out / "coverage.png").unlink()
    before, replace = contents(out), os.replace

    def as_on_windows(*paths):
        (refuse if out / "beacons.csv" in map(Path, paths) else replace)(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    assert main([*PLAN, "7"]) == 2
    assert "beacons.csv cannot be written" in (message := capsys.readouterr().err)
    assert "Close it" in message
    assert contents(out) == before
    assert not (out / "earlier_1").exists()


def test_a_file_that_excel_has_open_is_found_before_the_work(tmp_path, monkeypatch):
    (tmp_path / "beacons.csv").touch()
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(cb.InputError, match=r"beacons\.csv .* Close it"):
        check_output(tmp_path, ["beacons.csv"], [])


def test_an_unwritable_folder_on_windows_is_tried_once(tmp_path, monkeypatch):
    """There os.access calls any folder writable, and so tempfile tries name after name."""
    tries = []
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("This would hang."))
    monkeypatch.setattr(os, "open", lambda *given: refuse(tries.append(given)))
    with pytest.raises(cb.InputError, match="Nothing can be written"):
        check_output(tmp_path, ["report.html"], [])
    assert len(tries) == 1
