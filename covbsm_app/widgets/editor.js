// The browser's half of editor.py: the tools, which turn clicks and drags into edits.
const REACH_PX = 9;
const OUTLINE = "Double-click the last one. Backspace takes one back; Esc cancels.";
// Each tool's name, what it takes (a box, a wall or points) and its hint.
const TOOLS = {
  move: ["Move", "", "Drag to move the view, or choose a tool. Ctrl and the wheel zoom."],
  erase: ["Erase", "box wall", "Click a wall, or drag a box to erase all that is in it."],
  draw: ["Draw", "points", "Click each corner of a wall. Double-click or press Esc to stop."],
  set_material: ["Material", "box wall", "Click a wall or drag a box, to give it this material."],
  set_scale: ["Scale", "points", "Click both ends of a length that you know, then type it."],
  crop: ["Crop", "box", "Drag a box around the view to keep."],
  set_area: ["Area", "points", `Click the corners of the floor. ${OUTLINE}`],
  cut_area: ["Cut out", "points", `Click the corners of what is not floor. ${OUTLINE}`],
  add_floor: ["Stack", "box", "Drag a box around each floor, from the lowest up."],
};
// JupyterLab would otherwise take Esc and Ctrl+Z for the notebook.
const PAGE = `<div class="covbsm editor" tabindex="0" data-lm-suppress-shortcuts="true">
  <div class="row">
    <span class="row tools"></span>
    <button class="undo right" title="Ctrl+Z">Undo</button>
    <button class="redo" title="Ctrl+Shift+Z">Redo</button>
    <button class="out" title="Zoom out" aria-label="Zoom out">−</button>
    <button class="in" title="Zoom in" aria-label="Zoom in">+</button>
    <button class="fit" title="Show the whole plan">Fit</button>
  </div>
  <div class="row options">
    <span data-for="draw set_material"><select class="material" aria-label="Material"></select>
      <input class="loss" type="number" min="0" step="any" value="6" aria-label="Loss in dB">
    </span>
    <span data-for="set_scale">
      <input class="metres" type="number" min="0" step="any" aria-label="Distance in metres"> m
      <button class="rescale">Set the scale</button>
    </span>
    <button class="infer" data-for="set_area cut_area">Infer from the walls</button>
    <label data-for="draw set_scale set_area cut_area">
      <input class="snap" type="checkbox" checked> snap</label>
    <span class="hint"></span>
  </div>
  <svg></svg>
  <div class="row">
    <b class="status" role="status"></b><span class="unsaved">Not saved.</span>
    <span class="working">Waiting for the kernel…</span>
    <span class="readout right"></span>
  </div>
  <div><span class="refusal" role="alert"></span><span class="message"></span>&nbsp;</div>
  <div class="stalled" role="alert"></div>
  <div class="row key"></div>
  <div class="row">
    <label class="original">Original drawing
      <input type="range" min="0" max="1" step="0.05" value="0.35"></label>
    <label class="straighten"><input type="checkbox"> straighten the view</label>
    <input class="file right" type="text" size="26" aria-label="File name">
    <button class="save" title="Ctrl+S">Save</button><button class="replace" hidden>Replace that file</button>
  </div>
  <div class="doubts"></div>
  <div class="guessed"><span></span><button class="confirm">The walls are right</button></div>
</div>`;

const pathOf = (lines) => lines.map((line) => (line.length ? `M${line.join("L")}` : "")).join("");

// What the kernel has not answered stays in the browser's storage, which outlives the page.
// An editor that no notebook shows has no key, and a browser may refuse to store anything.
function recall(key) {
  try {
    return JSON.parse(localStorage.getItem(key)) ?? {};
  } catch {
    return {};
  }
}
function remember(key, work) {
  try {
    if (!work.edits.length && !work.chain.length) localStorage.removeItem(key);
    else if (key) localStorage.setItem(key, JSON.stringify(work));
    return Boolean(key);
  } catch {
    return false;
  }
}

const frameOf = ({ top_left, per_metre, scale }) => ({ top_left, per_metre, scale });
// A point of one frame, at the same place on the drawing in another.
function reframed(point, from, to) {
  return point.map((value, axis) => {
    const sign = axis ? -1 : 1;
    const metres = ((from.top_left[axis] + (sign * value) / from.per_metre) * to.scale) / from.scale;
    return sign * (metres - to.top_left[axis]) * to.per_metre;
  });
}

