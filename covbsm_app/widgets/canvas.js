// The browser's half of canvas.py: a drawing that zooms and pans, and the line to the kernel.
// live.js or editor.js is appended to this file.

function add(parent, tag, attributes = {}) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return parent.appendChild(node);
}

// Its layers are `under`, the original drawing with the rooms' names, and `over`. The owner may
// set `onpress`, which gives {move, end} to take over a drag or null to pan, and `onclick`.
class Canvas {
  onpress = () => null;
  onclick = () => {};
  box = [0, 0, 1, 1];

  constructor(svg) {
    this.svg = svg;
    this.world = add(svg, "g");
    [this.under, this.original, this.over] = [1, 2, 3].map(() => add(this.world, "g"));
    this.resizing = new ResizeObserver(() => this.frame());
    this.resizing.observe(svg);
    svg.onpointerdown = (event) => this.press(event);
    svg.onwheel = (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      this.zoom(Math.exp(event.deltaY / 400), this.placeOf(event, svg));
    };
  }

  show(scene) {
    this.hull = scene.hull;
    this.original.replaceChildren();
    if (scene.backdrop) add(this.original, "image", { class: "backdrop", ...scene.backdrop });
    for (const [name, place] of scene.rooms) {
      const anchor = add(this.original, "g", { transform: `translate(${place})` });
      add(anchor, "text", { class: "room" }).textContent = name;
    }
    this.fit();
  }

  // Turn the drawing by some degrees, clockwise, and show all of it.
  fit(degrees = this.degrees ?? 0) {
    this.degrees = degrees;
    this.world.setAttribute("transform", `rotate(${degrees})`);
    this.svg.style.setProperty("--upright", `${-degrees}deg`);
    const turn = new DOMMatrix().rotate(degrees);
    const corners = this.hull.map(([x, y]) => turn.transformPoint({ x, y }));
    const [[left, width], [top, height]] = ["x", "y"].map((axis) => {
      const values = corners.map((corner) => corner[axis]);
      return [Math.min(...values) - 15, Math.max(...values) - Math.min(...values) + 30];
    });
    this.frame([left, top, width, height]);
  }

  zoom(factor, [x, y] = [0, 1].map((axis) => this.box[axis] + this.box[axis + 2] / 2)) {
    const [left, top, width, height] = this.box;
    const longest = Math.max(width, height);
    const by = Math.min(Math.max(factor, 2 / longest), 10000 / longest);
    this.frame([x + (left - x) * by, y + (top - y) * by, width * by, height * by]);
  }

  // `unit` is a pixel of the screen, in the drawing's coordinates.
  frame(box = this.box) {
    this.box = box;
    this.svg.setAttribute("viewBox", box.join(" "));
    this.unit = 1 / (this.svg.getScreenCTM()?.a || 1);
    this.svg.style.setProperty("--unit", this.unit);
  }

  placeOf({ clientX, clientY }, within = this.world) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(within.getScreenCTM().inverse());
    return [x, y];
  }

  // The middle button and Shift always pan. A press that hardly moves is a click.
  press(down) {
    if (down.button > 1) return;
    const { svg } = this;
    const mustPan = down.button === 1 || down.shiftKey;
    if (mustPan) down.preventDefault();
    const [x, y] = this.placeOf(down, svg);
    const pan = (_place, event) => {
      const [[left, top, ...size], now] = [this.box, this.placeOf(event, svg)];
      this.frame([left + x - now[0], top + y - now[1], ...size]);
    };
    const drag = (!mustPan && this.onpress(down)) || { move: pan, end() {} };
    let moved = false;
    down.target.setPointerCapture(down.pointerId);
    svg.onpointermove = (event) => {
      moved ||= Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > 3;
      if (moved) drag.move(this.placeOf(event), event);
    };
    svg.onpointerup = svg.onpointercancel = (event) => {
      svg.onpointermove = svg.onpointerup = svg.onpointercancel = null;
      const isReleased = event.type === "pointerup";
      if (moved) drag.end(isReleased);
      else if (isReleased && !mustPan) this.onclick(this.placeOf(event));
    };
  }

  close() {
    this.resizing.disconnect();
  }
}

// One edit is under way at a time, and the others wait. `draw` is called after each reply.
class Kernel {
  waiting = [];

  constructor(model, root, draw) {
    Object.assign(this, { model, root });
    this.answered = () => (this.next(), draw());
    model.on("change:state", this.answered);
    this.next();
  }

  send(edit) {
    this.waiting.push(edit);
    if (!this.busy) this.next();
  }

  next() {
    this.busy = this.waiting.shift();
    this.root.setAttribute("aria-busy", Boolean(this.busy));
    try {
      if (this.busy) this.model.send(this.busy);
    } catch {
      // The kernel is gone. The view stays busy, and so says that nothing answers.
    }
  }

  close() {
    this.model.off("change:state", this.answered);
  }
}
