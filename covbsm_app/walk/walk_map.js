// The map of walk.html. Positions are {x, y} in metres from the plan's `origin`, with y up.

const pairs = (flat) =>
  Array.from({ length: flat.length / 2 }, (_, n) => ({ x: flat[2 * n], y: flat[2 * n + 1] }));
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

// The first wall on the straight line from one point to another: how far it is, and how thick.
function firstWall(plan, from, to) {
  const dx = to.x - from.x, dy = to.y - from.y, w = plan.walls;
  let first = null;
  for (let n = 0; n < w.length; n += 4) {
    const ax = w[n] - from.x, ay = w[n + 1] - from.y, ex = w[n + 2] - w[n], ey = w[n + 3] - w[n + 1];
    const cross = dx * ey - dy * ex;
    const share = (ax * ey - ay * ex) / cross, onWall = (ax * dy - ay * dx) / cross;
    const metres = share * Math.hypot(dx, dy);
    if (share >= 0 && share <= 1 && onWall >= 0 && onWall <= 1 && !(first?.metres < metres))
      first = { metres, thickness: plan.thickness[n / 4] };
  }
  return first;
}

// How far a point is from the floor; 0 on it.
function beyondFloor(plan, point) {
  let isInside = false, nearest = Infinity;
  for (const ring of plan.area.map(pairs))
    ring.slice(1).forEach((b, n) => {
      const a = ring[n], dx = b.x - a.x, dy = b.y - a.y;
      if (a.y > point.y !== b.y > point.y && point.x < a.x + (dx * (point.y - a.y)) / dy) isInside = !isInside;
      const along = ((point.x - a.x) * dx + (point.y - a.y) * dy) / (dx * dx + dy * dy || 1);
      const share = Math.min(Math.max(along, 0), 1);
      nearest = Math.min(nearest, distance(point, { x: a.x + share * dx, y: a.y + share * dy }));
    });
  return isInside ? 0 : nearest;
}

class WalkMap {
  constructor(canvas, plan, onMove) {
    Object.assign(this, { canvas, plan, onMove, centre: { x: 0, y: 0 }, pxPerM: 20 });
    this.scene = { walked: [], ahead: [] };
    this.corners = plan.area.flatMap(pairs);
    this.floor = new Path2D();
    for (const ring of plan.area)
      pairs(ring).forEach((p, n) => this.floor[n ? "lineTo" : "moveTo"](p.x, p.y));
    this.wallsByThickness = new Map();
    plan.thickness.forEach((metres, n) => {
      if (!this.wallsByThickness.has(metres)) this.wallsByThickness.set(metres, new Path2D());
      const path = this.wallsByThickness.get(metres);
      path.moveTo(plan.walls[4 * n], plan.walls[4 * n + 1]);
      path.lineTo(plan.walls[4 * n + 2], plan.walls[4 * n + 3]);
    });
    if (plan.backdrop) {
      this.image = new Image();
      this.image.onload = () => this.draw();
      this.image.src = plan.backdrop.image;
    }
    this.followFingers();
  }

