import html
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from browser import chromium_page
from shapely import Point
from storeys import ATRIUM, beacons_on, storey

import covbsm_utils as cb
from covbsm_app.report.floors_and_rooms import among_usable_rooms
from covbsm_app.report.html import paragraph
from covbsm_app.report.installation import _site_cautions, installation_figure
from covbsm_app.report.page import report_html
from covbsm_utils.building.floorplan import Source
from covbsm_utils.planning.deployment import floor_result, lone_deployment
from covbsm_utils.planning.floor_result import SearchRecord
from covbsm_utils.text import format_percent

pytestmark = pytest.mark.usefixtures("few_scans")
SCRIPT = "<script>document.title='ran'</script>"
LEVELS = ["=G, east", "<b>"]
IDS = [SCRIPT, "=1+1", "$a_$ & b"]


def cells(report, table):
    body = re.search(f'id="{table}".*?<tbody>(.*?)</tbody>', report, re.DOTALL)[1]
    rows = (re.findall("<td.*?>(.*?)</td>", row, re.DOTALL) for row in body.split("</tr>")[:-1])
    return [[html.unescape(cell) for cell in row] for row in rows]


@pytest.fixture(scope="module")
def report():
    """Three beacons in a hall of 10 × 6 m, beside a room of 4 × 6 m behind a wall of 60 dB."""
    wall = pd.DataFrame([(10, 0, 10, 6, SCRIPT)], columns=["x1", "y1", "x2", "y2", "material"])
    source = Source(f"</title>{SCRIPT}.dxf", layers=((SCRIPT, 1, "a wall"),), notes=(SCRIPT,))
    source, rooms = replace(source, doubts=(SCRIPT,)), [{"name": SCRIPT, "geometry": Point(2, 2)}]
    floor = shapely.box(0, 0, 14, 6)
    plan = cb.FloorPlan(wall, floor, materials={SCRIPT: 60}, source=source, rooms=rooms)
    beacons = pd.DataFrame({"id": IDS, "x": [1, 9, 5], "y": [1, 1.256, 5]})
    beacons[SCRIPT] = ["=A1", "<b>", None]
    zones = {"no_coverage": shapely.box(10, 5, 14, 6), "no_mount": shapely.box(3, 2, 6, 4)}
    deployment = cb.assess(cb.MultiWall(plan), beacons, installed=beacons[:1], **zones)
    return report_html(
        lone_deployment(replace(floor_result(deployment), search=SearchRecord(lower_bound=6)))
    )


@pytest.mark.slow
def test_the_report_has_the_beacons_the_gap_and_the_constraints(report):
    rows = cells(report, "beacons")
    corners = [row.pop(6) for row in rows]
    assert rows == [
        ["1", IDS[0], SCRIPT, "=A1", "ceiling", "2.20", "1.00", "1.00", "already", "minor 1"],
        ["2", IDS[1], SCRIPT, "<b>", "ceiling", "2.20", "9.00", "1.26", "☐", "minor 2"],
        ["3", IDS[2], SCRIPT, "", "ceiling", "2.20", "5.00", "5.00", "☐", "minor 3"],
    ]
    # The outline stands for the outer walls, and the face of the inner one is at x = 9.95.
    assert corners[0] == "1.41 m south-west to a corner\n5.10 m north to a corner"
    assert corners[1].startswith("1.57 m south-east to a corner\n")
    [(_, area, x, _, heard)] = cells(report, "gaps")
    assert (area, heard) == ("20.0", "0")
    assert 11 < float(x) < 13
    facts = dict(cells(report, "assumptions"))
    assert (facts["Needs no coverage"], facts["No mounting"]) == ("4.0 m²", "6.0 m²")
    assert cells(report, "walls") == [[SCRIPT, "6", "", "60.0"]]


def test_the_report_says_what_is_missed_and_what_is_simulated(report):
    for words in ("75.0%", "A target is not met", "need at least 6 beacons", "not a measurement"):
        assert words in report
    assert "<script" not in report


@pytest.mark.slow
def test_the_report_gives_the_whole_forecast():
    plan = cb.FloorPlan(area=shapely.box(0, 0, 14, 6))
    found = cb.assess(cb.Friis(plan), [(1, 1), (13, 1), (7, 5), (7, 1)])
    summary = found.summary()
    assert [value for _, value in cells(report_html(found), "forecast")] == [
        f"{found.expected_error:.1f} m",
        "{:.1f} to {:.1f} m".format(*found.error_range),
        f"{found.spread_error:.1f} m",
        f"{found.error_p95:.1f} m",
        f"{found.scan_coverage:.0%}",
        f"{summary['error_after_calibration_m']:.1f} m",
        f"{summary['error_after_calibration_and_tracking_m']:.1f} m",
        f"{found.ideal_error:.1f} m",
    ]


