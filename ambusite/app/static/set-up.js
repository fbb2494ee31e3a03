// The page that sets up a study. The server reads the files again after each answer.

import {Chart, icon} from "./chart.js";
import {$, Task, answer, make, upload} from "./server.js";

const PICKS = ["keep", "measured"];

const valuesOf = (key) => $(key).nextElementSibling;
const chart = new Chart($("chart"));
const [dots, pins] = [L.layerGroup().addTo(chart.map), L.layerGroup().addTo(chart.map)];
const [looking, checking, finishing] = ["look", "check", "finish"].map((name) => new Task($(`${name}-status`)));
const all = (selector) => [...document.querySelectorAll(selector)];
const {answers, earlier} = await answer("begin");
let [byHand, framed, noting] = [null, "", Promise.resolve()];

function showFaults(faults) {
  for (const note of all("[id^=fault-]")) note.textContent = "";
  for (const field of all("[aria-invalid]")) field.ariaInvalid = null;
  for (const [name, text] of Object.entries(faults)) {
    const note = $(`fault-${name === "stations" && byHand ? "by-hand" : name}`) ?? $("fault-calls");
    note.textContent = text;
    const [field, fold] = [$(`column-${name}`) ?? $(name), note.closest("details")];
    if (field) field.ariaInvalid = true;
    if (fold) fold.open = true;
    note.scrollIntoView({block: "nearest"});
  }
}

function uncheck() {
  checking.cancel();
  $("checked").replaceChildren();
  $("step-question").hidden = true;
}

function look() {
  uncheck();
  return looking.run("look", answers, (seen) => {
    for (const [kind, names] of Object.entries(seen.files)) {
      $(`names-${kind}`).textContent = names.join(", ");
      document.querySelector(`[data-clear=${kind}]`).hidden = !names.length;
    }
    for (const key of PICKS) {
      $(key).replaceChildren(new Option("a column", ""), ...seen.headings.map((name) => new Option(name, name)));
      $(key).value = answers[key].column;
      $(`common-${key}`).textContent = seen.common[key] ?? "";
    }
    const [focused, unfolded] = [document.activeElement.id, $("other-columns")?.open];
    $("columns").innerHTML = seen.columns;
    if (unfolded && seen.columns) $("other-columns").open = true;
    if (focused.startsWith("column-")) $(focused)?.focus({preventScroll: true});
    const goesOn = seen.ready || "fit_shifts" in seen.faults;
    [$("step-columns").hidden, $("step-rest").hidden] = [!seen.columns, !goesOn];
    drawCalls(seen.calls);
    byHand = seen.ready && !seen.listed ? answers.stations ?? seen.stations : null;
    Object.assign($("station-notes"), {textContent: seen.station_notes, hidden: !seen.station_notes});
    drawStations(seen.listed ?? []);
    showFaults(seen.faults);
  }, "Reading the files");
}

function drawCalls(calls) {
  dots.clearLayers();
  const style = {renderer: chart.shades, radius: 2.5, stroke: false, fillColor: "#8856a7", fillOpacity: 0.45, interactive: false};
  for (const at of calls) L.circleMarker(at, style).addTo(dots);
  $("hint").hidden = calls.length > 0;
  if (!calls.length) return;
  // A few calls are always far off, and must not shrink the rest to a speck.
  const axes = [0, 1].map((axis) => calls.map((at) => at[axis]).sort((one, other) => one - other));
  const bounds = [0.005, 0.995].map((share) => axes.map((values) => values[Math.floor(share * values.length)]));
  if (framed !== (framed = String(bounds))) chart.frame(L.latLngBounds(bounds).pad(0.08));
}

function drawStations(listed = []) {
  pins.clearLayers();
  for (const at of listed) L.marker(at, {icon: icon("station today"), keyboard: false, interactive: false}).addTo(pins);
  $("listed").textContent = listed.length ? `The file has ${listed.length} stations, which are black on the map. They should lie among the calls.` : "";
  $("by-hand").hidden = !byHand;
  $("chart").classList.toggle("placing", Boolean(byHand));
  $("station-rows").replaceChildren(...(byHand ?? []).map(stationRow));
  chart.thinNames();
}

