"""Lines in and positions out: in this process, through pipes, and through a real broker."""

import contextlib
import io
import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from storeys import beacons_on, storey

import covbsm_utils as cb
from covbsm_app.locating import stream

pytestmark = pytest.mark.usefixtures("few_scans")
MODEL, BEACONS = cb.MultiWall(storey()), beacons_on("1").drop(columns="level")
BEACONS = BEACONS.assign(address=[f"C3:00:00:00:00:0{n}" for n in range(5)], minor=range(5))
PATIENCE_S = 120


def line(time, beacon="1a", rssi=-60, device="p", **more):
    return json.dumps({"time": time, "device": device, "beacon": beacon, "rssi": rssi} | more)


def run(lines):
    fixes, told = [], []
    own = stream.Stream(cb.Tracker(MODEL, BEACONS), BEACONS, 1.0, fixes.append, told.append)
    own.run(io.BytesIO("\n".join(lines).encode("latin-1")).read)
    return fixes, dict(own.skipped), told


@pytest.mark.slow
def test_a_replay_has_the_scans_of_a_file_and_the_positions_of_the_tracker():
    walk = cb.simulate_drive(MODEL, BEACONS, [(2, 8), (22, 8), (2, 8)]).readings.dropna()
    # Each device pauses in its own rhythm.
    parts = [walk[walk["time"] % (5 * n) < 4].assign(device=f"d{n}") for n in range(1, 7)]
    log = pd.concat(parts).sort_values("time", kind="stable")
    fixes, skipped, _ = run(line(r.time, r.beacon, r.rssi, r.device) for r in log.itertuples())
    scans, tracker = cb.Survey(log, BEACONS).scans(), cb.Tracker(MODEL, BEACONS)
    heard = [dict(zip(BEACONS["id"], row, strict=True)) for row in scans.rssi]
    assert skipped == {}
    assert sorted(fixes) == sorted(map(tracker.update, scans.time, heard, scans.device))


def test_bad_lines_are_counted_and_change_nothing():
    good = [line(time, beacon) for time in range(100, 104) for beacon in ("1a", "1d")]
    bad = {
        "broken": [
            *("hello", '{"time": 1', '{"a": "\xff"}', '{"a":' * 5000, "[1]", '{"rssi": -60}'),
            *(line(102, rssi="loud"), line(102, rssi=np.nan), line("noon"), line(10**400)),
            *(line(102, device=["p"]), line(102, device="p" * 201)),
        ],
        "late": [line(100.5), line(3)],
        "repeated": [good[4]],
        "overlong": ["x" * 300_000],
        "not listed": [line(102, "other")],
        "not heard": [line(102, rssi=127)],
    }
    fixes, skipped, told = run(
        [*good[:5], "", *(x for kind in bad.values() for x in kind), *good[5:]]
    )
    assert fixes == run(good)[0]
    assert skipped == {kind: len(lines) for kind, lines in bad.items()}
    assert len(told) == len(bad)


@pytest.mark.parametrize(
    "text",
    [
        "scans/ground floor " + line(1.7e9, "1c") + "\r",
        line(1.7e12, "c30000000002", "-60"),
        line("2023-11-14T23:13:20+01:00", "1c"),
        '{"timestamp": 1700000000, "device": "p", "gateway": "1c", "RSSI": -60}',
        '{"time": 1700000000, "mac": "p", "node": "1c", "rssi": -60}',
        '{"time": 1700000000, "device": "p", "major": 1, "minor": 2, "rssi": -60}',
    ],
)
def test_other_spellings_of_a_line(text):
    assert run([text])[0] == [cb.Tracker(MODEL, BEACONS).update(1.7e9, {"1c": -60}, "p")]


def test_one_time_far_in_the_future_does_not_silence_a_device():
    fixes, skipped, _ = run([line(1), line(4e9), *map(line, range(2, 10))])
    assert [fix.time for fix in fixes] == [1, 4e9, *range(4, 10)]
    assert skipped == {"late": 2}


def test_no_scan_is_lost_above_the_limit_of_devices(monkeypatch):
    monkeypatch.setattr(stream, "MAX_DEVICES", 3)
    fixes = []
    own = stream.Stream(cb.Tracker(MODEL, BEACONS), BEACONS, 1.0, fixes.append, print)
    for n in range(10):
        own.take(line(0, device=n).encode(), 0)
    assert [fix.device for fix in fixes] == list("0123456")


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    cb.assess(MODEL, BEACONS).save(folder)
    code = "import sys, covbsm_app.cli as c; sys.exit(c.main())"
    return [sys.executable, "-c", code, "locate", folder, "-"]


@contextlib.contextmanager
def started(command, **pipes):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | pipes
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def next_line(process, patience_s=PATIENCE_S):
    is_ready = select.select([process.stdout], [], [], patience_s)[0]
    return process.stdout.readline() if is_ready else b""


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "status"), [("input", 0), ("output", 141), ("ctrl-c", 130)])
def test_the_clock_ends_a_scan_and_the_command_ends_quietly(command, ending, status):
    with started(command) as process:
        process.stdin.write(b'{"device": "p", "beacon": "1c", "rssi": -55}\n')
        assert json.loads(next_line(process))["room"] == "East"
        if ending == "ctrl-c":
            process.send_signal(signal.SIGINT)
        elif ending == "output":
            process.stdout.close()
            process.stdin.write(line(5, device="q").encode() + b"\n")
        else:
            process.stdin.close()
        assert process.wait(PATIENCE_S) == status
        assert process.stderr.read() == b""


@pytest.mark.slow
def test_between_a_brokers_clients(command, tmp_path):
    broker = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if not (broker and shutil.which("mosquitto_sub")):
        pytest.skip("Debian's packages mosquitto and mosquitto-clients are not installed")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    (tmp_path / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    sub, pub = ([f"mosquitto_{name}", "-h", "127.0.0.1", "-p", port] for name in ("sub", "pub"))
    with contextlib.ExitStack() as stack:

        def start(*arguments, **pipes):
            return stack.enter_context(started(*arguments, **pipes))

        start([broker, "-c", tmp_path / "broker.conf"])
        # Retained messages reach a client however late it subscribes.
        first = [*pub, "-r", "-t", "scans/hall", "-m", line(7, "1c", -55, "Zoë")]
        for _ in range(10 * PATIENCE_S):
            if subprocess.run(first, capture_output=True).returncode == 0:
                break
            time.sleep(0.1)
        subprocess.run([*pub, "-r", "-t", "scans/broken", "-m", "{"], check=True)
        locating = start(command, stdin=start([*sub, "-v", "-t", "scans/#"]).stdout)
        start([*pub, "-l", "-r", "-t", "positions"], stdin=locating.stdout)
        listener = start([*sub, "-t", "positions"])
        fixes = [json.loads(next_line(listener))]
        subprocess.run([*pub, "-t", "scans/hall", "-m", line(60, "1a", -55, "Zoë")], check=True)
        fixes.append(json.loads(next_line(listener)))
        assert b"skipped (broken)" in locating.stderr.readline()
    assert [(f["time"], f["device"], f["room"]) for f in fixes] == [
        (7, "Zoë", "East"),
        (60, "Zoë", "West"),
    ]
