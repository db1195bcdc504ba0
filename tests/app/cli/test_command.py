import io
import json
import os
import subprocess
import sys

import pandas as pd
import pytest
import reference
from PIL import Image
from reference import rooms

import covbsm_utils as cb
from covbsm_app.cli import main

pytestmark = pytest.mark.usefixtures("few_scans")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rooms(3).save("floor.json")
    return tmp_path


def results(folder):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    return summary, pd.read_csv(folder / "beacons.csv", encoding="utf-8-sig")


@pytest.mark.slow
def test_the_example_office(folder):
    assert main(["plan", "--out", "out", "--seed", "4"]) == 0
    summary, beacons = results(folder / "out")
    expected = cb.deploy(cb.MultiWall(cb.example_plan()), cb.example_sites(), seed=4)
    pd.testing.assert_frame_equal(beacons[["id", *"xyz"]], expected.beacons)
    assert (summary["format_version"], summary["seed"], summary["targets_met"]) == (1, 4, True)
    assert (summary["beacons"], summary["coverage"]) == (len(beacons), expected.coverage)
    with Image.open(folder / "out" / "coverage.png") as picture:
        assert picture.width > 1000


@pytest.mark.parametrize("name", ["WHERE1", "DLR", "TA-Office"])
@pytest.mark.slow
def test_the_reference_model_confirms_the_coverage_of_real_layouts(real_data, folder, name):
    file = real_data / "pylayers" / "layouts" / f"{name}.lay"
    assert main(["plan", str(file), "--out", "out"]) == 0
    summary, beacons = results(folder / "out")
    confirmed = reference.coverage(cb.read_plan(file), cb.Radio(), beacons)
    assert confirmed >= 0.9
    assert summary["coverage"] == pytest.approx(confirmed, abs=0.001)


@pytest.mark.slow
def test_options_reach_the_summary(folder):
    (folder / "old.csv").write_text("id,x,y\n007,1,1\n")
    (folder / "zone.csv").write_text("x,y\n12,0\n18,0\n18,6\n12,6\n")
    options = "--max-error 3 --threshold -85 --candidates walls --installed old.csv --spare"
    assert main(f"plan floor.json {options} --no-coverage zone.csv --out out".split()) == 0
    summary = results(folder / "out")[0]
    settings = summary["settings"]
    assert (summary["method"], settings["max_error"], settings["spare"]) == ("accuracy", 3, True)
    assert (settings["radio"]["threshold_dbm"], settings["installed"]) == (-85, ["007"])
    assert settings["no_coverage"].startswith("POLYGON")


@pytest.mark.slow
def test_with_ideal_the_error_target_is_not_for_the_forecast(folder, capsys):
    assert main(["plan", "floor.json", "--max-error", "1.8", "--ideal", "--out", "out"]) == 0
    summary = results(folder / "out")[0]
    assert summary["ideal_error_m"] <= 1.8 < summary["expected_error_m"]
    assert summary["settings"]["ideal"]
    assert "Under ideal conditions" in capsys.readouterr().out


