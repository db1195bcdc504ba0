import hashlib
import json
import pickle
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import numpy as np
import pytest
import shapely

import covbsm_utils as cb
from covbsm_io.datasets import cmu_wean, downloads, navigine, openhps, shanghaitech, yu
from covbsm_io.datasets.loading import NAMES

NAME, CONTENT = "flat/anchors.csv", b"id,x,y\n" + b"1,2,3\n" * 5000


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server in place of every source. It sends its `failures`, and then its `body`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            http.paths.append(self.path)
            status, body = http.failures.pop(0) if http.failures else (http.status, http.body)
            if status is None:
                return  # The connection closes with no answer.
            published = http.files.get(unquote(self.path))
            self.send_response(status)
            self.send_header("Content-Length", str(len(published or CONTENT)))
            self.end_headers()
            self.wfile.write(published or body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.body, http.status, http.paths, http.failures = CONTENT, 200, [], []
        http.files = {}
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{http.server_port}/pinned"
        monkeypatch.setattr(downloads, "URLS", dict.fromkeys(downloads.URLS, url))
        monkeypatch.setitem(downloads.CHECKSUMS, NAME, hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(downloads, "RETRY_WAITS_S", (0, 0, 0))
        monkeypatch.delenv("COVBSM_DATA", raising=False)
        monkeypatch.setenv("COVBSM_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield http
        http.shutdown()


def test_a_file_is_downloaded_once_and_quietly(server, capfd, caplog):
    assert downloads.fetch(NAME).read_bytes() == CONTENT
    assert downloads.fetch(NAME).read_bytes() == CONTENT
    assert server.paths == ["/pinned/anchors.csv"]
    assert capfd.readouterr() == ("", "")


def test_a_damaged_cache_is_downloaded_again(server):
    downloads.fetch(NAME).write_bytes(b"damaged")
    assert downloads.fetch(NAME).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [
        (200, CONTENT[:9000], "could not be downloaded"),
        (200, CONTENT[::-1], "checksum is wrong"),
        (404, CONTENT, "HTTPError"),
    ],
    ids=["cut", "altered", "gone"],
)
def test_a_failed_download_leaves_nothing_and_can_be_repeated(
    server, tmp_path, status, body, message
):
    server.status, server.body = status, body
    with pytest.raises(cb.InputError, match=f"{message}.*COVBSM_DATA"):
        cb.load_dataset("flat")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    server.status, server.body = 200, CONTENT
    assert downloads.fetch(NAME).read_bytes() == CONTENT


@pytest.mark.parametrize(
    "failure",
    [(503, CONTENT), (429, CONTENT), (None, b""), (200, CONTENT[:9000])],
    ids=["busy", "too many requests", "no answer", "cut"],
)
def test_a_download_that_fails_for_a_moment_is_tried_again(server, failure):
    server.failures = [failure] * 2
    assert downloads.fetch(NAME).read_bytes() == CONTENT
    assert len(server.paths) == 3


@pytest.mark.parametrize(("status", "tries"), [(404, 1), (500, 4)])
def test_trying_again_has_an_end(server, status, tries):
    server.status = status
    with pytest.raises(cb.InputError, match="could not be downloaded"):
        downloads.fetch(NAME)
    assert len(server.paths) == tries


def test_a_named_folder_is_checked_and_nothing_is_downloaded(server, tmp_path, monkeypatch):
    monkeypatch.setenv("COVBSM_DATA", str(tmp_path))
    with pytest.raises(cb.InputError, match="lacks surveys/flat/anchors"):
        cb.load_dataset("flat")
    (path := tmp_path / "surveys" / NAME).parent.mkdir(parents=True)
    path.write_bytes(b"other")
    with pytest.raises(cb.InputError, match="not the published file"):
        cb.load_dataset("flat")
    path.write_bytes(CONTENT)
    assert downloads.fetch(NAME) == path
    assert server.paths == []


def test_an_unknown_name():
    with pytest.raises(cb.InputError, match="library, office, tetam, flat"):
        cb.load_dataset("museum")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "beacons", "scans"),
    [("library", 24, 875), ("office", 22, 408), ("tetam", 12, 363), ("flat", 6, 304)],
)
def test_calibration_beats_the_centroid_on_real_data(real_data, name, beacons, scans):
    data = cb.load_dataset(name)
    train, test = data.train.scans(), data.test.scans()
    assert (len(data.train.beacons), len(test)) == (beacons, scans)
    assert not {*map(tuple, train.xyz[:, :2])} & {*map(tuple, test.xyz[:, :2])}
    model = cb.calibrate(data.plan, data.train)
    methods = ("particle_filter", "posterior_mean", "centroid", "least_squares")
    assert (np.diff([cb.evaluate(model, data.test, method).p75 for method in methods]) > 0).all()