  // One finger drags the map, and two fingers or a mouse's wheel zoom it.
  followFingers() {
    const fingers = new Map(), canvas = this.canvas;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, { x: event.clientX, y: event.clientY });
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
    canvas.onpointermove = (event) => {
      const before = fingers.get(event.pointerId), now = { x: event.clientX, y: event.clientY };
      if (!before) return;
      const other = [...fingers.values()].find((finger) => finger !== before);
      fingers.set(event.pointerId, now);
      this.centre.x -= (now.x - before.x) / this.pxPerM / fingers.size;
      this.centre.y += (now.y - before.y) / this.pxPerM / fingers.size;
      this.zoom(other ? (distance(now, other) + 1) / (distance(before, other) + 1) : 1);
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY / 500));
    };
  }

  zoom(factor) {
    this.pxPerM = Math.min(Math.max(this.pxPerM * factor, 0.1), 200);
    this.onMove();
  }

  // Bring the points into view, with a margin in metres around them.
  fit(points, margin) {
    const [[left, right], [bottom, top]] = ["x", "y"].map((axis) =>
      [Math.min, Math.max].map((pick) => points.reduce((v, p) => pick(v, p[axis]), points[0][axis])));
    this.centre = { x: (left + right) / 2, y: (bottom + top) / 2 };
    const { clientWidth: width, clientHeight: height } = this.canvas;
    // On half a screen, there is room for little more than the points.
    const margins = 2 * margin * Math.min(height / 400, 1) ** 2;
    this.pxPerM = Math.min(
      (width - 24) / (right - left + margins),
      Math.max(height - 100, 0.6 * height, 50) / (top - bottom + margins));
  }

  // `scene` has `walked` and `ahead`, lists of legs; and may have `leg` and `target`.
  draw(scene = this.scene) {
    this.scene = scene;
    const { canvas, plan, pxPerM, centre } = this, pen = canvas.getContext("2d");
    const width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    const left = width / 2 - centre.x * pxPerM, bottom = height / 2 + centre.y * pxPerM;
    this.toScreen = (p) => ({ x: left + p.x * pxPerM, y: bottom - p.y * pxPerM });
    this.pen = pen;
    pen.scale(ratio, ratio);

    pen.save();
    pen.transform(pxPerM, 0, 0, -pxPerM, left, bottom);
    Object.assign(pen, { fillStyle: "#f5f3ee", strokeStyle: "#bbb", lineWidth: 1 / pxPerM });
    pen.fill(this.floor, "evenodd");
    pen.stroke(this.floor);
    if (this.image?.naturalWidth) {
      pen.save();
      pen.transform(...plan.backdrop.matrix);
      Object.assign(pen, { globalAlpha: 0.4, globalCompositeOperation: "multiply" });
      pen.drawImage(this.image, -0.5, -0.5);
      pen.restore();
    }
    pen.strokeStyle = "#333";
    for (const [metres, path] of this.wallsByThickness) {
      pen.lineWidth = Math.max(metres, Math.min(1.5 / pxPerM, 0.3));
      pen.stroke(path);
    }
    pen.restore();

    this.lines(scene.ahead, "#9cc7e0", 1.5);
    this.lines(scene.walked, "#009e73", 2);
    const written = [];
    pairs(plan.roomPlaces).forEach((place, n) => {
      const name = plan.rooms[n], { x, y } = this.toScreen(place), half = 3.5 * name.length;
      const isInView = x > -half && x < width + half && y > 0 && y < height + 30;
      if (isInView && !written.some((o) => Math.abs(o.x - x) < o.half + half && Math.abs(o.y - y) < 14)) {
        written.push({ x, y, half });
        this.text(name, { x, y: y - (pxPerM > 15 ? 26 : 0) }, "#555", "13px");
      }
    });
    if (scene.leg) this.arrow(...scene.leg);
    pairs(plan.beacons).forEach((place, n) => {
      this.circle(place, pxPerM > 3 ? 10 : 2, "#d55e00", "white", pxPerM > 3 ? 1.5 : 0.1);
      if (pxPerM > 3) this.text(n + 1, this.toScreen(place), "white", `bold ${n < 99 ? 12 : 9}px`, false);
    });
    if (scene.target) {
      if (pxPerM > 12 && !scene.target.isDoor) this.measure(scene.target);
      this.circle(scene.target, 13, "#0072b222", "#0072b2", 4);
      this.circle(scene.target, 2, "#0072b2", "#0072b2", 1);
    }
    this.scaleBar(height);
  }

  // How far the point is from the nearest wall, in each of the building's two directions.
  measure(point) {
    for (const turn of [0, Math.PI / 2]) {
      const angle = this.plan.direction + turn;
      const along = (m) => ({ x: point.x + m * Math.cos(angle), y: point.y + m * Math.sin(angle) });
      const gaps = [1, -1].flatMap((side) => {
        const wall = firstWall(this.plan, point, along(15 * side));
        return wall ? [side * Math.max(wall.metres - wall.thickness / 2, 0)] : [];
      });
      const [gap] = gaps.sort((a, b) => Math.abs(a) - Math.abs(b));
      if (!(Math.abs(gap) > 0.5)) continue;
      this.lines([[point, along(gap)]], "#1c1c1c", 1, [3, 3]);
      const label = along(Math.sign(gap) * Math.max(Math.abs(gap) / 2, 38 / this.pxPerM));
      this.text(`${Math.abs(gap).toFixed(1)} m`, this.toScreen(label), "#1c1c1c", "bold 13px");
    }
  }

  scaleBar(height) {
    const power = 10 ** Math.floor(Math.log10(100 / this.pxPerM));
    const metres = [5, 2, 1].map((n) => n * power).find((m) => m * this.pxPerM <= 100);
    this.pen.fillStyle = "#555";
    this.pen.fillRect(12, height - 12, metres * this.pxPerM, 3);
    this.text(`${metres} m`, { x: 12 + (metres * this.pxPerM) / 2, y: height - 22 }, "#555", "12px");
  }

  arrow(from, to) {
    const angle = Math.atan2(to.y - from.y, to.x - from.x);
    const tip = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 }, size = 11 / this.pxPerM;
    const barbs = [-0.55, 0.55].map((turn) =>
      [tip, { x: tip.x - size * Math.cos(angle + turn), y: tip.y - size * Math.sin(angle + turn) }]);
    this.lines([[from, to], ...barbs], "#0072b2", 4);
    this.circle(from, 6, "#009e73", "white", 2);
  }

  lines(legs, colour, width, dashes = []) {
    const pen = Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
    pen.setLineDash(dashes);
    pen.beginPath();
    for (const [from, to] of legs.map((leg) => leg.map(this.toScreen))) {
      pen.moveTo(from.x, from.y);
      pen.lineTo(to.x, to.y);
    }
    pen.stroke();
    pen.setLineDash([]);
  }

  circle(place, radius, fillStyle, strokeStyle, lineWidth) {
    const pen = Object.assign(this.pen, { fillStyle, strokeStyle, lineWidth });
    const { x, y } = this.toScreen(place);
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }

  text(text, { x, y }, fillStyle, size, hasRim = true) {
    const style = { fillStyle, strokeStyle: "white", lineWidth: 4, lineJoin: "round" };
    const font = { font: `${size} system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" };
    const pen = Object.assign(this.pen, style, font);
    if (hasRim) pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }
}

