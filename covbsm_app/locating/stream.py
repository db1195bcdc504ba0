"""Positions from a stream: lines of readings in, and a line out as soon as a scan has ended."""

import math
import queue
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from covbsm_io.tables.messages import NODE_PREFIX, ROUND_S, MessageReader, Reading
from covbsm_utils.errors import InputError, check_float
from covbsm_utils.localization.survey import WEAKEST_DBM
from covbsm_utils.localization.tracker import MAX_DEVICES, Fix, Tracker

LONGEST_LINE = 65_536
# How long after its end a scan still waits for readings that carry their own times.
_GRACE_S = 0.5
# In a replay nobody waits, so a scan ends when the other devices' times are this far on.
_OVERTAKEN_S = 10.0
# Readings that stay this far behind a device's last one mean that its clock was set back.
_SET_BACK_S = 60.0
# So many of a scan's readings are remembered, to tell repeats.
_REMEMBERED = 2000
_TICK_S, _REPORT_S = 0.05, 60.0


@dataclass(slots=True)
class _Scan:
    """One device's latest scan, which covers the times from `start`. It is open if it has `sums`.

    It ends by `due_s` of waiting for input, or by `overtaken_s` of the tracker's clock.
    """

    time: float
    start: float
    due_s: float
    overtaken_s: float
    sums: dict[str, tuple[float, int]] = field(default_factory=dict)
    seen: set[Reading] = field(default_factory=set)
    behind_since: float | None = None
    # From ESPresense: the scan's readings as they ended, and the waiting when it began.
    reports: dict[str, float] | None = None
    began_s: float = 0.0