@pytest.fixture
def publish(server, monkeypatch):
    """Put these files in place of all that a source has."""

    def put(source, files):
        for name in [name for name in downloads.CHECKSUMS if name.startswith(f"{source}/")]:
            monkeypatch.delitem(downloads.CHECKSUMS, name)
        for name, content in files.items():
            content = content.encode() if isinstance(content, str) else content
            server.files[f"/pinned/{name}"] = content
            checksum = hashlib.sha256(content).hexdigest()
            monkeypatch.setitem(downloads.CHECKSUMS, f"{source}/{name}", checksum)

    return put


def rows(table, columns):
    """Some columns of a table as lists, with 0 for a beacon that was not heard."""
    return table[columns.split()].fillna(0).to_numpy().tolist()


def test_openhps_is_split_by_place_and_its_area_is_around_the_points(publish):
    scans = "TIMESTAMP,X,Y,ORIENTATION,A,B\n5500,1,1,0,-60,\n7400,1,1,90,-61,-80\n9600,7,1,0,,-70"
    beacons = "x,y,name,mac\n0,2,A,aa\n9,3,B,bb"
    publish("openhps", {"beacons.csv": beacons, "ble_fingerprints.csv": scans})
    assert rows(openhps.convert()["survey"], "ts rssi_A rssi_B") == [
        [0, -60, 0],
        [1, -61, -80],
        [4, 0, -70],
    ]
    data = cb.load_dataset("openhps")
    assert rows(data.survey.beacons, "id x y") == [["A", 0, 2], ["B", 9, 3]]
    assert (set(data.train.readings["x"]), set(data.test.readings["x"])) == ({1}, {7})
    assert data.surveyed.area == pytest.approx(2 * np.pi * 1.5**2, rel=0.01)
    assert (len(data.survey.scans()), len(data.plan.walls), data.group) == (3, 0, "openhps")


def test_navigine_averages_each_second_and_takes_the_position_in_its_middle(publish):
    log = [(7300, "(2,2,U)", -70), (8200, "(2,2,U)", -75), (9400, "(3,3,U)", -90)]
    log.append((9500, "(9,9,U)", -50))
    files = {
        "transmitters.txt": "(1,1,U) 0 0 BEACON\n(2,2,U) 4 5 BEACON\n(3,3,U) 6 7 BEACON",
        "measurements.log": "\n".join(f"{ms} {key} {rssi} BEACON" for ms, key, rssi in log),
        "benchmarks.log": "10 3 0 0 1\n18 3 4 0 1",
    }
    publish("navigine", files)
    tables = navigine.convert()
    assert rows(tables["anchors"], "id x y") == [["b1", 4, 5], ["b2", 6, 7]]
    assert tables["survey"].fillna(0).to_numpy().tolist() == [
        [0, 11, 3, -72.5, 0],
        [2, 15, 3, 0, -90],
    ]


