// The buttons of walk.html. The page remembers what was pressed and undone, and the own point.

const element = (id) => document.getElementById(id);
const plan = JSON.parse(element("content").textContent), route = plan.route;
const STORE = `covbsm-walk-v2-${plan.key}`, EARLIER_STORE = `covbsm-walk-v1-${plan.key}`;
// The same button again within so many milliseconds is a slip of the finger.
const DOUBLE_TAP_MS = { tap: 300, undo: 500, redo: 500, skip: 500 };
const METRES_A_MINUTE = 45;
// A point this far beyond the floor's edge is outside the building.
const OUTSIDE_M = 1;

// Each change has a higher `revision`, by which a tab sees that another one has gone on.
let revision = -1, presses = [], undone = [], isOwnPoint = route.length === 0;
let isWholePlan = false, lastButton = {};
const map = new WalkMap(element("map"), plan, () => show(false));

// Some phones give a local file no storage. The tab's history outlives a reload too.
function stored(key) {
  const found = [history.state?.[key]];
  try {
    found.unshift(JSON.parse(localStorage.getItem(key)));
  } catch {}
  return found.filter(Boolean);
}

// Take up what was remembered before a reload, or by another tab. Says whether there was any.
function catchUp() {
  const [newest] = stored(STORE).sort((a, b) => b.revision - a.revision);
  if (!(newest?.revision > revision)) return false;
  ({ revision, presses, undone } = newest);
  isOwnPoint = newest.ownView !== null;
  Object.assign(map, newest.ownView);
  show(!isOwnPoint);
  return true;
}

function remember() {
  const ownView = isOwnPoint ? { centre: map.centre, pxPerM: map.pxPerM } : null;
  const state = { revision: ++revision, presses, undone, ownView };
  const ways = [
    () => localStorage.setItem(STORE, JSON.stringify(state)),
    () => history.replaceState({ [STORE]: state }, ""),
  ];
  const worked = ways.filter((way) => {
    try {
      way();
      return true;
    } catch {
      return false;
    }
  });
  say(worked.length ? "" : "This browser cannot keep the taps. Do not reload the page before you save.");
}

function say(text) {
  Object.assign(element("alert"), { textContent: text, hidden: !text });
}

// The taps so far, the next waypoint, and the tap that a leg to it would start from, if any.
function progress() {
  const taps = [];
  let next = 0, from = null;
  for (const press of presses) {
    if (press.kind === "tap") {
      taps.push((from = press));
      if (!press.isOwn) next += 1;
    } else {
      if (press.kind === "skip") next += 1;
      if (press.kind === "again") next = 0;
      if (press.kind === "pause" && from && !from.isOwn) next -= 1;
      from = null;
    }
  }
  const target = isOwnPoint ? { ...map.centre } : route[next];
  const isStraight = isOwnPoint
    ? from && !firstWall(plan, from, target)
    : from && !from.isOwn && target?.joined;
  return { taps, next, target, from: isStraight ? from : null };
}

function change(newPresses, newUndone = []) {
  [presses, undone] = [newPresses, newUndone];
  show(!isOwnPoint);
  remember();
}

const press = (pressed) => change([...presses, pressed]);

// ISO 8601 in the phone's own time, with its offset from UTC.
function isoTime(date) {
  const minutes = -date.getTimezoneOffset(), two = (n) => String(Math.floor(n)).padStart(2, "0");
  const local = new Date(date.getTime() + 60000 * minutes).toISOString().slice(0, -1);
  return `${local}${minutes < 0 ? "-" : "+"}${two(Math.abs(minutes) / 60)}:${two(Math.abs(minutes) % 60)}`;
}

// A row without a position says that the way between its neighbours is not known.
function csv() {
  const rows = progress().taps.flatMap((tap, n, taps) => [
    ...(n && !tap.joined ? [`${taps[n - 1].time},,`] : []),
    `${tap.time},${(tap.x + plan.origin[0]).toFixed(2)},${(tap.y + plan.origin[1]).toFixed(2)}`,
  ]);
  const withLevel = (row, level) => (plan.level ? `${row},${level}` : row);
  return [withLevel("time,x,y", "level"), ...rows.map((row) => withLevel(row, plan.level)), ""].join("\n");
}

const legsOf = (points) => points.flatMap((p, n) => (n && p.joined ? [[points[n - 1], p]] : []));
const lengthOf = (legs) => legs.reduce((sum, leg) => sum + distance(...leg), 0);

function outside(target) {
  const metres = isOwnPoint ? beyondFloor(plan, target) : 0;
  return metres > OUTSIDE_M ? `The ring is ${Math.round(metres)} m outside the building.` : "";
}

function advice({ taps, target, from }) {
  const seconds = legsOf(taps).reduce((sum, [a, b]) => sum + (new Date(b.time) - new Date(a.time)) / 1000, 0);
  if (!target && seconds < plan.leastSeconds)
    return `To accept the beacons takes ${plan.leastSeconds} s of walking, and you have ${Math.floor(seconds)}. Press Again for another round.`;
  if (!target) return "Save the taps, and export the log from your logging app.";
  if (outside(target)) return `${outside(target)} Drag the map to put it where you stand.`;
  if (from && isOwnPoint) return "Drag the map to put the ring on your next point. Walk straight there, and tap.";
  if (from) return `Walk ${distance(from, target).toFixed(1)} m in a straight line, and tap as you get there.`;
  if (isOwnPoint) return "Drag the map to put the ring where you stand. The way there is not recorded.";
  if (presses.at(-1)?.kind === "pause") return "Paused. To go on, come back to this point, and tap as you set off.";
  if (taps.length === 0) return "Start the logging app. Go to this point, and tap as you set off.";
  return "Go there any way you like, and tap as you set off again.";
}

