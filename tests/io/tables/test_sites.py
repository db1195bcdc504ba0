import datetime
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from table_damage import damaged

import covbsm_utils as cb
from covbsm_io.tables.table import csv_text
from covbsm_utils.building.floorplan import Source

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = "id,x,y,z\nBüro 1,1.5,2.25,0.3\nB2,1234.5,-4,2.2\n"
EXPECTED = pd.DataFrame(
    {"id": ["Büro 1", "B2"], "x": [1.5, 1234.5], "y": [2.25, -4.0], "z": [0.3, 2.2]}
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "outlets.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return cb.read_sites(path, **options)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


SAVED = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": "sep=;\nid;x;y;z\nBüro 1;1,5;2,25;0,3\nB2;1.234,50;−4;2,200\n",
    "quoted commas": 'id,x,y,z\n"Büro 1","1,5","2,25","0,3"\nB2,"1 234,5",-4,"2,2"\n',
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "title": "Outlets, 2nd floor\nsurveyed in May; x and y from the drawing\n\n" + CLEAN,
    "empty rows": ",,,\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "headings": CLEAN.replace("id,x,y,z", "Outlet No., X (m), Y-Position [m], Height"),
    "units in cells": "id,x,y,z\nBüro 1,1.5 m,225 cm,0.3m\nB2,1234.5,-4,2200 mm\n",
    "millimetres": "id,x_mm,y_mm,z_cm\nBüro 1,1500,2250,30\nB2,1234500,-4000,220\n",
    "units row": "id,x,y,z\n-,[mm],[mm],m\nBüro\xa01,1500,2250,0.3\nB2,1234500,-4000,2.2\n",
    "aligned": 'id      x      y   z\n"Büro 1"  1.5    2.25 0.3\nB2  1234.5 -4  2.2\n',
    "order and notes": 'z,note,Y,Name,X\n0.3,"a\nb, c",2.25,Büro 1,1.5\n2.2,,-4,B2,1234.5',
    "comments and two headers": CLEAN.replace("B2", "# east wing, new\nid,x,y,z\nB2"),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(read, way):
    pd.testing.assert_frame_equal(read(SAVED[way]), EXPECTED, check_exact=True)


def test_a_workbook_with_a_cover_sheet_and_a_title(tmp_path):
    rows = [["Outlets"], [], ["ID", "X (m)", "Y (m)", "z"], *EXPECTED.to_numpy().tolist()]
    workbook(tmp_path / "a.xlsx", Cover=[["Survey", datetime.date(2024, 5, 1)]], Outlets=rows)
    sites = cb.read_sites(tmp_path / "a.xlsx")
    pd.testing.assert_frame_equal(sites, EXPECTED)
    assert sites.attrs["rows"] == {"Büro 1": 4, "B2": 5}


def test_a_workbook_gives_ids_as_they_are_shown(tmp_path):
    book = workbook(tmp_path / "a.xlsx", S=[["id", "x", "y"], [7, 1, 1], ["=1+1", 2, 2], [8, 3, 3]])
    book["S"]["A2"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    assert list(cb.read_sites(tmp_path / "a.xlsx")["id"]) == ["007", "=1+1", "8"]


def test_a_second_sheet_of_sites_is_not_dropped_silently(tmp_path):
    workbook(tmp_path / "a.xlsx", Ground=[["x", "y"], [1, 2]], First=[["x", "y"], [3, 4]])
    with pytest.warns(cb.InputWarning, match="'Ground': later sheets"):
        assert list(cb.read_sites(tmp_path / "a.xlsx")["x"]) == [1]


def test_units_apply_where_the_heading_states_none(read):
    assert read("x,y\n10,20\n", units="ft").loc[0, "y"] == pytest.approx(6.096)
    assert read("x (m),y (m)\n10,20\n", units="ft").loc[0, "y"] == 20


def test_ids_stay_text_and_missing_ones_are_made_up(read):
    ids = ["007", "1E5", "NA", "null", "1.10", "TRUE", "#3"]
    text = "id,x,y\n" + "".join(f"{name},{n},0\n" for n, name in enumerate(ids))
    assert list(read(text + ',9,9\n"=""012""",8,8')["id"]) == [*ids, "row 9", "012"]
    assert list(read("x,y\n1,2\n3,4\n")["id"]) == ["1", "2"]
    assert list(read("Steckdose,x,y\nK1,1,2\nK2,3,4\n")["id"]) == ["K1", "K2"]


def test_written_ids_are_no_formulas_and_read_back(read):
    ids = ["=1+1", "+49", "-A", "@SUM(A1)", "'=x", "'q", "a;=b", 'a"b,c', "<script>", "007", "a\nb"]
    sites = pd.DataFrame({"id": ids, "x": -np.arange(len(ids)) / 3, "y": 1e-7})
    text = csv_text(sites)
    assert text.startswith("id,x,y\n'=1+1,")
    assert not any(line.lstrip('"').startswith(tuple("=+-@")) for line in text.splitlines())
    assert '"a;=b"' in text
    pd.testing.assert_frame_equal(read(text), sites, check_exact=True)


def test_other_columns_are_kept_as_text_under_their_headings(read):
    sites = read("Outlet;Circuit;x;y;;Note;Note\nA;007;1;2;;'=1+1;a\nB;1,5;3;4;;;b\n")
    assert list(sites) == ["id", "x", "y"]
    assert sites.attrs["columns"] == {
        "Circuit": {"A": "007", "B": "1,5"},
        "Note": {"A": "=1+1", "B": ""},
        "Note (2)": {"A": "a", "B": "b"},
    }


def test_a_list_of_beacons_with_the_installers_columns_reads_back(read):
    extra = {"number": ["2", "1"], "room": "X-ray, east", "mount": "wall", "Height": "low"}
    extra |= {"name": "n", "address": "", "uuid": "", "major": "1", "minor": ["7", ""]}
    sites = read(csv_text(EXPECTED.assign(**extra)))
    pd.testing.assert_frame_equal(sites, EXPECTED)
    assert list(sites.attrs["columns"]) == list(extra)
    assert sites.attrs["columns"]["minor"] == {"Büro 1": "7", "B2": ""}


def test_two_sites_at_one_place_are_said_with_their_rows(read):
    with pytest.warns(cb.InputWarning, match=r"at one place, in rows \(3 and 6\)"):
        sites = read("Title\nid,x,y\nA,1,2\nB,3,4\n\nC,1,2\n")
    assert list(sites["id"]) == ["A", "B", "C"]


def test_a_repeated_id_is_said_and_made_distinct(read):
    with pytest.warns(cb.InputWarning, match=r"repeated in rows \(2 and 4\)"):
        sites = read("id,x,y\nA,1,2\nA (2),3,4\nA,5,6\n")
    assert sites.attrs["rows"] == {"A": 2, "A (2)": 3, "A (3)": 4}


def test_a_footer_and_other_floors_are_said(read):
    with pytest.warns(cb.InputWarning, match="Row 4 has no x or y, and was skipped"):
        assert len(read(CLEAN + "Total: 2\n")) == 2
    with pytest.warns(cb.InputWarning, match="row 4 holds totals"):
        assert len(read(CLEAN + "Total,1236,-1.75,2.5\n")) == 2
    sites, model = read("x,y,Level\n1,1,1\n2,2,2\n"), cb.Friis(cb.example_plan())
    with pytest.warns(cb.InputWarning, match="levels 1 and 2, but the plan is of one floor"):
        assert "levels 1 and 2" in cb.assess(model, sites).warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,x,y\n", "no sites"),
        ("id,x,depth\nA,1,2\n", "no column y.*'depth'"),
        ("1,2\n3,4\n", "names the columns x and y"),
        ('id,x,y\n"a\nb",1,2\n\nB,3,four\n', "row 5: y is 'four'"),
        ("id,x,y\nA,1,\n", "row 2: y is empty"),
        ("id,x,y\nA,inf,1\n", "row 2: x is 'inf'"),
        ("id,x,y\nA,1e30,1\n", "row 2: x is '1e30'"),
        ("id,x,y\nA,1,5,2,25\n", "row 2 has 5 cells"),
        ('id,x,y\nA,1,2\n"B,3,4\nC,5,6\n', "row 3: a cell never ends"),
        ('id,x,y\nA,"1,234",2\n', "decimals or for thousands"),
        ("id;x_mm;y_mm\nA;12.500;800\n", "decimals or for thousands"),
        ("x,X,y\n1,2,3\n", "could each be x"),
        ("x (px),y (px)\n1,2\n", "is in px"),
        ("x_mm,y_mm,z\n1000,2000,2.2\n", "height above the floor"),
        ("lon,lat\n10.75,59.91\n", "in degrees"),
        (b"\xd0\xcf\x11\xe0 old", "xlsx or CSV"),
        (b"PK\x03\x04 cut off", "damaged"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(read, content, message):
    with pytest.raises(cb.InputError, match=f"outlets.csv.*{message}"):
        read(content)


def test_sites_in_degrees_are_placed_on_the_plan(read):
    plane = "+proj=tmerc +lat_0=60 +lon_0=10 +ellps=WGS84"
    source = Source(units="degrees", projection=plane)
    plan = cb.FloorPlan(area=shapely.box(0, 0, 80, 120), source=source)
    # At 60° N a degree of longitude is 55,800 m, and one of latitude 111,412 m.
    sites = read("id,Latitude,Longitude\nA,60.001,10.001\n", plan=plan)
    assert sites.loc[0, ["x", "y"]].tolist() == pytest.approx([55.8, 111.412], abs=0.005)
    with pytest.warns(cb.InputWarning, match="degrees"):
        assert read("id,x,y\nA,10.001,60.001\n", plan=plan).equals(sites)
    assert read("x,y\n10,20\n", plan=plan).loc[0, "y"] == 20


def test_sites_in_the_units_of_the_drawing_are_recognised(read):
    plan = cb.FloorPlan(area=shapely.box(0, 0, 9, 9), source=Source("a.dxf", "mm", 0.001))
    with pytest.warns(cb.InputWarning, match=r"the plan's unit \(mm\)"):
        sites = read("x,y,z\n1500,2000,300\n", plan=plan)
    assert sites.loc[0, ["x", "y", "z"]].tolist() == pytest.approx([1.5, 2, 0.3])
    assert read("x,y\n1.5,2\n", plan=plan).loc[0, "x"] == 1.5


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    path = tmp_path_factory.mktemp("damaged") / "sites"
    workbook(path, S=[list(EXPECTED), *EXPECTED.to_numpy().tolist()])
    texts = [text.encode() if isinstance(text, str) else text for text in SAVED.values()]
    return path, [path.read_bytes(), *texts]


@pytest.mark.slow
@settings(max_examples=300)
@given(data=st.data())
def test_a_damaged_file_gives_sites_or_our_own_error(samples, data):
    path, contents = samples
    path.write_bytes(data.draw(st.sampled_from(contents).flatmap(damaged)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.InputWarning)
        try:
            sites = cb.read_sites(path)
        except cb.InputError as error:
            assert str(path) in str(error)
        else:
            assert sites["id"].is_unique
            assert np.isfinite(sites[["x", "y"]]).all(axis=None)


def test_sites_far_outside_the_plan_are_said_with_their_rows_in_the_file(read):
    sites = read("Outlets\n\nid,x,y\nA,1,1\n\nB,400,2\nC,5,5\n")
    model = cb.Friis(cb.FloorPlan(area=shapely.box(0, 0, 6, 6)))
    with pytest.warns(cb.InputWarning, match=r"outside the area.*B \(row 6\)"):
        deployment = cb.assess(model, sites[:1], sites=sites)
    assert list(deployment.sites["id"]) == ["A", "C"]
