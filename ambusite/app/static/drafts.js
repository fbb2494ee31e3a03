// The dialogs: all the plans, comparing them, and their files and reports.

import {$, Task, answer, fileAddress, make, upload} from "./server.js";

const MOST_CHOSEN = 8;

// `workspace` has the `plan` on screen, and can `open` a kept plan or `start` a new one.
export function connectDrafts(workspace) {
  const [work, listing] = [new Task($("work-status")), new Task($("plans-status"))];
  const ticked = () => [...$("plan-list").querySelectorAll(":checked")].map((box) => box.value);
  const closer = $("work-dialog").querySelector("[data-close]");

  async function inDialog(title, action, plans, each = () => {}) {
    $("work-title").textContent = title;
    $("work").replaceChildren();
    closer.textContent = "Cancel";
    $("plans-dialog").close();
    $("work-dialog").showModal();
    try {
      await workspace.plan.kept();
      await work.run(action, {step: workspace.plan.step, plans: plans ?? [workspace.plan.id]}, (message) => {
        $("work").innerHTML = message.html;
        for (const link of $("work").querySelectorAll("[data-file]")) link.href = fileAddress(link.dataset.file);
        $("work").querySelector("a")?.focus();
        each(message);
      }, "Starting");
    } catch (error) {
      work.fail(error);
    }
    if (!work.running) closer.textContent = "Close";
  }

  async function failing(deed) {
    try {
      await deed();
    } catch (error) {
      listing.fail(error);
    }
  }

  function row(kept, isTicked) {
    const [isOpen, count] = [kept.id === workspace.plan.id, kept.steps[kept.at].stations.length];
    const box = make("input", {type: "checkbox", value: kept.id, checked: isTicked, onchange: enable});
    const button = (text, onclick) =>
      make("button", {type: "button", className: "small", ariaLabel: `${text} ${kept.name}`, disabled: isOpen, onclick}, text);
    const what = count ? `${count} station${count > 1 ? "s differ" : " differs"} from today` : "as today";
    return make("li", {className: "row"},
      make("label", {}, box, " ", make("b", {}, kept.name), " ", make("small", {}, what + (isOpen ? ", on screen" : ""))),
      button("Open", () => (workspace.open(kept), $("plans-dialog").close())),
      button("Delete", () => confirm(`Delete "${kept.name}"? Any file or report made from it stays.`) &&
        failing(async () => (await answer("remove", {id: kept.id, revision: kept.revision}), list()))));
  }

  function enable() {
    $("compare").disabled = $("report-all").disabled = !ticked().length || ticked().length > MOST_CHOSEN;
  }

  async function list() {
    await workspace.plan.kept();
    const {plans} = await answer("plans");
    const latest = plans.slice(-3);
    plans.sort((one, other) => one.name.localeCompare(other.name, "en", {numeric: true}));
    $("plan-list").replaceChildren(...plans.map((kept) => row(kept, latest.includes(kept))));
    enable();
  }

  function start(name, stations) {
    workspace.start(name, stations);
    $("plans-dialog").close();
  }

  for (const button of document.querySelectorAll("[data-close]")) {
    button.onclick = () => button.closest("dialog").close();
  }
  $("work-dialog").onclose = () => work.cancel();
  $("about-button").onclick = () => $("about-dialog").showModal();
  $("plans-button").onclick = () => (listing.cancel(), $("plans-dialog").showModal(), failing(list));
  $("save").onclick = () => inDialog("The plan as a stations file", "save");
  $("report").onclick = () => inDialog("The report", "report");
  $("report-all").onclick = () => inDialog("The report", "report", ticked());
  $("compare").onclick = () => inDialog("Side by side", "compare", ticked());
  $("answer").onclick = () =>
    inDialog("The answer to the study's question", "answer", [], ({stations}) => start("Recommended plan", stations));
  $("new-plan").onclick = () => start("My plan", []);
  $("copy-plan").onclick = () => start(workspace.plan.name, workspace.plan.step.stations);
  $("open-plan").onclick = () => $("plan-file").click();
  $("plan-file").onchange = ({target}) => failing(async () => {
    const [file] = target.files;
    target.value = "";
    await upload("plan", [file]);
    start(file.name.replace(/\.[^.]*$/, ""), (await answer("read_plan")).stations);
  });
}
