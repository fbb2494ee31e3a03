// The page of a study: each change to the plan on screen brings its figures and its map.

import {Chart, icon} from "./chart.js";
import {connectDrafts} from "./drafts.js";
import {$, all, connectUndo, control, dialog, fill, isHalfTyped, say} from "./elements.js";
import {Plan} from "./plan.js";
import {Task, answer, connectLinks, context, pageAddress, reason} from "./server.js";
import {Shading} from "./shading.js";
import {Stations} from "./stations.js";

const CARD_REM = 21;
const WATCH_MS = 3000;
const ADD_SCENARIO = "\n";

export class Workspace {
  /** @type {string | null} */
  #setting = null;
  /** @type {Station[] | null} */
  #peeked = null;
  #peeking = false;

  /** @param {Scene} scene @param {Kept} kept */
  constructor(scene, kept) {
    this.scene = scene;
    this.chart = new Chart($("chart"), CARD_REM);
    this.chart.show(scene.scenery);
    this.shading = new Shading(this.chart);
    this.stations = new Stations(this.chart, scene, this);
    this.pins = {places: L.layerGroup().addTo(this.chart.map), suggestions: L.layerGroup().addTo(this.chart.map)};
    this.figures = new Task($("figures-status"));
    this.places = new Task($("places-status"));
    this.suggestion = new Task($("suggestion-status"));
    this.#connect();
    connectDrafts(this);
    this.plan = this.#planOf(kept);
    this.open(kept);
  }

  /** @param {Kept} kept */
  open(kept) {
    this.plan = this.#planOf(kept);
    this.notify(kept.lost?.length ? `The study has changed since this plan was made. ${kept.lost.join(" ")}` : "");
    this.#showName();
    this.#refresh();
  }

  /** @param {string} name @param {Partial<Step>} step */
  start(name, step) {
    this.open({name, steps: [{...this.plan.step, ...step}]});
    this.plan.keep();
  }

  /** @param {Station[]} stations @param {string | null} kind */
  change(stations, kind = null) {
    this.plan.change({stations}, kind);
  }

  /** @param {string} text */
  notify(text) {
    say("notice", text);
  }

  /**
   * First figures for a station that is still under the pointer: one request at a time, the latest.
   * @param {Station[]} stations
   */
  async peek(stations) {
    this.#peeked = stations;
    if (this.#peeking || !this.#setting) return;
    this.#peeking = true;
    this.places.cancel();
    this.#endSuggestion();
    $("figures").dataset.share = "";
    while (this.#peeked) {
      const step = {...this.plan.step, stations: this.#peeked};
      this.#peeked = null;
      await this.figures.run("figures", {step}, (message) => (this.#show(message), false));
    }
    this.#peeking = false;
  }

  /** @param {string | null} station */
  findPlaces(station) {
    this.places.cancel();
    this.#offer("places", null);
    this.shading.setPlaces(null);
    if (!station) return;
    this.places.run("places", {step: this.plan.step, station}, (message) => {
      if (message.shading) this.shading.setPlaces(message.shading);
      else this.#offer("places", message);
    }, "Trying other places");
  }

  /** @param {Kept} kept @returns {Plan} */
  #planOf(kept) {
    const plan = new Plan(kept, this.scene, {
      changed: () => plan === this.plan && this.#refresh(),
      failed: (error) => this.notify(`The last change to "${plan.name}" is not kept. ${reason(error)}`),
      kept: (parted) => {
        if (plan !== this.plan) return;
        this.#showName();
        if (parted) this.notify(`Another tab changed this plan, so yours goes on as "${plan.name}". Both are kept.`);
      },
    });
    return plan;
  }

  async #refresh() {
    const {plan} = this;
    const {step} = plan;
    this.#peeked = null;
    $("figures").dataset.share = "";
    const working = this.#evaluate(step);
    this.findPlaces(null);
    this.#endSuggestion();
    this.stations.show(step.stations);
    [control("undo").disabled, control("redo").disabled] = [plan.at === 0, plan.at === plan.steps.length - 1];
    [control("scenario").value, control("posting").value] = [step.scenario ?? "", step.posting ?? ""];
    await working;
    const fault = $("figures-status").querySelector(".fault")?.textContent;
    if (!fault || step !== this.plan.step) return;
    $("figures").replaceChildren();
    this.shading.setLayers({});
    if (fault.includes(`"${this.stations.picked}"`)) $("station-fault").textContent = fault;
  }

  /** @param {Step} step */
  async #evaluate(step) {
    const setting = JSON.stringify([step.scenario, step.posting]);
    if (setting !== this.#setting) {
      this.#setting = null;
      /** @param {Message} message */
      const drawn = ({squares, closures}) => (this.shading.setSquares(squares), this.chart.close(closures));
      if (!(await this.figures.run("cells", {step}, drawn, "Simulating today's plan"))) return;
      this.#setting = setting;
    }
    await this.figures.run("figures", {step}, (message) => this.#show(message));
  }

  /** @param {Message} message */
  #show({figures, share, shadings}) {
    if (shadings) return this.shading.setLayers(shadings);
    $("figures").innerHTML = figures;
    $("figures").dataset.share = share;
    if (share === 1) $("spoken").textContent = $("effect").textContent;
  }

  /**
   * Lists some changes that can be tried, with a numbered pin for each new site.
   * @param {"places" | "suggestions"} kind @param {Message | null} message
   */
  #offer(kind, message) {
    $(kind).innerHTML = message?.html ?? "";
    this.pins[kind].clearLayers();
    all("[data-option]", $(kind)).forEach((button, number) => {
      const {stations, to} = message?.options[number] ?? {};
      const take = (button.onclick = () => (this.change(stations), $("undo").focus()));
      const options = {icon: icon("option", "", String(number + 1)), keyboard: false, zIndexOffset: 3000};
      if (to) L.marker(to, options).on("click", take).addTo(this.pins[kind]);
    });
  }

