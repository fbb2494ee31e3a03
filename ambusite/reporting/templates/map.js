const map = document.getElementById("map");
const whole = map.getAttribute("viewBox").split(" ").map(Number);
let view = [...whole];

const SIDES = [[0, -18, "middle"], [0, 18, "middle"], [13, 0, "start"], [-13, 0, "end"],
  [9, -14, "start"], [-9, -14, "end"], [9, 14, "start"], [-9, 14, "end"], [0, -32, "middle"], [0, 32, "middle"]];

// A station's name takes the first side that has room. A name that would still cover an earlier one,
// or a marker, waits until the map is zoomed in.
function hideCrowdedNames() {
  const pins = [...map.querySelectorAll(".new rect, .closed rect, .today circle")];
  const taken = pins.map((pin) => pin.getBoundingClientRect()).filter((box) => box.width);
  const stations = [...map.querySelectorAll(".today .name")];
  const place = (name, [x, y, anchor]) => {
    name.setAttribute("x", x);
    name.setAttribute("y", y);
    name.style.textAnchor = anchor;
  };
  // All names are measured before any is settled, so that the page is laid out once for each side.
  const sides = SIDES.map((side) => {
    stations.forEach((name) => place(name, side));
    return stations.map((name) => name.getBoundingClientRect());
  });
  const others = [...map.querySelectorAll(".place"), ...map.querySelectorAll(".street")];
  const names = [
    ...stations.map((name, n) => [name, sides.map((boxes) => boxes[n]), 0]),
    ...others.map((name) => [name, [name.getBoundingClientRect()], 14]),
  ];
  for (const [name, boxes, room] of names) {
    const free = (box) => !taken.some((other) => box.left < other.right && other.left < box.right && box.top < other.bottom && other.top < box.bottom);
    const side = boxes.findIndex(free), box = boxes[side];
    name.style.visibility = box ? "visible" : "hidden";
    if (!box) continue;
    if (!room) place(name, SIDES[side]);
    taken.push(new DOMRect(box.x - room, box.y - room, box.width + 2 * room, box.height + 2 * room));
  }
}

function kmPerPixel() {
  return Math.max(view[2] / map.clientWidth, view[3] / map.clientHeight);
}

function redraw() {
  map.setAttribute("viewBox", view.join(" "));
  map.classList.toggle("zoomed", view[2] < whole[2]);
  // Markers keep their size on screen, and are a little smaller on a phone.
  map.style.setProperty("--pixel", kmPerPixel() * (map.clientWidth < 500 ? 0.8 : 1));
  hideCrowdedNames();
  const perPixel = kmPerPixel() / (page.distance === "miles" ? 1.609344 : 1);
  const power = 10 ** Math.floor(Math.log10(140 * perPixel));
  const length = power * [5, 2, 1].find(step => step * power <= 140 * perPixel);
  const scale = document.getElementById("scale");
  scale.style.width = `${length / perPixel}px`;
  scale.textContent = `${Number(length.toPrecision(1))} ${page.distance === "miles" ? "mi" : "km"}`;
}

function zoom(factor, event) {
  const width = Math.max(view[2] * factor, 0.3);
  if (!factor || width >= whole[2] * 0.999) {
    view = [...whole];
  } else {
    const about = event
      ? new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse())
      : {x: view[0] + view[2] / 2, y: view[1] + view[3] / 2};
    const by = width / view[2];
    view = [about.x - (about.x - view[0]) * by, about.y - (about.y - view[1]) * by, width, view[3] * by];
  }
  redraw();
}

function showLayers() {
  const layer = document.querySelector("[data-show][aria-pressed=true]")?.dataset.show;
  const plan = document.getElementById("plan-choice").value;
  for (const part of document.querySelectorAll("[data-layer], [data-plan]")) {
    const wanted = (part.dataset.layer ?? layer) === layer && (part.dataset.plan ?? plan) === plan;
    part.classList.toggle("off", !wanted);
  }
  hideCrowdedNames();
}

const layerButtons = document.querySelectorAll("[data-show]");
for (const button of layerButtons) {
  button.onclick = () => {
    layerButtons.forEach(other => other.setAttribute("aria-pressed", other === button));
    showLayers();
  };
}
document.getElementById("plan-choice").onchange = showLayers;
for (const button of document.querySelectorAll("[data-zoom]")) {
  button.onclick = () => zoom(Number(button.dataset.zoom));
}
map.ondblclick = event => zoom(0.5, event);
// A plain wheel scrolls the page. With Ctrl, which a trackpad's pinch also sends, it zooms.
map.addEventListener("wheel", event => {
  if (!event.ctrlKey) return;
  event.preventDefault();
  zoom(Math.exp(Math.max(-0.4, Math.min(0.4, event.deltaY / 100))), event);
}, {passive: false});

let grip = null;
map.onpointerdown = event => {
  grip = event;
  map.setPointerCapture(event.pointerId);
};
map.onpointerup = map.onpointercancel = () => { grip = null; };
map.onpointermove = event => {
  if (grip?.pointerId !== event.pointerId) return;
  view[0] -= (event.clientX - grip.clientX) * kmPerPixel();
  view[1] -= (event.clientY - grip.clientY) * kmPerPixel();
  grip = event;
  redraw();
};
new ResizeObserver(redraw).observe(map.parentElement);
matchMedia("print").addEventListener("change", redraw);
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach(part => { part.open = true; }));
