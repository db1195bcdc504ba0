// The buttons of walk.html. All that the page remembers is the list of what was pressed.

const element = (id) => document.getElementById(id);
const plan = JSON.parse(element("content").textContent), route = plan.route;
const STORE = `covbsm-walk-v1-${plan.key}`;
// A second tap this soon is a slip of the finger.
const DOUBLE_TAP_MS = 300;
const METRES_A_MINUTE = 45;

let presses = restore(), isOwnPoint = route.length === 0, isWholePlan = false, lastTapMs = -Infinity;
const map = new WalkMap(element("map"), plan, () => show(false));

// Some phones give a local file no storage. The tab's history outlives a reload too.
function restore() {
  let stored = null;
  try {
    stored = JSON.parse(localStorage.getItem(STORE));
  } catch {}
  return [stored, history.state?.[STORE]].find(Array.isArray) ?? [];
}

function remember() {
  const ways = [
    () => localStorage.setItem(STORE, JSON.stringify(presses)),
    () => history.replaceState({ [STORE]: presses }, ""),
  ];
  const worked = ways.filter((way) => {
    try {
      way();
      return true;
    } catch {
      return false;
    }
  });
  element("alert").hidden = worked.length > 0;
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

function press(change) {
  presses = change ? [...presses, change] : presses.slice(0, -1);
  remember();
  show(!isOwnPoint);
}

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

function advice({ taps, target, from }) {
  if (!target) return "Save the taps, and export the log from your logging app.";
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
  element("skip").disabled = isOwnPoint || !target;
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
    if (Math.abs(date - lastTapMs) < DOUBLE_TAP_MS) return;
    if (!target) return openSaving();
    lastTapMs = date;
    const { x, y } = target;
    press({ kind: "tap", time: isoTime(date), x, y, joined: from !== null, isOwn: isOwnPoint });
    navigator.vibrate?.(30);
    if (!from) keepScreenOn();
  },
  undo: () => press(null),
  skip: () => press({ kind: "skip" }),
  pause: () => press({ kind: "pause" }),
  save: openSaving,
  help: () => element("intro").showModal(),
  own() {
    isOwnPoint = !isOwnPoint || route.length === 0;
    show(!isOwnPoint);
  },
  whole() {
    isWholePlan = !isWholePlan;
    show();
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
    presses = [];
    remember();
    element("saving").close();
    show();
  },
};
for (const [id, action] of Object.entries(actions)) element(id).onclick = action;
addEventListener("resize", () => show(!isOwnPoint));
document.addEventListener("visibilitychange", keepScreenOn);

const routeM = Math.round(lengthOf(legsOf(route)));
element("length").textContent =
  `${route.length} waypoints along ${routeM} m: about ${Math.ceil(routeM / METRES_A_MINUTE + route.length / 30)} min.`;
for (const textContent of plan.notes)
  element("notes").append(Object.assign(document.createElement("p"), { textContent }));
remember();
show();
if (presses.length === 0) element("intro").showModal();
else keepScreenOn();