@pytest.mark.slow
def test_many_beacons_are_each_numbered_on_one_sheet():
    plan = cb.FloorPlan(area=shapely.box(5e5, 6e6, 5e5 + 15, 6e6 + 10))
    report = report_html(cb.assess(cb.Friis(plan), plan.grid(1), step=1))
    drawn = {
        number: name
        for name, svg in re.findall(r"<h2>Sheet (.*?)</h2>\n(<svg.*?</svg>)", report)
        for number in re.findall(r">(\d+)</text>", svg)
    }
    assert drawn == {row[0]: row[2] for row in cells(report, "beacons")}
    assert len(drawn) == report.count("<circle") == 150
    assert "There are none" in report


@pytest.mark.slow
def test_the_report_in_a_browser_is_whole_inert_and_prints(report, tmp_path):
    (tmp_path / "report.html").write_text(report, encoding="utf-8")
    with chromium_page() as page:
        asked, complaints = [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.title() == f"Beacon plan: </title>{SCRIPT}.dxf"
        assert page.locator("#beacons td:nth-child(2)").all_inner_texts() == IDS
        widths = page.locator("img").evaluate_all("all => all.map(img => img.naturalWidth)")
        assert len(widths) == 6
        assert min(widths) > 500
        assert [url for url in asked if not url.startswith("data:")] == [page.url]
        assert not complaints

        # A4 less its margins, at 96 pixels to the inch.
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 688, "height": 1016})
        assert page.evaluate("document.documentElement.scrollWidth") <= 688
        heights = page.locator("section").evaluate_all("all => all.map(s => s.offsetHeight)")
        assert np.max(heights) < 1016
        assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 7


@pytest.mark.parametrize(("share", "text"), [(0.8997, "89.9%"), (0.9, "90.0%"), (2 / 3, "66.7%")])
def test_a_near_miss_never_reads_as_the_target(share, text):
    assert format_percent(share, 0.9) == text


@pytest.mark.slow
def test_the_first_page_has_the_parts_the_forecast_and_every_warning_once():
    plan = cb.FloorPlan(area=shapely.box(0, 0, 14, 6), source=Source("a.dxf", doubts=("Odd.",)))
    sites = [(1, 1), (13, 1), (7, 5), (70, 1)]
    with pytest.warns(cb.InputWarning, match="outside the area"):
        found = cb.deploy(cb.Friis(plan, cb.Radio(tx_power_dbm=-8)), sites)
    report = report_html(found, ["a.dxf: Odd.", "Row 9 was skipped."])
    first_page = report.partition("Where the beacons go")[0]
    assert re.findall("<li>(.*?)</li>", first_page) == [
        "a.dxf: Odd.",
        "Sites that lie outside the area are left out: S4 (row 4).",
        "Row 9 was skipped.",
    ]
    parts = dict(cells(first_page, "parts"))
    assert (parts["Beacons"][:2], parts["Fixings"]) == ("3 ", "3 on the ceiling")
    assert re.findall(r"-\d+ dBm", parts["Power"]) == ["-8 dBm", "-67 dBm"]
    assert 'id="forecast"' in first_page
    assert not re.search(r"\b(False|True|None|nan)\b", re.sub(r'src="[^"]*"', "", report))


@pytest.mark.slow
def test_the_map_has_the_original_drawing_and_the_rooms_names():
    plan = cb.read_plan(cb.example_file("clinic.dxf"), materials={"XRAY-SHIELD": "concrete"})
    [ax] = installation_figure(cb.assess(cb.MultiWall(plan), [(34, 8.62)]), []).axes
    assert "X-ray room" in [" ".join(text.get_text().split()) for text in ax.texts]
    assert len(ax.images) == 1
    # The beacon is on a south wall, so its half disc lies to the north of it.
    [disc] = ax.collections[-1].get_paths()
    assert disc.vertices[:, 1].min() == pytest.approx(0, abs=1e-9)


@pytest.fixture(scope="module")
def saved_building(tmp_path_factory):
    """Two floors with the awkward names "=G, east" and "<b>", as `save` writes them."""
    building = cb.Building(dict.fromkeys(LEVELS, storey()), slab=12, openings={"<b>": ATRIUM})
    beacons = beacons_on("12").assign(level=np.repeat(LEVELS, 5))[1:]
    deployment, folder = cb.assess(cb.MultiWall(building), beacons), tmp_path_factory.mktemp("out")
    deployment.save(folder)
    return deployment, folder


