// The page that edits a study. The server keeps the draft and draws the form, so what is shown is
// what is used.

import {$, all, connectUndo, control, say, update} from "./elements.js";
import {Task, answer, connectLinks, pageAddress, reason, upload} from "./server.js";
import {SetUpMap} from "./set-up-map.js";

const looking = new Task($("look-status"));
const map = new SetUpMap(edit);
const form = $("form");
const seen = {revision: -1, drawn: ""};
let [queue, waiting, working] = [Promise.resolve(), 0, false];
let wanted = location.hash.slice(1);

const faults = () => all(".fault", form).filter((fault) => fault.textContent);

/** @param {Element | null | undefined} element @param {ScrollLogicalPosition} block */
function reveal(element, block) {
  element?.closest("details")?.toggleAttribute("open", true);
  element?.scrollIntoView({block});
}

/** @param {Message} message */
function show(message) {
  if (message.done) return location.assign(pageAddress("workspace"));
  if (message.chart) return map.show(message.chart, (seen.drawn = message.chart.drawn ?? seen.drawn));
  seen.revision = message.revision;
  update(form, message.form);
  form.inert = false;
  if (message.notice) say("notice", message.notice);
  $("study-name").textContent = message.saved ? `Change ${message.name || "the study"}` : "Set up a study";
  $("state").textContent = !message.changed ? "" : "Your changes are kept as a draft until you save.";
  control("undo").disabled = !message.can_undo;
  [$("discard").hidden, $("back").hidden] = [!(message.saved && message.changed), !message.saved];
  const {length} = faults();
  for (const fault of faults()) fault.closest("details")?.toggleAttribute("open", true);
  say("to-fault", length ? `Show ${length > 1 ? `the first of ${length} things` : "what is"} to be mended` : "");
  if (wanted) reveal($(wanted), "start");
}

/** Draws the form anew, after any work. @param {"show" | "fit" | "write"} action */
async function look(action = "show") {
  document.body.dataset.busy = "";
  const ended = await looking.run(action, seen, show, action === "show" ? "Reading the files" : "Starting");
  if (!looking.running && !waiting) delete document.body.dataset.busy;
  if (!looking.running) form.inert = false;
  return ended;
}

/**
 * Requests that change the draft go one at a time, in order. The form is drawn after the last.
 * @param {string} action @param {() => object | Promise<object>} request
 */
function change(action, request = () => ({}), entered = "") {
  [wanted, document.body.dataset.busy] = ["", ""];
  waiting++;
  looking.cancel();
  say("notice", "");
  queue = queue.then(async () => {
    try {
      const more = await request();
      const {revision, behind} = await answer(action, {...seen, ...more});
      seen.revision = revision;
      if (behind) say("notice", "The study was also changed in another tab. The page now shows both changes.");
    } catch (error) {
      say("notice", `${reason(error)} Your change${entered && ` to "${entered}"`} was not made, and the page now shows the study as it is.`);
    }
    if (!--waiting) look();
  });
}

/** @param {Edit[]} edits */
function edit(edits, entered = "") {
  // Rows are known by their numbers, so nothing more is taken until they have been drawn anew.
  if (edits.some(([key]) => typeof key.at(-1) === "number")) form.inert = true;
  change("edit", () => ({edits}), entered);
}

/** Fits the model once all edits are in. A second click meanwhile does nothing. @param {"fit" | "write"} action */
async function fit(action) {
  if (working) return;
  working = true;
  await queue;
  const ended = await look(action);
  working = false;
  if (ended) reveal(faults()[0] ?? (action === "fit" ? $("step-check") : null), faults().length ? "center" : "start");
  else if (!looking.running && !waiting) {
    say("notice", looking.status.textContent ?? "");
    look();
  }
}

/** @param {HTMLInputElement} field */
function entered(field) {
  const holder = /** @type {HTMLElement | null} */ (field.closest("[data-key], [data-rule]"));
  if (!holder) return;
  const key = JSON.parse(holder.dataset.key ?? holder.dataset.rule ?? "");
  if (field.type === "file") {
    const arriving = upload(field, "set-up");
    change("edit", async () => ({edits: [[key, await arriving]]}));
    looking.progress({label: "Copying"});
  } else if (holder.dataset.rule) edit([[[...key, field.value], []]]);
  else if (holder !== field) edit([[key, all(":checked", holder).map((box) => box.getAttribute("value"))]]);
  else if (field.type === "checkbox") edit([[key, "table" in field.dataset ? (field.checked ? {} : null) : field.checked]]);
  else {
    if (field.type === "text") field.defaultValue = field.value;
    edit([[key, field.value]], field.value);
  }
}

form.addEventListener("change", ({target}) => entered(/** @type {HTMLInputElement} */ (target)));
form.addEventListener("click", ({target}) => {
  const button = target instanceof Element && target.closest("button");
  if (!button) return;
  const {edits, choose, place} = button.dataset;
  if (edits) edit(JSON.parse(edits));
  else if (choose) $(choose).click();
  else if (place) map.place(button);
  else if (button.id === "check") fit("fit");
});
const undo = () => control("undo").disabled || change("take_back");
$("undo").onclick = undo;
connectUndo({undo});
$("discard").onclick = () => change("discard");
$("finish").onclick = () => fit("write");
$("to-fault").onclick = () => reveal(faults()[0], "center");
$("zones-list").append(...Intl.supportedValuesOf("timeZone").map((zone) => new Option(zone)));
addEventListener("beforeunload", (event) => waiting && event.preventDefault());
// Coming back from another tab or an editor, the page shows what was changed there.
document.addEventListener("visibilitychange", () => document.hidden || waiting || looking.running || look());
connectLinks();
look().then(() => {
  if (wanted === "step-check") fit("fit");
  wanted = "";
});
