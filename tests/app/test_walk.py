"""walk.html, in a browser of a phone's size."""

import contextlib
import datetime
import json
import re

import pytest
import shapely
from browser import chromium_page

import covbsm_utils as cb
from covbsm_app.walk import page as walk
from covbsm_app.walk.page import walk_html

NAME = "</script><b id=bad>$title"
START = datetime.datetime(2025, 3, 1, 12, tzinfo=datetime.UTC)


@pytest.fixture(scope="module")
def deployment():
    walls = {"x1": 1006, "y1": [-20, -17], "x2": 1006, "y2": [-18, -12], "material": "brick"}
    rooms = [{"name": NAME, "geometry": shapely.box(1000, -20, 1006, -12)}]
    plan = cb.FloorPlan(walls, shapely.box(1000, -20, 1012, -12), rooms=rooms)
    return cb.assess(cb.MultiWall(plan), [(1000.1, -13), (1011.9, -13), (1011.9, -19)])


def content_of(html):
    return json.loads(re.search(r'id="content">(.*?)</script>', html)[1])


@contextlib.contextmanager
def opened(html, folder, script=""):
    (folder / "walk.html").write_text(html, "utf-8")
    with chromium_page() as page:
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size({"width": 360, "height": 640})
        session = page.context.new_cdp_session(page)
        session.send("Emulation.setTimezoneOverride", {"timezoneId": "America/St_Johns"})
        page.add_init_script(script)
        page.goto((folder / "walk.html").as_uri())
        page.click("#begin")
        yield page
    assert errors == []
    assert all(url.startswith(("file:", "data:", "blob:")) for url in requests)


def tap(page, second, button="#tap"):
    page.clock.set_fixed_time(START + datetime.timedelta(seconds=second))
    page.click(button)


def saved_rows(page):
    page.click("#save")
    with page.expect_download() as download:
        page.click("#download")
    text = download.value.path().read_text()
    assert (download.value.suggested_filename, page.input_value("#text")) == ("taps.csv", text)
    page.click("#back")
    return text.splitlines()


@pytest.mark.slow
def test_waypoints_name_their_beacons_and_rooms(deployment):
    places = [point["place"] for point in content_of(walk_html(deployment))["route"]]
    assert places[0] == f"Beacon 1, {NAME}"
    assert places[-2:] == ["Next to beacon 2", "Next to beacon 3"]


@pytest.mark.slow
def test_taps_survive_a_reload_and_leave_gaps_where_the_way_is_unknown(deployment, tmp_path):
    html = walk_html(deployment)
    at = [f"{p['x'] + 1000:.2f},{p['y'] - 20:.2f}" for p in content_of(html)["route"]]
    with opened(html, tmp_path) as page:
        assert page.inner_text("#place") == f"Beacon 1, {NAME}"
        assert page.locator("#bad").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        button = page.locator("#tap").bounding_box()
        assert button["height"] > 90 and button["y"] + button["height"] < 640
        tap(page, 0)
        tap(page, 0.125)  # A slip of the finger.
        tap(page, 2)
        page.click("#undo")
        page.reload()
        tap(page, 7.25)
        page.click("#pause")
        tap(page, 40)
        page.click("#skip")
        tap(page, 55)
        assert page.inner_text("#place") == "The walk is done"
        rows = [(0, at[0]), (7.25, at[1]), (7.25, ","), (40, at[1]), (40, ","), (55, at[3])]
        expected = [f"2025-03-01T08:30:{second:06.3f}-03:30,{xy}" for second, xy in rows]
        assert saved_rows(page) == ["time,x,y", *expected]

        page.click("#save")
        page.click("#copy")
        page.get_by_text("Copied").wait_for()
        page.once("dialog", lambda dialog: dialog.accept())
        page.click("#restart")
        page.reload()
        page.click("#begin")
        assert saved_rows(page) == ["time,x,y"]


@pytest.mark.slow
def test_taps_survive_a_reload_where_a_file_gets_no_storage(deployment, tmp_path):
    refuse = "Object.defineProperty(window, 'localStorage', {get() { throw new Error('no'); }})"
    with opened(walk_html(deployment), tmp_path, refuse) as page:
        tap(page, 0)
        page.reload()
        assert len(saved_rows(page)) == 2


