// The browser's half of live.py: it draws the scene and the state, and sends edits.
function render({ model, el }) {
  const scene = model.get("scene");
  el.innerHTML = `<div class="covbsm live" tabindex="0" style="outline: none" data-lm-suppress-shortcuts>
    <label class="at-sites"><input type="checkbox"> only at sites</label>
    <label class="original"><input type="checkbox"> original drawing</label>
    <button class="undo">Undo</button> <button class="redo">Redo</button>
    <b class="status" role="status"></b>
    <div style="height: 1.5em; overflow: hidden; white-space: nowrap">
      <span class="unsaved" title="Saving the notebook does not keep the edits.">Not saved:
        run view.deployment.save("out")</span><span class="refusal"></span>
    </div><svg></svg>
    <div class="key">Beacons heard: </div>
    Drag a beacon to move it. Double-click a beacon to remove it, or the floor to add one.
    Ctrl and the wheel zoom; dragging the floor pans.</div>`;
  const find = (selector) => el.querySelector(selector);
  const svg = find("svg");
  const snap = find(".at-sites input");
  snap.checked = scene.sites.length > 0;
  find(".at-sites").hidden = !snap.checked;
  scene.colours.forEach((colour, count, all) => {
    const swatch = add(find(".key"), "span", { style: `background: ${colour}` });
    swatch.textContent = count + (count === all.length - 1 ? "+" : "");
  });
  const canvas = new Canvas(svg);
  const [x, y, width, height] = scene.cells;
  const image = add(canvas.under, "image", { class: "cells", x, y, width, height });
  canvas.show(scene);
  const original = find(".original input");
  find(".original").hidden = !scene.backdrop;
  original.checked = true;
  original.onchange = () => svg.style.setProperty("--backdrop", original.checked ? "" : 0);
  for (const [name, d] of Object.entries(scene.lines)) add(canvas.over, "path", { class: name, d });
  const sites = scene.sites.map((at) => `M${at}h.001`).join("");
  add(canvas.over, "path", { class: "sites", d: sites });
  const dots = add(canvas.over, "g");
  const groups = new Map();

  let drag = null;
  // A newer move replaces a waiting one. So a slow kernel shows fewer steps of a drag, and never
  // falls behind it.
  const kernel = new Kernel(model, find(".covbsm"), draw);
  function send(edit) {
    const last = kernel.waiting.at(-1);
    if (edit.drag && last?.drag === edit.drag) kernel.waiting.pop();
    kernel.send({ ...edit, snap: snap.checked });
  }

  function draw() {
    const state = model.get("state");
    image.setAttribute("href", state.image);
    find(".status").textContent = state.status;
    find(".refusal").textContent = state.refusal;
    find(".unsaved").hidden = !state.unsaved;
    for (const way of ["undo", "redo"]) find(`.${way}`).disabled = !state[way];
    const gone = new Set(groups.keys());
    state.beacons.forEach(([key, id, installed, place], row) => {
      if (!gone.delete(key)) {
        groups.set(key, add(dots, "g"));
        const look = { "data-key": key, class: installed ? "installed" : "", r: 9 };
        add(add(groups.get(key), "circle", look), "title");
        add(groups.get(key), "text");
      }
      const group = groups.get(key);
      group.querySelector("title").textContent = id;
      group.querySelector("text").textContent = row + 1;
      if (!(drag === key)) put(key, place);
    });
    for (const key of gone) {
      groups.get(key).remove();
      groups.delete(key);
    }
  }
  const put = (key, place) => groups.get(key)?.setAttribute("transform", `translate(${place})`);
  draw();

  const keyOf = ({ target }) => (target.dataset.key ? Number(target.dataset.key) : null);
  canvas.onpress = (event) => {
    const key = keyOf(event);
    if (key === null) return null;
    const isInstalled = event.target.classList.contains("installed");
    const gesture = event.timeStamp;
    return {
      move(place) {
        drag = key;
        if (!isInstalled) put(key, place);
        send({ key, place, drag: gesture });
      },
      end() {
        drag = null;
        if (!kernel.busy) draw();
      },
    };
  };
  svg.ondblclick = (event) => {
    event.stopPropagation();
    send(keyOf(event) === null ? { place: canvas.placeOf(event) } : { key: keyOf(event) });
  };
  for (const way of ["undo", "redo"]) find(`.${way}`).onclick = () => send({ history: way });
  find(".covbsm").onkeydown = (event) => {
    const way = { z: event.shiftKey ? "redo" : "undo", y: "redo" }[event.key.toLowerCase()];
    if (!way || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    event.stopPropagation();
    send({ history: way });
  };
  return () => (canvas.close(), kernel.close());
}

export default { render };