function render({ model, el }) {
  el.innerHTML = PAGE;
  const find = (selector) => el.querySelector(selector);
  const [root, svg] = [find(".covbsm"), find("svg")];
  const canvas = new Canvas(svg);
  const area = add(canvas.over, "path", { class: "area" });
  const layers = add(canvas.over, "g", { class: "walls" });
  const floors = add(canvas.over, "g", { class: "floors" });
  const [sent, picked, sketch, mark] = ["sent", "picked", "sketch", "mark"].map((name) =>
    add(canvas.over, "path", { class: name }),
  );
  const kernel = new Kernel(model, root, draw);
  let [scene, state, tool, walls, chain, pointer] = [null, null, "move", [], [], null];
  const earlier = recall(model.get("scene").key);
  let unanswered = [];
  const takes = (what) => TOOLS[tool][1].includes(what);
  const reach = () => REACH_PX * canvas.unit;

  function send(action, values = {}) {
    const id = Math.random().toString(36).slice(2);
    submit({ action, id, frame: frameOf(scene), ...values });
  }
  function submit(edit) {
    unanswered.push(edit);
    drawSent();
    kernel.send(edit);
  }
  function keep() {
    const work = { edits: unanswered, chain, tool, frame: frameOf(scene) };
    const fate = remember(scene.key, work) ? "is kept in this browser" : "is lost if you reload";
    const saving = unanswered.some(({ action }) => action === "save") ? "Not saved yet. " : "";
    find(".stalled").textContent =
      `${saving}The kernel does not answer. What you did since ${fate}. If a cell is running, ` +
      "wait for it. If the kernel was restarted, run this cell again.";
  }
  const material = () => find(".material").value || `${find(".loss").value} dB`;
  const fileName = () => find(".file").value.trim();
  const sendPlaces = (places) => send(tool, { places, material: material() });

  function draw() {
    state = model.get("state");
    if (scene?.number !== model.get("scene").number) drawScene();
    unanswered = unanswered.filter(({ id }) => !state.answered.includes(id));
    floors.replaceChildren();
    state.floors.forEach((ring, below) => {
      add(floors, "path", { d: pathOf([ring]) });
      const [x, y] = [0, 1].map((axis) => ring.slice(1).reduce((sum, at) => sum + at[axis], 0));
      const middle = [x, y].map((sum) => sum / (ring.length - 1));
      const anchor = add(floors, "g", { transform: `translate(${middle})` });
      add(anchor, "text").textContent = `Level ${below + 1}`;
    });
    find(".guessed").hidden = !state.guessed;
    find(".guessed span").textContent =
      `Walls were taken for ${state.guessed}, which is a guess. Correct them, or confirm it.`;
    area.setAttribute("d", pathOf(state.area));
    layers.replaceChildren();
    find(".key").replaceChildren();
    for (const { name, colour, width, air, ends } of state.walls) {
      const style = `stroke: ${colour}; stroke-width: ${width}`;
      add(layers, "path", { d: pathOf(ends), style, class: air ? "air" : "" });
      addToKey(name, `border-top: ${width}px ${air ? "dotted" : "solid"} ${colour}`);
    }
    addToKey("area", "height: .8em; background: #f0e44238; border: 1px solid #b8a800");
    walls = state.walls.flatMap(({ ends }) => ends);
    for (const name of ["status", "refusal"]) find(`.${name}`).textContent = state[name];
    find(".message").textContent = state.refusal ? "" : state.message;
    find(".unsaved").hidden = !state.unsaved;
    find(".undo").disabled = !state.can_undo;
    find(".redo").disabled = !state.can_redo;
    find(".replace").hidden = state.existing !== fileName();
    find(".doubts").replaceChildren();
    for (const doubt of state.doubts) {
      const row = add(find(".doubts"), "div");
      row.textContent = doubt;
      const button = add(row, "button", { title: "Take this warning off the plan's reports" });
      button.textContent = "I have dealt with this";
      button.onclick = () => send("settle", { doubt });
    }
    drawSent();
    drawSketch();
  }
  function addToKey(name, style) {
    const entry = add(find(".key"), "span");
    add(entry, "i", { style });
    entry.append(name);
  }

  function drawScene() {
    if (!scene) {
      const { materials, material, file } = model.get("scene");
      for (const name of materials) find(".material").add(new Option(name, name));
      find(".material").add(new Option("a loss in dB:", ""));
      [find(".material").value, find(".file").value] = [material, file];
    }
    const before = scene;
    scene = model.get("scene");
    chain = tool === "set_scale" ? [] : chain.map((point) => reframed(point, before, scene));
    canvas.show(scene);
    find(".original").hidden = !scene.backdrop;
    find(".straighten").hidden = Math.abs(scene.degrees) < 1;
    straighten();
  }
  const straighten = () => canvas.fit(find(".straighten input").checked ? -scene.degrees : 0);

  // Edits that the kernel has yet to answer are dashed.
  function drawSent() {
    const lines = unanswered.map(({ places = [], frame }) => {
      const corners = places.map((point) => reframed(point, frame, scene));
      return corners.length > 2 ? [...corners, corners[0]] : corners;
    });
    sent.setAttribute("d", pathOf(lines));
    keep();
  }

  function snapped(place) {
    if (!find(".snap").checked) return { point: place };
    const turn = (scene.degrees * Math.PI) / 180;
    const corners = tool === "set_scale" ? [] : chain;
    return snap(place, walls, corners, [Math.cos(turn), Math.sin(turn)], reach());
  }

  // What a click would do: the wall that it would pick, or the line that it would add.
  function drawSketch() {
    const isMeasured = tool === "set_scale" && chain.length === 2;
    const next = pointer && takes("points") && !isMeasured ? snapped(pointer) : null;
    const line = next ? [...chain, next.point] : chain;
    const wall = pointer && takes("wall") && wallsNear(walls, pointer, reach())[0]?.wall;
    picked.setAttribute("d", wall ? pathOf([wall]) : "");
    sketch.setAttribute("d", pathOf([tool === "draw" ? line.slice(-1 - Boolean(next)) : line]));
    sketch.classList.toggle("filled", tool.endsWith("area"));
    const marks = [...(tool === "draw" ? [] : chain), ...(next?.to ? [next.point] : [])];
    mark.setAttribute("d", marks.map((point) => `M${point}h.0001`).join(""));
    const metres = (units) => (units / scene.per_metre).toFixed(2);
    const words = line.length > 1 ? [`${metres(distance(...line.slice(-2)))} m long`] : [];
    if (next?.to) words.push(`snaps to ${next.to}`);
    if (pointer) {
      const [x, y] = along(scene.top_left, [pointer[0], -pointer[1]], 1 / scene.per_metre);
      words.push(`x ${x.toFixed(2)}, y ${y.toFixed(2)} m`);
    }
    find(".readout").textContent = words.join(" · ");
    find(".rescale").disabled = find(".metres").disabled = !isMeasured;
  }

  function choose(name) {
    root.dataset.tool = tool = name;
    for (const button of find(".tools").children) button.ariaPressed = button.value === name;
    for (const option of el.querySelectorAll("[data-for]")) {
      option.hidden = !option.dataset.for.split(" ").includes(name);
    }
    find(".loss").hidden = Boolean(find(".material").value);
    find(".hint").textContent = TOOLS[name][2] + (takes("box") ? " Shift and a drag pan." : "");
    setChain([]);
  }
  function setChain(points) {
    chain = points;
    keep();
    drawSketch();
  }
  function finish() {
    if (tool.endsWith("area") && chain.length) sendPlaces(chain);
    if (tool !== "set_scale") setChain([]);
  }

  canvas.onpress = (down) => {
    if (!takes("box")) return null;
    let corners;
    return {
      // The box is upright on the screen, and so askew on a plan that was straightened.
      move(_place, now) {
        const pairs = [[down, down], [now, down], [now, now], [down, now]];
        corners = pairs.map(([x, y]) => canvas.placeOf({ clientX: x.clientX, clientY: y.clientY }));
        picked.setAttribute("d", "");
        sketch.setAttribute("d", `${pathOf([corners])}Z`);
        sketch.classList.add("filled");
      },
      end(isReleased) {
        if (isReleased) sendPlaces(corners);
        drawSketch();
      },
    };
  };
  let lastClick = { time: -Infinity };
  canvas.onclick = (place) => {
    // The second click of a double click must not erase another wall, or start another line.
    const { time, at } = lastClick;
    lastClick = { time: performance.now(), at: place };
    if (lastClick.time - time < 500 && distance(place, at) < reach() / 2) return finish();
    if (takes("wall")) return sendPlaces([wallsNear(walls, place, reach())[0]?.point ?? place]);
    if (!takes("points")) return;
    if (tool === "set_scale") {
      setChain([...(chain.length === 1 ? chain : []), snapped(place).point]);
      return chain.length === 2 && find(".metres").focus({ preventScroll: true });
    }
    const { point } = snapped(place);
    const isAt = (corner) => corner && distance(point, corner) < reach() / 2;
    if (isAt(chain.at(-1))) return finish();
    if (tool === "draw" && chain.length) sendPlaces([chain.at(-1), point]);
    if (isAt(chain[0])) finish();
    else setChain([...chain, point]);
  };
  svg.addEventListener("pointermove", (event) => {
    pointer = canvas.placeOf(event);
    if (!event.buttons) drawSketch();
  });
  svg.onpointerleave = () => ((pointer = null), drawSketch());
  svg.ondblclick = (event) => event.stopPropagation();

  function travel(action) {
    setChain([]);
    send(action);
    // A button that becomes disabled would take the keys with it.
    root.focus({ preventScroll: true });
  }
  function rescale() {
    send("set_scale", { places: chain, metres: find(".metres").valueAsNumber });
    root.focus({ preventScroll: true });
  }
  const save = (overwrite) => send("save", { file: fileName(), overwrite });
  root.onkeydown = (event) => {
    const { target, ctrlKey, metaKey, shiftKey } = event;
    const key = (ctrlKey || metaKey ? "ctrl+" : "") + event.key.toLowerCase();
    const isTyping = target.matches("[type=text], [type=number]");
    if (key === "escape") setChain([]);
    else if (key === "enter" && target === find(".metres")) rescale();
    else if (key === "ctrl+s" || (key === "enter" && target === find(".file"))) save(false);
    else if (isTyping) return;
    else if (key === "enter" && target === root) finish();
    else if (key === "backspace" && tool !== "draw") setChain(chain.slice(0, -1));
    else if (key === "ctrl+z") travel(shiftKey ? "redo" : "undo");
    else if (key === "ctrl+y") travel("redo");
    else return;
    event.preventDefault();
    event.stopPropagation();
  };
  // A click would otherwise leave the keys to the notebook, where "dd" deletes the cell.
  svg.onmousedown = (event) => {
    event.preventDefault();
    event.stopPropagation();
    root.focus({ preventScroll: true });
  };

  for (const [value, [name, , title]] of Object.entries(TOOLS)) {
    const button = add(find(".tools"), "button", { value, title });
    button.textContent = name;
    button.onclick = () => choose(value);
  }
  const buttons = {
    undo: () => travel("undo"),
    redo: () => travel("redo"),
    infer: () => travel("infer_area"),
    confirm: () => travel("confirm"),
    in: () => canvas.zoom(1 / 1.6),
    out: () => canvas.zoom(1.6),
    fit: () => canvas.fit(),
    save: () => save(false),
    replace: () => save(true),
    rescale,
  };
  for (const [name, action] of Object.entries(buttons)) find(`.${name}`).onclick = action;
  find(".material").onchange = ({ target }) => (find(".loss").hidden = Boolean(target.value));
  find(".file").oninput = () => (find(".replace").hidden = true);
  find(".original input").oninput = ({ target }) => svg.style.setProperty("--backdrop", target.value);
  find(".straighten input").onchange = straighten;
  draw();
  choose(earlier.tool ?? (walls.length ? "move" : "draw"));
  setChain((earlier.chain ?? []).map((point) => reframed(point, earlier.frame, scene)));
  for (const edit of earlier.edits ?? []) submit(edit);
  return () => (canvas.close(), kernel.close());
}

export default { render };
