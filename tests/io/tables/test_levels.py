"""Tables of a building: sites, readings and taps with a floor."""

from dataclasses import replace

import pandas as pd
import pytest
from storeys import storey

import covbsm_utils as cb

BEACONS = pd.DataFrame({"id": ["a", "b"], "x": [4, 4], "y": [2, 2], "level": ["G", "1"]})


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("heading", ["level", "Floor", "Storey", "Etage"])
def test_sites_above_one_another_are_two_sites(file, heading):
    sites = cb.read_sites(file(f"id,x,y,{heading},note\n1,4,2,1,old\n1,4,2,2,new\n"))
    assert sites.to_numpy().tolist() == [["1-1", 4, 2, "1"], ["2-1", 4, 2, "2"]]
    assert sites.attrs["columns"] == {"note": {"1-1": "old", "2-1": "new"}}


def test_one_level_of_a_file_gets_its_own_sites(file):
    plan = storey()
    plan.source = replace(plan.source, level="2")
    with pytest.warns(cb.InputWarning, match="2 rows are not on level 2"):
        sites = cb.read_sites(file("id,x,y,floor\na,1,1,1\nb,2,2,02\nc,3,3,3\n"), plan=plan)
    assert list(sites["id"]) == ["b"]


@pytest.mark.parametrize("heading", ["level", "floor"])
@pytest.mark.parametrize(
    "text",
    [
        "time,x,y,{},beacon,rssi\n0,1,1,G,a,-60\n0,1,1,G,b,-80\n2,1,1,1,b,-61\n",
        "time,x,y,{},a,b\n0,1,1,G,-60,-80\n2,1,1,1,,-61\n",
    ],
)
def test_readings_have_their_floor(file, text, heading):
    scans = cb.read_survey(file(text.format(heading)), BEACONS).scans()
    assert list(scans.level) == ["G", "1"]
    assert scans.heard.toarray().tolist() == [[-60, -80], [0, -61]]


def test_a_level_that_is_the_signal_is_no_floor(file):
    text = "time,x,y,beacon,level\n0,1,1,a,-60\n1,2,1,a,-64\n"
    readings = cb.read_survey(file(text), BEACONS).readings
    assert ("level" in readings, list(readings["rssi"])) == (False, [-60, -64])


def test_one_log_is_joined_with_the_taps_of_each_floor(file):
    log = "time,beacon,rssi\n" + "".join(f"{t},a,{-60 - t % 7}\n" for t in range(31))
    taps = [
        file("time,x,y,level\n0,0,1,G\n12,12,1,G\n", "taps_1.csv"),
        file("time,x,y,level\n18,12,1,1\n30,0,1,1\n", "taps_2.csv"),
    ]
    survey = cb.read_survey(file(log), BEACONS, positions=taps[::-1], clock_offset_s=0)
    placed = survey.readings[["time", "x", "level"]].to_numpy().tolist()
    # The stairs, from 12 to 18 s, are on no floor.
    assert placed == [[t, t, "G"] for t in range(13)] + [[t, 30 - t, "1"] for t in range(18, 31)]