class Stream:
    """Groups readings into each device's scans, and hands each scan's `Fix` to `write`.

    `tell` gets sentences on the lines that were skipped: the first of each kind at once, and then
    the counts once a minute.
    """

    def __init__(
        self,
        tracker: Tracker,
        beacons: pd.DataFrame,
        scan_s: float,
        write: Callable[[Fix], None],
        tell: Callable[[str], None],
    ) -> None:
        self._tracker, self._reader = tracker, MessageReader(beacons)
        self._scan_s, self._write, self._tell = check_float("--scan", scan_s, 1e-3), write, tell
        self._latest: OrderedDict[str, _Scan] = OrderedDict()
        self._open: OrderedDict[str, _Scan] = OrderedDict()
        self.skipped: Counter[str] = Counter()
        self.lines = self.positions = 0

    def run(self, read: Callable[[int], bytes]) -> None:
        """Work through what `read` gives, until that is nothing."""
        told_s, told = 0.0, 0
        for waited_s, lines in _lines(read):
            self.end_scans(waited_s)
            for line in lines:
                self.take(line, waited_s)
            if waited_s > told_s + _REPORT_S and self.skipped.total() > told:
                told_s, told = waited_s, self.skipped.total()
                self._tell(self.summary())
        self.end_scans(math.inf)

    def summary(self) -> str:
        counts = ", ".join(f"{count:,} {kind}" for kind, count in self.skipped.items())
        return (
            f"{self.lines:,} lines gave {self.positions:,} positions. Skipped: {counts or 'none'}."
        )

    def take(self, line: bytes, waited_s: float) -> None:
        """Add one line to its device's scan, or count why not."""
        self.lines += 1
        if len(line) > LONGEST_LINE:
            return self._skip("overlong", f"it has more than {LONGEST_LINE:,} bytes")
        try:
            reading = self._reader.read(line)
        except InputError as error:
            return self._skip("broken", str(error)) if line.strip() else None
        if reading.beacon is None:
            # ESPresense's messages may have a phone's key in them.
            named = reading.node or line[:200]
            return self._skip("not listed", f"its beacon is not in the list: {named!r}")
        if reading.node and reading.device.startswith(NODE_PREFIX):
            return None
        if not WEAKEST_DBM < reading.rssi < 0:
            return self._skip("not heard", f"an RSSI of {reading.rssi:g} is no signal in dBm")
        if (
            scan := (self._round_for if reading.node else self._scan_for)(reading, waited_s)
        ) is None:
            return self._skip("late", "its scan has ended")
        if reading in scan.seen:
            return self._skip("repeated", "the same reading came before")
        if reading.time is not None and len(scan.seen) < _REMEMBERED:
            scan.seen.add(reading)
        total, count = scan.sums.get(reading.beacon, (0.0, 0))
        scan.sums[reading.beacon] = total + reading.rssi, count + 1
        return None

    def end_scans(self, waited_s: float) -> None:
        """End the scans whose time is up, although no further line came from their device."""
        while self._open:
            device, scan = next(iter(self._open.items()))
            if waited_s < scan.due_s and self._tracker.elapsed_s < scan.overtaken_s:
                return
            self._end(device)

    def _scan_for(self, reading: Reading, waited_s: float) -> _Scan | None:
        """The open scan that a reading belongs to, which may be new; None if it is too late."""
        device, scan_s, scan = reading.device, self._scan_s, self._latest.get(reading.device)
        start = now = time.time() if reading.time is None else reading.time
        if scan and reading.time is None:
            if device in self._open:
                return scan
        elif scan:
            # The margin absorbs the rounding of times that count from 1970.
            steps = math.floor((now - scan.start + 1e-5) / scan_s)
            if now < scan.start - _SET_BACK_S - scan_s:
                if scan.behind_since is None or now < scan.behind_since:
                    scan.behind_since = now
                if now < scan.behind_since + 2 * scan_s:
                    return None
            elif steps <= 0:
                scan.behind_since = None
                # Receivers' clocks and delays differ a little, so the scan before may overlap.
                is_near = now > scan.start - min(_GRACE_S, scan_s / 2)
                return scan if device in self._open and is_near else None
            else:
                start = scan.start + steps * scan_s
        due_s = waited_s + scan_s + (0 if reading.time is None else _GRACE_S)
        overtaken_s = self._tracker.elapsed_s + 2 * scan_s + _OVERTAKEN_S
        return self._begin(device, _Scan(now, start, due_s, overtaken_s))

    def _round_for(self, reading: Reading, waited_s: float) -> _Scan:
        """The same for ESPresense, whose scan is one round of its nodes' reports."""
        device, last = reading.device, self._latest.get(reading.device)
        now = time.time() if reading.time is None else reading.time
        is_in_time = last and (reading.time is None or 0 <= now - last.start < ROUND_S)
        if last and is_in_time and device in self._open and reading.beacon not in last.sums:
            return last
        if last and reading.time is None:
            # Rounds that come faster than any node reports are a replay.
            now = max(now, last.time + (ROUND_S if waited_s < last.began_s + _TICK_S else 1e-3))
        self._end(device)
        held = last.reports if last and 0 <= now - last.time < 2 * ROUND_S else None
        scan = _Scan(now, now, waited_s + ROUND_S, math.inf, reports=held or {}, began_s=waited_s)
        return self._begin(device, scan)

    def _begin(self, device: str, scan: _Scan) -> _Scan:
        self._end(device)
        self._latest.pop(device, None)
        if len(self._latest) >= MAX_DEVICES:
            self._end(oldest := next(iter(self._latest)))
            del self._latest[oldest]
        self._latest[device] = self._open[device] = scan
        return scan

    def _end(self, device: str) -> None:
        if scan := self._open.pop(device, None):
            rssi = {beacon: total / count for beacon, (total, count) in scan.sums.items()}
            scan.sums, scan.seen = {}, set()
            if scan.reports is not None:
                # A node that is missing from one round counts as in the round before.
                scan.reports, rssi = rssi, scan.reports | rssi
            self._write(self._tracker.update(scan.time, rssi, device))
            self.positions += 1

    def _skip(self, kind: str, reason: str) -> None:
        self.skipped[kind] += 1
        if self.skipped[kind] == 1:
            self._tell(f"Line {self.lines:,} was skipped ({kind}): {reason}. Others are counted.")


def _lines(read: Callable[[int], bytes]) -> Iterator[tuple[float, list[bytes]]]:
    """The seconds spent so far in waiting for input, and the lines that came; often there are none.

    That clock stands still while input is at hand, so a replay gives the same scans at any speed.
    An overlong line is cut, a little above the limit.
    """
    chunks: queue.Queue[tuple[float, bytes]] = queue.Queue(16)
    # The seconds of waiting before the current read, and when that began.
    waiting = [(0.0, math.inf)]

    def waited_s() -> float:
        before_s, since = waiting[0]
        return before_s + max(time.monotonic() - since, 0)

    def read_all() -> None:
        chunk = b" "
        while chunk:
            waiting[0] = waited_s(), time.monotonic()
            try:
                chunk = read(LONGEST_LINE)
            except OSError:
                chunk = b""
            # Getting back its turn from the working thread takes this thread a moment too.
            is_at_hand = chunks.qsize() > 8
            waiting[0] = waiting[0][0] if is_at_hand else waited_s(), math.inf
            chunks.put((waiting[0][0], chunk))

    threading.Thread(target=read_all, daemon=True).start()
    rest = b""
    while True:
        try:
            came_s, chunk = chunks.get(timeout=_TICK_S)
        except queue.Empty:
            yield waited_s(), []
            continue
        if not chunk:
            yield came_s, [rest] if rest else []
            return
        *lines, rest = (rest + chunk).split(b"\n")
        rest = rest[: LONGEST_LINE + 1]
        yield came_s, lines
