// Where a click lands in the editor: on a wall's end, on a wall, or at a right angle.
// A wall is [[x1, y1], [x2, y2]], and `reach` is how far a point may move.

const minus = (a, b) => [a[0] - b[0], a[1] - b[1]];
const along = (from, step, share) => [from[0] + share * step[0], from[1] + share * step[1]];
const dot = (a, b) => a[0] * b[0] + a[1] * b[1];
const cross = (a, b) => a[0] * b[1] - a[1] * b[0];
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

function nearest(points, place, reach) {
  let best = null;
  for (const point of points) {
    const away = distance(point, place);
    if (away <= reach) [best, reach] = [point, away];
  }
  return best;
}

// The walls within reach, nearest first, each with its nearest point.
function wallsNear(walls, place, reach) {
  const found = [];
  for (const wall of walls) {
    const step = minus(wall[1], wall[0]);
    const share = dot(minus(place, wall[0]), step) / dot(step, step) || 0;
    const point = along(wall[0], step, Math.min(Math.max(share, 0), 1));
    const away = distance(point, place);
    if (away <= reach) found.push({ wall, point, away });
  }
  return found.sort((a, b) => a.away - b.away);
}

// The nearest point that lies along one of the directions from `from`, or square to it.
function squarePoint(from, directions, place, reach) {
  for (const [x, y] of directions) {
    const steps = [[x, y], [-y, x]];
    const feet = steps.map((s) => along(from, s, dot(minus(place, from), s) / dot(s, s)));
    const point = nearest(feet, place, reach);
    if (point) return point;
  }
  return null;
}

// `chain` is the corners so far, and `direction` the one in which most of the walls run.
function snap(place, walls, chain, direction, reach) {
  const near = wallsNear(walls, place, reach);
  const end = nearest([...chain, ...near.flatMap(({ wall }) => wall)], place, reach);
  if (end) return { point: end, to: "a corner" };
  const from = chain.at(-1);
  let square = null;
  if (from) {
    const beside = wallsNear(walls, from, reach / 10).map(({ wall }) => minus(wall[1], wall[0]));
    const before = chain.length > 1 ? [minus(from, chain.at(-2))] : [];
    square = squarePoint(from, [direction, ...before, ...beside.slice(0, 1)], place, reach);
  }
  if (!near.length) return square ? { point: square, to: "a right angle" } : { point: place };
  const [{ wall, point }] = near;
  if (square) {
    const [step, ray] = [minus(wall[1], wall[0]), minus(square, from)];
    const share = cross(minus(from, wall[0]), ray) / cross(step, ray);
    const meeting = along(wall[0], step, share);
    if (share >= 0 && share <= 1 && distance(meeting, place) <= 1.5 * reach) {
      return { point: meeting, to: "a wall, at a right angle" };
    }
  }
  return { point, to: "a wall" };
}
