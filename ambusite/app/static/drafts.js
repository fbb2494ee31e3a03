// The dialogs: all the plans, comparing them, and their files and reports.

import {$, all, control, dialog, make} from "./elements.js";
import {Task, answer, connectLinks, upload} from "./server.js";

const MOST_CHOSEN = 8;

/** @param {Kept} kept */
const stepOf = (kept) => kept.steps[kept.at ?? 0];

/** @param {import("./workspace.js").Workspace} workspace */
export function connectDrafts(workspace) {
  const [work, listing] = [new Task($("work-status")), new Task($("plans-status"))];
  const [closer] = all("[data-close]", dialog("work"));
  const onScreen = () => ({name: workspace.plan.name, step: workspace.plan.step});
  /** The plans of the list as it shows them, by their boxes. @type {Map<HTMLInputElement, {name: string, step: Step}>} */
  const listed = new Map();
  const ticked = () => [...listed].filter(([box]) => box.checked).map(([, plan]) => plan);

  /**
   * @param {string} title @param {string} action @param {() => object | Promise<object>} request
   * @param {(message: Message) => void} each
   */
  async function inDialog(title, action, request, each = () => {}) {
    $("work-title").textContent = title;
    $("work").replaceChildren();
    closer.textContent = "Cancel";
    dialog("plans").close();
    dialog("work").showModal();
    work.progress({label: "Starting"});
    try {
      await workspace.plan.kept();
      const asked = {step: workspace.plan.step, ...(await request())};
      if (!dialog("work").open) return;
      await work.run(action, asked, (message) => {
        $("work").innerHTML = message.html;
        connectLinks($("work"));
        $("work").querySelector("a")?.focus();
        each(message);
      }, "Starting");
    } catch (error) {
      work.fail(error);
    }
    if (!work.running) closer.textContent = "Close";
  }

  /** @param {() => Promise<void>} deed */
  const failing = (deed) => deed().catch((error) => listing.fail(error));

  /** @param {Step} step */
  function described({stations: {length}, posting}) {
    const waiting = posting !== workspace.scene.step.posting && workspace.scene.policies.find(([policy]) => policy === posting);
    const parts = [length && `${length} station${length > 1 ? "s differ" : " differs"} from today`, waiting && `free units wait ${waiting[1]}`];
    return parts.filter(Boolean).join(", and ") || "as today";
  }

  /** @param {Kept} kept @param {boolean} checked */
  function row(kept, checked) {
    const isOpen = kept.id === workspace.plan.id;
    const shown = isOpen ? onScreen() : {name: kept.name, step: stepOf(kept)};
    const box = make("input", {type: "checkbox", checked, onchange: enable});
    listed.set(box, shown);
    /** @param {string} text @param {() => void} onclick */
    const button = (text, onclick) =>
      make("button", {type: "button", className: "small", ariaLabel: `${text} ${shown.name}`, disabled: isOpen, onclick}, text);
    const remove = async () => {
      if (!confirm(`Delete "${kept.name}"? Any file or report made from it stays.`)) return;
      await answer("remove", {id: kept.id, revision: kept.revision});
      await list();
    };
    return make("li", {className: "row"},
      make("label", {}, box, " ", make("b", {}, shown.name), " ", make("small", {}, described(shown.step) + (isOpen ? ", on screen" : "")),
        ...(isOpen ? [] : kept.lost ?? []).map((text) => make("span", {className: "lost"}, text))),
      button("Open", () => (workspace.open(kept), dialog("plans").close())),
      button("Delete", () => failing(remove)));
  }

  function enable() {
    control("compare").disabled = control("report-all").disabled = !ticked().length || ticked().length > MOST_CHOSEN;
  }

  async function list() {
    await workspace.plan.kept();
    const plans = /** @type {Kept[]} */ ((await answer("plans")).plans);
    if (!plans.some(({id}) => id === workspace.plan.id)) plans.push(workspace.plan); // Another tab deleted it.
    const latest = plans.slice(-3);
    plans.sort((one, other) => one.name.localeCompare(other.name, "en", {numeric: true}));
    listed.clear();
    $("plan-list").replaceChildren(...plans.map((kept) => row(kept, latest.includes(kept))));
    enable();
  }

  /** @param {string} name @param {Partial<Step>} step */
  function start(name, step) {
    workspace.start(name, step);
    dialog("plans").close();
  }

  for (const button of all("[data-close]")) button.onclick = () => button.closest("dialog")?.close();
  dialog("work").onclose = () => dialog("work").open || work.cancel();
  $("about-button").onclick = () => dialog("about").showModal();
  $("plans-button").onclick = () => {
    listing.cancel();
    listed.clear();
    $("plan-list").replaceChildren();
    enable();
    dialog("plans").showModal();
    failing(list);
  };
  $("files-button").onclick = () => inDialog("Files and reports", "made", () => ({}));
  $("save").onclick = () => inDialog("The plan as a stations file", "save", () => ({plans: [onScreen()]}));
  $("report").onclick = () => inDialog("The report", "report", () => ({plans: [onScreen()]}));
  $("report-all").onclick = () => inDialog("The report", "report", () => ({plans: ticked()}));
  $("compare").onclick = () => inDialog("Side by side", "compare", () => ({plans: ticked()}));
  $("answer").onclick = () => inDialog("The answer to the study's question", "answer", () => ({step: workspace.scene.step}), ({step, note}) => {
    if (!step) return;
    start("Recommended plan", step);
    workspace.notify(note);
  });
  const unchanged = () => ({stations: [], posting: workspace.scene.step.posting});
  $("new-plan").onclick = () => start("My plan", unchanged());
  $("copy-plan").onclick = () => start(workspace.plan.name, {});
  $("open-plan").onclick = () => $("plan-file").click();
  $("plan-file").onchange = () => failing(async () => {
    const name = control("plan-file").files?.[0].name.replace(/\.[^.]*$/, "") ?? "";
    const {stations} = await answer("read_plan", {batch: await upload(control("plan-file"))});
    start(name, {...unchanged(), stations});
  });
  $("follow-up").hidden = !workspace.scene.has_log;
  $("choose-later").onclick = () => $("later-file").click();
  $("later-file").onchange = () => inDialog("The follow-up", "follow_up", async () =>
    ({plan: onScreen(), since: control("since").value || null, batch: await upload(control("later-file"))}));
}