@pytest.mark.slow
def test_without_a_route_own_points_still_work(deployment, tmp_path, monkeypatch):
    monkeypatch.setattr(walk, "suggested_walk", lambda *_: 1 / 0)
    with opened(walk_html(deployment), tmp_path) as page:
        assert "No route was found" in page.text_content("#notes")
        for second, drag_px in [(0, 50), (5, 50), (10, -200)]:
            page.mouse.move(230, 300)
            page.mouse.down()
            page.mouse.move(230 + drag_px, 300)
            page.mouse.up()
            tap(page, second)
        x = [row.split(",")[1] for row in saved_rows(page)[1:]]
    # The last leg would lead through the wall.
    assert x[2] == "" and float(x[1]) < float(x[0]) < 1006 < float(x[3])


def drag(page, px):
    page.mouse.move(180, 300)
    page.mouse.down()
    page.mouse.move(180 + px, 300)
    page.mouse.up()


@pytest.mark.slow
@pytest.mark.parametrize("is_told", [True, False])
def test_a_second_tab_loses_no_taps(deployment, tmp_path, is_told):
    with opened(walk_html(deployment), tmp_path) as first:
        tap(first, 0)
        with first.expect_popup() as popup:
            first.evaluate("void window.open(location.href)")
        second = popup.value
        second.get_by_text("Waypoint 2 of").wait_for()
        if not is_told:  # As in a tab that the phone has put to sleep.
            second.evaluate("for (const n of ['storage', 'focus']) removeEventListener(n, catchUp)")
        tap(first, 5)
        tap(first, 10)
        if is_told:
            second.get_by_text("Waypoint 4 of").wait_for()
        else:
            second.wait_for_function("() => stored(STORE)[0].presses.length === 3")
            tap(second, 12)
            assert "another tab" in second.inner_text("#alert")
        tap(second, 15)
        first.get_by_text("The walk is done").wait_for()
        assert len(saved_rows(first)) == 5 and saved_rows(first) == saved_rows(second)


@pytest.mark.slow
def test_undo_ignores_a_double_tap_and_can_be_redone(deployment, tmp_path):
    with opened(walk_html(deployment), tmp_path) as page:
        for second in (0, 5, 10):
            tap(page, second)
        rows = saved_rows(page)
        assert page.is_disabled("#redo")
        tap(page, 11, "#undo")
        tap(page, 11.2, "#undo")
        assert saved_rows(page) == rows[:-1]
        tap(page, 13, "#undo")
        page.reload()
        tap(page, 20, "#redo")
        tap(page, 21, "#redo")
        assert saved_rows(page) == rows
        tap(page, 22, "#undo")
        tap(page, 23)
        assert page.is_disabled("#redo")


@pytest.mark.slow
def test_an_own_point_outlives_a_reload_and_is_questioned_outside(deployment, tmp_path):
    with opened(walk_html(deployment), tmp_path) as page:
        page.click("#own")
        drag(page, -60)
        tap(page, 0)
        drag(page, -20)
        tap(page, 2)
        page.reload()
        page.click("#whole")
        assert page.inner_text("#place") == "Your own point"
        tap(page, 9)
        _, *places = (row.partition(",")[2] for row in saved_rows(page))
        assert places[0] != places[1] == places[2]

        drag(page, -170)
        drag(page, -170)
        assert re.match(r"The ring is \d+ m outside the building", page.inner_text("#advice"))
        page.once("dialog", lambda dialog: dialog.dismiss())
        tap(page, 20)
        assert len(saved_rows(page)) == 4
        page.once("dialog", lambda dialog: dialog.accept())
        tap(page, 30)
        assert float(saved_rows(page)[-1].split(",")[1]) > 1013


@pytest.mark.slow
def test_the_floor_is_named_and_the_map_fits_half_a_screen(deployment, tmp_path):
    with opened(walk_html(deployment, "<i>2"), tmp_path) as page:
        page.set_viewport_size({"width": 390, "height": 370})
        tap(page, 0)
        assert page.inner_text("header").startswith("Level <i>2")
        canvas, save = (page.locator(name).bounding_box() for name in ("#map", "#save"))
        assert canvas["width"] == 390 and canvas["height"] > 170
        assert save["x"] + save["width"] <= 390 and save["y"] + save["height"] <= 370


@pytest.mark.slow
def test_taps_that_an_earlier_release_kept_are_taken_up(deployment, tmp_path):
    html, pressed = walk_html(deployment), [{"kind": "tap", "time": "noon", "x": 1, "y": 2}]
    key = f"covbsm-walk-v1-{content_of(html)['key']}"
    with opened(html, tmp_path) as page:
        page.evaluate("localStorage.clear(); history.replaceState(null, '')")
        page.evaluate("(item) => localStorage.setItem(...item)", [key, json.dumps(pressed)])
        page.reload()
        assert saved_rows(page) == ["time,x,y", "noon,1001.00,-18.00"]