@pytest.mark.parametrize(
    ("truth", "position"),
    [("M1 Ground Truth", '"[{}, 2]"'), ("M1 Ground Truth_x,M1 Ground Truth_y", "{},2")],
)
def test_yu_keeps_tracks_and_phones_and_drops_what_was_not_installed(publish, truth, position):
    walk = f"M1 Time Stamp (ms),AP1 RTT std (m),AP1 RSS (dBm),AP2 RSS (dBm),{truth}\n"
    for ms, rssi, x in [(0, -60, 1), (400, 0, 2), (900, -63, 3), (1200, -70, 4)]:
        walk += f"{ms},0.1,{rssi},0,{position.format(x)}\n"
    files = {"AP_idx_Shopping Mall.csv": "\ufeff,x,y\nAP1,0,6\nAP2,10000,10000"}
    files |= dict.fromkeys(["7/713.csv", "7/724.csv", "13/1324.csv"], walk)
    publish("yu", {f"Shopping Mall/{name}": content for name, content in files.items()})
    assert rows(yu.convert("yu_mall")["anchors"], "id x y") == [["AP1", 0, 6]]
    data = cb.load_dataset("yu_mall")
    assert rows(data.test.readings, "track device time x y rssi") == [
        ["13", "phone_2", 0, 2, 2, -61.5],
        ["13", "phone_2", 1, 4, 2, -70],
    ]
    assert set(data.train.readings["track"]) == {"7"}
    assert set(data.train.readings["device"]) == {"phone_1", "phone_2"}
    assert data.surveyed.bounds == pytest.approx((-1, -1, 7, 5), abs=0.02)
    assert data.group == "yu"


def test_cmu_wean_brings_the_robot_and_the_beacons_into_one_frame(publish):
    def sample(x, kind):
        heard = [{"id": "AB-CD-5-1", "type": kind, "rssi": -70.5}]
        return {"information": {"x": x, "y": 0}, "data": {"timestamp": x, "beacons": heard}}

    drive = json.dumps([sample(0, "iBeacon"), sample(5, "WiFi"), sample(10, "iBeacon")])
    beacons = "major,minor,x,y,floor\n5,1,0,-70,4\n5,2,0,-70,1\n5,3,500,-70,4"
    name = "maps/F5-Wean-T1-_2020-03-09-17-50-42.bag.loc.samples.json"
    publish("cmu_wean", {"models/beacons_cmu_all.csv": beacons, name: drive})
    tables = cmu_wean.convert()
    assert rows(tables["anchors"], "id floor") == [["5-1", 5]]
    assert rows(tables["survey"], "ts floor rssi_5-1") == [[0, 5, -70.5], [10, 5, -70.5]]
    start, end = tables["survey"][["x", "y"]].to_numpy()
    # The robot's frame is turned clockwise by 71.9° − 14.5° on the drawing.
    assert end - start == pytest.approx([5.388, -8.425], abs=0.002)
    # From the robot's origin, the beacons' origin is 1.27 m west and 68.32 m north, and the
    # beacon is 70 m from that, on a bearing of 195.1°: 19.51 m west and 0.74 m north in all.
    beacon = tables["anchors"][["x", "y"]].to_numpy()[0]
    assert beacon - start == pytest.approx([-19.07, -4.17], abs=0.02)


class RssData:
    def __init__(self, **fields):
        vars(self).update(fields)