function stationRow(station, number) {
  const shown = () => icon("station today", station.name, station.units);
  const pin = L.marker([station.lat, station.lon], {icon: shown(), draggable: true, keyboard: false}).addTo(pins);
  pin.on("dragend", () => (Object.assign(station, placed(pin.getLatLng())), edited(), drawStations()));
  const limits = {name: {}, lat: {min: -90, max: 90, step: "any"}, lon: {min: -180, max: 180, step: "any"}, units: {min: 0}, unit_ids: {}};
  const cells = Object.entries(limits).map(([key, limit]) => {
    const type = "min" in limit ? "number" : "text";
    const ariaLabel = `${key.replace("_", " ")} of station ${number + 1}`;
    const input = make("input", {type, ...limit, value: station[key] ?? "", required: key !== "unit_ids", ariaLabel});
    input.onchange = () => {
      if (!input.reportValidity()) return;
      station[key] = type === "number" ? input.valueAsNumber : input.value;
      pin.setLatLng([station.lat, station.lon]).setIcon(shown());
      edited();
    };
    return input;
  });
  const onclick = () => (byHand.splice(number, 1), edited(), drawStations(), $("add-row").focus());
  const remove = make("button", {type: "button", className: "small", ariaLabel: `Remove ${station.name}`, onclick}, "×");
  return make("tr", {}, ...[...cells, remove].map((cell) => make("td", {}, cell)));
}

const placed = ({lat, lng}) => ({lat: Number(lat.toFixed(5)), lon: Number(lng.toFixed(5))});

// Keeps the answers on the server, in the order in which they were given.
function note() {
  const count = (more) => (document.body.dataset.unkept = Number(document.body.dataset.unkept ?? 0) + more);
  count(1);
  noting = noting.then(() => answer("note", answers)).then(() => count(-1), (error) => looking.fail(error));
}

function edited() {
  answers.stations = byHand;
  uncheck();
  note();
}

function addStation(latlng) {
  if (!byHand) return;
  let number = 1;
  while (byHand.some(({name}) => name === `Station ${number}`)) number++;
  byHand.push({name: `Station ${number}`, ...placed(latlng), units: 1});
  edited();
  drawStations();
}

async function give(kind, files) {
  looking.cancel();
  uncheck();
  looking.progress({label: "Copying"});
  try {
    await upload(kind, files);
  } catch (error) {
    await look();
    return showFaults({[kind]: error.message});
  }
  if (kind === "calls") answers.columns = {};
  look();
}

function readAnswers() {
  for (const field of all("[data-answer]")) answers[field.id] = field.value;
  for (const key of PICKS) {
    answers[key] = {column: $(key).value, values: valuesOf(key).value.split(",").map((value) => value.trim()).filter(Boolean)};
  }
  answers.fit_shifts = $("fit_shifts").checked;
  const asked = all("[data-question]").filter(({value}) => value !== "");
  answers.question = Object.fromEntries(asked.map(({id, type, value}) => [id, type === "number" ? Number(value) : value]));
}

function finish({faults = {}, done}) {
  if (done) location.reload();
  else showFaults(faults);
}

for (const field of all("[data-answer]")) field.value = answers[field.id];
for (const [key, value] of Object.entries(answers.question)) $(key).value = value;
for (const key of PICKS) valuesOf(key).value = answers[key].values.join(", ");
$("fit_shifts").checked = answers.fit_shifts;
$("more").open = Boolean(answers.crs || answers.date_order || answers.keep.column);
$("zones-list").append(...Intl.supportedValuesOf("timeZone").map((zone) => new Option(zone)));
$("earlier").hidden = !Object.keys(earlier).length;
for (const [folder, name] of Object.entries(earlier)) {
  const onclick = () => answer("resume", {folder}).then(finish, ({message}) => showFaults({earlier: message}));
  $("earlier-list").append(make("button", {type: "button", onclick}, name, " ", make("small", {}, folder)));
}
for (const button of all("[data-choose]")) {
  const input = $(`file-${button.id}`);
  button.onclick = () => input.click();
  input.onchange = () => (give(button.id, [...input.files]), (input.value = ""));
}
for (const button of all("[data-clear]")) button.onclick = () => give(button.dataset.clear, []);
document.addEventListener("change", ({target}) => {
  if (target.dataset.column) answers.columns[target.dataset.column] = target.value;
  else if (target.matches("[data-answer], [data-question], [data-rows] *, #fit_shifts")) readAnswers();
  else return;
  if (target.closest("#step-question")) note();
  else look();
});
chart.map.on("click", ({latlng}) => addStation(latlng));
$("add-row").onclick = () => addStation(chart.map.getCenter());
$("check").onclick = () => {
  uncheck();
  checking.run("check", answers, ({check, scenery, faults}) => {
    if (faults) return showFaults(faults);
    $("checked").innerHTML = check;
    $("step-question").hidden = false;
    $("checked").scrollIntoView({block: "nearest"});
    chart.show(scenery);
  }, "Reading the files");
};
$("finish").onclick = () => finishing.run("finish", answers, finish, "Writing the study file");
look();