  async #suggest() {
    this.stations.pick(null);
    this.#offer("suggestions", null);
    $("suggestion").hidden = false;
    $("suggestion").scrollIntoView({block: "nearest"});
    $("end-suggestion").textContent = "Cancel";
    $("end-suggestion").focus();
    await this.suggestion.run("suggest", {step: this.plan.step}, (message) => this.#offer("suggestions", message), "Searching");
    if (!this.suggestion.running) $("end-suggestion").textContent = "Close";
  }

  #endSuggestion() {
    this.suggestion.cancel();
    this.#offer("suggestions", null);
    $("suggestion").hidden = true;
  }

  #showName() {
    const field = control("plan-name");
    if (field !== document.activeElement || !isHalfTyped(field)) fill(field, this.plan.name);
    history.replaceState(null, "", `#${this.plan.id ?? ""}`);
  }

  /** @param {boolean} on */
  #adding(on) {
    $("add").ariaPressed = String(on);
    $("hint").hidden = !on;
    $("chart").classList.toggle("placing", on);
  }

  /** Says so when the study on disk is no longer the one on screen. */
  async #watch() {
    if (document.hidden || !$("lost").hidden) return;
    const {revision, changed} = await answer("status").catch(() => ({revision: "", changed: []}));
    const what = changed.length ? `${changed.join(", ")} changed` : "The study has changed";
    $("changed").hidden = !$("lost").hidden || (revision === this.scene.revision && !changed.length);
    $("changed-text").textContent = `${what}, and this page still shows it as it was. Your plans will be carried over.`;
  }

  #connect() {
    const {scenarios, policies, why_no_posting: why} = this.scene;
    const choices = [["As things are", ""], ...scenarios.map((name) => [name, name]), ["Add or change one…", ADD_SCENARIO]];
    $("scenario").append(...choices.map(([text, value]) => new Option(text, value)));
    $("posting").append(...policies.map(([policy, text]) => new Option(text, policy ?? "")));
    Object.assign($("posting"), {disabled: Boolean(why), title: why ?? ""});
    $("posting").onchange = () => this.plan.change({posting: control("posting").value || null});
    $("scenario").onchange = () => {
      const {value} = control("scenario");
      if (value !== ADD_SCENARIO) return this.plan.change({scenario: value || null});
      control("scenario").value = this.plan.step.scenario ?? "";
      location.assign(`${pageAddress("set-up")}#fold-scenarios`);
    };
    $("plan-name").onchange = () => {
      const field = control("plan-name");
      fill(field, field.value.trim() || this.plan.name);
      this.plan.rename(field.value);
    };
    $("undo").onclick = () => this.plan.undo();
    $("redo").onclick = () => this.plan.redo();
    connectUndo({undo: () => this.plan.undo(), redo: () => this.plan.redo()});
    $("suggest").onclick = () => this.#suggest();
    $("end-suggestion").onclick = () => (this.#endSuggestion(), $("suggest").focus());
    $("add").onclick = ({detail: clicks}) =>
      clicks ? this.#adding(Boolean($("hint").hidden)) : this.stations.add(this.chart.map.getCenter());
    this.chart.map.on("click", ({latlng}) => {
      if ($("hint").hidden) return this.stations.pick(null);
      this.#adding(false);
      this.stations.add(latlng);
    });
    document.addEventListener("keydown", ({key}) => {
      if (key !== "Escape" || document.querySelector("dialog[open]")) return;
      this.#adding(false);
      this.stations.pick(null);
      this.#endSuggestion();
    });
    addEventListener("beforeunload", (event) => this.plan.unkept && event.preventDefault());
    $("refit").onclick = () => location.reload();
    setInterval(() => this.#watch(), WATCH_MS);
    addEventListener("focus", () => this.#watch());
  }
}

/** @param {Scene} scene */
async function show(scene) {
  context.set("revision", scene.revision);
  const plans = /** @type {Kept[]} */ ((await answer("plans")).plans);
  $("opening").remove();
  for (const part of all("[inert]")) part.inert = false;
  document.title = `${scene.name} · ambusite`;
  $("study-name").textContent = scene.name;
  $("question").textContent = $("question-text").title = `${scene.question}.`;
  $("about").innerHTML = scene.about;
  $("unapproved").hidden = !scene.unapproved;
  const kept = plans.find(({id}) => `#${id}` === location.hash) ?? plans.at(-1);
  const workspace = new Workspace(scene, kept ?? {name: "My plan", steps: [scene.step]});
  if (scene.refitted.length) {
    workspace.notify(`${scene.refitted.join(", ")} changed, so the model was fitted again. ${$("notice").textContent}`);
  }
  if (scene.unread) dialog("about").showModal();
}

connectLinks();
const opening = new Task($("opening-status"));
opening.run("scene", {}, (scene) => show(/** @type {Scene} */ (scene)).catch((error) => opening.fail(error)), "Reading the files");