def shanghaitech_files(log):
    """A room of 10 × 10 m with a door of 2 m on floor 1, and an access point above it too."""

    def element(kind, attributes, tags, inner=""):
        inner += "".join(f"<tag k='{key}' v='{value}'/>" for key, value in tags.items())
        return f"<{kind} {attributes}>{inner}</{kind}>"

    def node(name, x, y, tags=None):
        degrees = f"lon='{121.59 + x / 95_325}' lat='{31.179 + y / 110_873}'"
        return element("node", f"id='{name}' {degrees}", tags or {})

    def way(corners, tags):
        return element(
            "way", "", {"level": 1, **tags}, "".join(f"<nd ref='{c}'/>" for c in corners)
        )

    corners = zip("abcdef", [0, 10, 10, 0, 4, 6], [0, 0, 10, 10, 0, 0], strict=True)
    networks = {"osmAG:WiFi:BSSID:2.4G:0": "A0", "osmAG:WiFi:BSSID:2.4G:1": "A1"}
    osm = [
        *(node(*corner) for corner in corners),
        node("g", 3, 4, {"osmAG:WiFi:level": 1, "osmAG:WiFi:BSSID:5G:0": "A5", **networks}),
        node("h", 5, 5, {"osmAG:WiFi:level": 2, "osmAG:WiFi:BSSID:2.4G:0": "B0"}),
        node("i", 2, 2, {"level": 1, "path": "data/1rss.p"}),
        node("j", 8, 2, {"level": 1, "path": "data/2rss.p"}),
        node("k", 8, 8, {"level": 2, "path": "data/3rss.p"}),
        way("abcda", {"osmAG:areaType": "room"}),
        way("abcda", {"osmAG:areaType": "structure"}),
        way("ef", {}),
    ]
    logs = dict.fromkeys(["data/1rss.p", "data/2rss.p"], pickle.dumps(log))
    return {"map/shanghaitech_d2_1_2F_3F.osm": f"<osm>{''.join(osm)}</osm>", **logs}


def test_shanghaitech_has_a_floors_own_walls_and_access_points(publish, monkeypatch):
    monkeypatch.setitem(sys.modules, RssData.__module__, type("Module", (), {"RssData": RssData}))
    heard = [
        (100, "a0", 2412, (-50, -51)),
        (101, "a5", 5180, (-90, -90, -90)),
        (102, "b0", 2412, (-80,)),
        (103, "stranger", 2412, (-40,)),
        (114, "a1", 2412, (-70,)),
        (116, "a0", 2412, (-60,)),
    ]
    log = [
        RssData(time_start_ns=s * 10**9, mac_address=[mac], freq=[mhz], data=[RssData(rss=rss)])
        for s, mac, mhz, rss in heard
    ]
    publish("shanghaitech", shanghaitech_files(log))
    data = cb.load_dataset("shanghaitech", level=1)
    assert rows(data.survey.beacons, "id x y") == [["ap01", 3, 4]]
    assert rows(data.train.readings, "time x y rssi") == [[100, 2, 2, -51], [115, 2, 2, -60]]
    assert set(data.test.readings["x"]) == {8}
    walls = data.plan.walls
    assert np.hypot(walls["x2"] - walls["x1"], walls["y2"] - walls["y1"]).sum() == pytest.approx(38)
    assert set(walls["material"]) == {"brick"}
    assert data.plan.area.area == pytest.approx(100)
    assert data.surveyed.bounds == pytest.approx((0.5, 0.5, 9.5, 3.5))


def test_a_log_of_shanghaitech_may_hold_only_its_own_records(publish):
    publish("shanghaitech", shanghaitech_files([range(3)]))
    with pytest.raises(cb.InputError, match=r"holds a builtins\.range"):
        shanghaitech.convert(1)


@pytest.mark.parametrize(
    ("name", "level", "message"), [("shanghaitech", 4, "1, 2, 3"), ("flat", 1, "one floor only")]
)
def test_a_level_that_was_not_surveyed(name, level, message):
    with pytest.raises(cb.InputError, match=message):
        cb.load_dataset(name, level=level)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "beacons"),
    list(zip(NAMES, [24, 22, 12, 6, 46, 11, 11, 158, 6, 6, 8, 6, 6, 6], strict=True)),
)
def test_every_real_survey_is_split_into_two_fair_parts(real_data, name, beacons):
    data = cb.load_dataset(name)
    whole, train, test = (part.readings for part in (data.survey, data.train, data.test))
    assert len(data.survey.beacons) == beacons
    assert len(train) + len(test) == len(whole)
    assert min(len(train), len(test)) > len(whole) / 8
    key = ["track"] if data.group == "yu" else ["x", "y"]
    assert train[key].drop_duplicates().merge(test[key].drop_duplicates()).empty
    assert shapely.dwithin(data.surveyed, shapely.points(whole[["x", "y"]][::50]), 0.5).all()
