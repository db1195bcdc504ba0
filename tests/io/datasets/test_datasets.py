import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

import covbsm_utils as cb
from covbsm_io.datasets import downloads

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
            self.send_response(status)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.body, http.status, http.paths, http.failures = CONTENT, 200, [], []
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