@pytest.mark.slow
def test_a_target_out_of_reach_exits_with_3_and_still_writes(folder, capsys):
    (folder / "sites.csv").write_text("id,x,y\na,1,1\nb,2,2\nc,1,3\n")
    assert main(["plan", "floor.json", "--sites", "sites.csv", "--out", "out"]) == 3
    assert "largest gaps" in capsys.readouterr().err
    assert results(folder / "out")[0]["targets_met"] is False


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.lay", "missing.lay does not exist"),
        ("empty.lay", "empty.lay is empty"),
        ("cut.json", "cut.json"),
        ("walls.csv", "cheese"),
        ("floor.json --coverage 1.5", "coverage"),
        ("floor.json --threshold 20", "threshold"),
        ("floor.json --sites empty.lay", "empty"),
        ("floor.json --spacing 2", "--candidates"),
        ("floor.json --n 100000", "far too many"),
        ("floor.json --step 0.001", "larger step, such as 0.5"),
        ("floor.json --out floor.json/out", "is a file"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(folder, capsys, arguments, message):
    (folder / "empty.lay").touch()
    (folder / "cut.json").write_text((folder / "floor.json").read_text()[:300])
    rooms().walls.assign(material="cheese").to_csv("walls.csv", index=False)
    assert main(["plan", "--out", "out", *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (folder / "out").exists()


@pytest.mark.parametrize("flag", ["--sites", "--installed", "--no-mount", "--area"])
@pytest.mark.parametrize("name", ["beacons.csv", "link.csv"])
def test_no_result_overwrites_an_input(folder, capsys, monkeypatch, flag, name):
    monkeypatch.setattr("covbsm_app.cli.plan.load_model", None)
    (folder / "beacons.csv").write_text("x,y\n1,1\n")
    (folder / "link.csv").symlink_to("beacons.csv")
    assert main(["plan", "floor.json", flag, name, "--out", "."]) == 2
    assert f"would overwrite the input {name}" in capsys.readouterr().err
    assert (folder / "beacons.csv").read_text() == "x,y\n1,1\n"


@pytest.mark.slow
def test_the_size_comes_first_the_verdict_last_and_a_lists_columns_are_kept(folder, capsys):
    rows = [f"0{n},{1 + 2 * n},{1 + 4 * (n % 2)},=Lab {n}" for n in range(9)]
    (folder / "sites.csv").write_text("\n".join(["id,x,y,Circuit", *rows, "far,900,1,"]))
    assert main(["plan", "floor.json", "--sites", "sites.csv", "--out", "out"]) == 0
    lines, wall_m = capsys.readouterr().out.splitlines(), 2 * 18 + 4 * 6
    assert lines[0] == f"Plan: 18.0 × 6.0 m, 108 m² of floor, {wall_m} m of wall."
    assert len(lines) < 7
    assert lines[-1].startswith("The targets are met in the model; 1 warning")
    assert (
        (folder / "out" / "beacons.csv")
        .read_text()
        .startswith("id,x,y,z,number,uuid,major,minor,Circuit\n")
    )
    saved = cb.read_sites("out/beacons.csv")
    assert saved.attrs["columns"]["Circuit"] == {i: f"=Lab {i[1]}" for i in saved["id"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "remedy"),
    [("--power-at-1m=-18", "--power-at-1m -59"), ("--tx-power=-59", "as --power-at-1m")],
)
def test_a_power_of_the_wrong_kind_is_doubted(folder, capsys, option, remedy):
    main(["plan", "floor.json", option, "--n", "3", "--out", "out"])
    assert remedy in capsys.readouterr().err
    assert remedy in (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_running_out_of_memory_is_one_line(folder, capsys, monkeypatch):
    monkeypatch.setattr(cb, "deploy", lambda *_, **__: bytearray(2**60))
    assert main(["plan", "floor.json", "--out", "out"]) == 2
    assert "larger --step" in capsys.readouterr().err


def test_help_imports_nothing_heavy():
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-c",
        "from covbsm_app.cli import main; main()",
    ]
    run = subprocess.run([*command, "plan", "--help"], capture_output=True, text=True, check=True)
    assert "--max-error" in run.stdout
    assert not {"numpy", "pandas", "numba", "matplotlib"} & set(run.stderr.split())


def test_notebooks_are_copied_but_never_over_a_users_changes(folder):
    assert main(["notebooks", "book"]) == 0
    assert len(list((folder / "book").glob("*.ipynb"))) == 11
    (folder / "book" / "00_quickstart.ipynb").write_text("mine")
    assert main(["notebooks", "book"]) == 2
    assert (folder / "book" / "00_quickstart.ipynb").read_text() == "mine"


def test_a_console_without_unicode_still_gets_the_text(folder, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["inspect", "floor.json"]) == 0
    assert rb"m\xb2" in console.buffer.getvalue()


@pytest.mark.slow
def test_a_closed_pipe_gives_no_traceback(folder):
    code = "from covbsm_app.cli import main; raise SystemExit(main(['notebooks', 'book']))"
    read, write = os.pipe()
    os.close(read)
    run = subprocess.run([sys.executable, "-c", code], stdout=write, stderr=subprocess.PIPE)
    os.close(write)
    assert (run.returncode, run.stderr) == (141, b"")


@pytest.mark.slow
def test_the_result_stands_beside_an_even_spread_and_the_favoured_method(folder, capsys):
    rooms(3).save("floor.json")
    assert main(["plan", "floor.json", "--out", "out"]) == 0
    summary = json.loads((folder / "out" / "summary.json").read_text("utf-8"))
    printed, report = capsys.readouterr().out, (folder / "out" / "report.html").read_text("utf-8")
    assert f"spread evenly, give {summary['spread_error_m']:.2f} m" in printed
    assert "with as many beacons spread evenly" in report
    for text in (printed, report):
        assert f"favour --method accuracy --n {summary['beacons']} " in text