@pytest.mark.slow
def test_a_building_has_a_part_for_each_floor(saved_building):
    deployment, folder = saved_building
    report = (folder / "report.html").read_text("utf-8")
    assert [row[:2] for row in cells(report, "floors")] == [["<b>", "5"], ["=G, east", "4"]]
    assert [row[1] for row in cells(report, "beacons-1")] == ["1b", "1c", "1d", "1e"]
    assert cells(report, "beacons-2")[0][:3] == ["1", "2a", "West"]
    assert (
        "loses 12.0 dB as drawn, with 12 m²" in dict(cells(report, "assumptions-2"))["Slab below"]
    )
    # The room without a beacon is the one that is mistaken most.
    assert cells(report, "rooms-1")[0][0] == "West"
    assert f"{deployment.right_floor:.1%}" in report
    ids = re.findall(r' id="([^"]+)"', report)
    assert len(ids) == len(set(ids))


@pytest.mark.slow
def test_the_exports_of_a_building_have_its_levels(saved_building):
    import ezdxf

    deployment, folder = saved_building
    assert (folder / "beacons.csv").read_text().splitlines()[:2] == [
        "id,x,y,z,level,number,uuid,major,minor",
        '1b,12.0,2.0,2.2,"\'=G, east",1,,1,1',
    ]
    features = json.loads((folder / "beacons.geojson").read_text())["features"]
    assert [f["properties"]["level"] for f in features] == list(deployment.beacons["level"])
    points = ezdxf.readfile(folder / "beacons.dxf").modelspace().query("POINT")
    assert [point.dxf.layer for point in points] == ["BEACONS-1"] * 4 + ["BEACONS-2"] * 5
    assert sorted(page.name for page in folder.glob("walk*")) == ["walk_1.html", "walk_2.html"]


@pytest.mark.slow
def test_each_printed_page_names_its_floor_and_a_phone_shows_whole_rows(saved_building):
    import pypdfium2

    with chromium_page() as page:
        page.goto((saved_building[1] / "report.html").as_uri())
        printed = pypdfium2.PdfDocument(page.pdf(format="A4"))
        texts = [sheet.get_textpage().get_text_range() for sheet in printed]
        first = next(n for n, text in enumerate(texts) if "Where the beacons go" in text)
        named = [[name in text for name in LEVELS] for text in texts[first:]]
        assert len(named) > 5
        assert all(sum(names) == 1 for names in named)
        assert named == sorted(named, reverse=True)

        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        cut_off = "all => all.filter(cell => cell.scrollWidth > cell.clientWidth).length"
        assert page.locator("td").evaluate_all(cut_off) == 0
        assert page.locator("#beacons-1 td", has_text="to a corner").count() == 4


@pytest.mark.slow
def test_the_command_in_the_report_names_the_files_that_the_walk_pages_save(saved_building):
    folder = saved_building[1]
    [command] = re.findall("<code>(.*?)</code>", (folder / "report.html").read_text("utf-8"))
    pages = (page.read_text("utf-8") for page in sorted(folder.glob("walk*.html")))
    saved = [re.search(r"taps\w*\.csv", page)[0] for page in pages]
    assert re.findall(r"--positions (\S+)", command) == saved
    assert command.startswith("covbsm evaluate . ")


def test_a_position_in_a_shaft_or_on_glass_is_pointed_out():
    walls = pd.DataFrame([(7, 0, 7, 6, "glass")], columns=["x1", "y1", "x2", "y2", "material"])
    rooms = [{"name": "Lift", "geometry": shapely.box(0, 0, 2, 2)}]
    plan = cb.FloorPlan(walls, shapely.box(0, 0, 14, 6), rooms=rooms)
    found = cb.assess(cb.Friis(plan), [(1, 1), (4, 3), (7.1, 3)])
    assert "Look on site first at no. 1 and 3:" in next(_site_cautions(found))
    assert set(found.confused_rooms["room"]) - set(among_usable_rooms(found)["room"]) == {"Lift"}


def test_an_arabic_name_is_set_apart_from_the_figures_beside_it():
    assert paragraph("4 m on الطابق 2, 5 m on <b>") == (
        "<p>4 m on <bdi>الطابق 2</bdi>, 5 m on &lt;b&gt;</p>"
    )