function show(moveMap = true) {
  const now = progress(), { taps, next, target, from } = now;
  const ahead = legsOf(route.slice(Math.max(next - 1, 0)));
  element("progress").textContent = isOwnPoint || !target
    ? `${taps.length} taps`
    : `Waypoint ${next + 1} of ${route.length} · ${Math.round(lengthOf(ahead))} m to go`;
  element("place").textContent = isOwnPoint ? "Your own point" : (target?.place ?? "The walk is done");
  element("advice").textContent = advice(now);
  element("tap").textContent = target ? "I am here" : "Save the taps";
  element("undo").disabled = presses.length === 0;
  element("redo").disabled = undone.length === 0;
  element("skip").disabled = isOwnPoint;
  element("skip").textContent = target ? "Skip" : "Again";
  element("pause").disabled = presses.at(-1)?.kind !== "tap" || !target;
  element("own").setAttribute("aria-pressed", isOwnPoint);
  element("whole").setAttribute("aria-pressed", isWholePlan);
  if (moveMap) {
    if (isWholePlan || !target || route.length === 0) map.fit(map.corners, 0.5);
    else map.fit(from && !isOwnPoint ? [from, target] : [target], from ? 4.5 : 8);
    if (isOwnPoint) return show(false);
  }
  map.draw({ walked: legsOf(taps), ahead, leg: from && [from, target], target });
}

function openSaving() {
  const { taps } = progress(), metres = Math.round(lengthOf(legsOf(taps)));
  element("count").textContent = `${taps.length} taps, along ${metres} m. You can save now and walk on later.`;
  element("text").value = csv();
  element("copy").textContent = "Copy the text";
  element("saving").showModal();
}

// A logging app may stop scanning when the screen goes dark.
const keepScreenOn = () => navigator.wakeLock?.request("screen").catch(() => {});

const actions = {
  tap() {
    const date = new Date(), { target, from } = progress();
    if (!target) return openSaving();
    if (outside(target) && !confirm(`${outside(target)} Are you really there?`)) return;
    const { x, y } = target;
    press({ kind: "tap", time: isoTime(date), x, y, joined: from !== null, isOwn: isOwnPoint });
    navigator.vibrate?.(30);
    if (!from) keepScreenOn();
  },
  undo: () => change(presses.slice(0, -1), [...undone, presses.at(-1)]),
  redo: () => change([...presses, undone.at(-1)], undone.slice(0, -1)),
  skip: () => press({ kind: progress().target ? "skip" : "again" }),
  pause: () => press({ kind: "pause" }),
  save: openSaving,
  help: () => element("intro").showModal(),
  own() {
    isOwnPoint = !isOwnPoint || route.length === 0;
    change(presses, undone);
  },
  whole() {
    const centre = map.centre;
    isWholePlan = !isWholePlan;
    show();
    // The own point is the middle of the map, and must stay where it is.
    if (isOwnPoint) Object.assign(map, { centre }).zoom(1);
  },
  download() {
    const href = URL.createObjectURL(new Blob([csv()], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: plan.file }).click();
  },
  async copy() {
    element("text").select();
    let isCopied = true;
    try {
      await navigator.clipboard.writeText(csv());
    } catch {
      isCopied = document.execCommand("copy");
    }
    element("copy").textContent = isCopied ? "Copied" : "Select the text above, and copy it";
  },
  restart() {
    if (!confirm("Delete all taps? This cannot be undone.")) return;
    element("saving").close();
    change([]);
  },
};
for (const [id, action] of Object.entries(actions))
  element(id).onclick = () => {
    const ms = Date.now();
    if (lastButton.id === id && Math.abs(ms - lastButton.ms) < DOUBLE_TAP_MS[id]) return;
    lastButton = { id, ms };
    // The button was meant for what the screen showed, which is no longer so.
    if (catchUp() && id in DOUBLE_TAP_MS) return say("The walk went on in another tab. Look again, and tap.");
    action();
  };
element("map").addEventListener("pointerup", () => isOwnPoint && (catchUp() || remember()));
for (const name of ["storage", "focus", "pageshow"]) addEventListener(name, catchUp);
addEventListener("resize", () => show(!isOwnPoint));
document.addEventListener("visibilitychange", keepScreenOn);

const routeM = Math.round(lengthOf(legsOf(route)));
element("length").textContent =
  `${route.length} waypoints along ${routeM} m: about ${Math.ceil(routeM / METRES_A_MINUTE + route.length / 30)} min.`;
for (const textContent of plan.notes)
  element("notes").append(Object.assign(document.createElement("p"), { textContent }));
if (!catchUp()) {
  presses = stored(EARLIER_STORE).find(Array.isArray) ?? [];
  show();
  remember();
}
if (presses.length === 0) element("intro").showModal();
else keepScreenOn();
