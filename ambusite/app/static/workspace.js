// The page of a study: each change to the plan on screen brings its figures and its map.

import {Chart, icon} from "./chart.js";
import {Plan} from "./plan.js";
import {$, Task, answer} from "./server.js";
import {Shading} from "./shading.js";
import {connectDrafts} from "./drafts.js";
import {Stations} from "./stations.js";

const CARD_REM = 21;

class Workspace {
  #setting = null;
  #peeked = null;
  #peeking = false;

  constructor(scene) {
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
  }

  open(kept) {
    const plan = (this.plan = new Plan(kept, this.scene.most_steps));
    const on = (type, react) => plan.addEventListener(type, ({detail}) => plan === this.plan && react(detail));
    on("change", () => this.#refresh());
    on("fault", (error) => this.#notify(`The last change is not kept. ${error.message}`));
    on("kept", ({parted}) => {
      this.#showName();
      if (parted) this.#notify(`Another tab changed this plan, so yours goes on as "${plan.name}". Both are kept.`);
    });
    this.#notify("");
    this.#showName();
    this.#refresh();
  }

  start(name, stations) {
    this.open({name, steps: [{...this.plan.step, stations}]});
    this.plan.keep();
  }

  change(stations, kind) {
    this.plan.change({stations}, kind);
  }

  // First figures for a station that is still under the pointer: one request at a time, the latest.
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

  async #refresh() {
    const {plan} = this;
    const {step} = plan;
    this.#peeked = null;
    $("figures").dataset.share = "";
    const working = this.#evaluate(step);
    this.findPlaces(null);
    this.#endSuggestion();
    this.stations.show(step.stations);
    [$("undo").disabled, $("redo").disabled] = [plan.at === 0, plan.at === plan.steps.length - 1];
    [$("scenario").value, $("posting").value] = [step.scenario ?? "", step.posting ?? ""];
    await working;
    const fault = $("figures-status").querySelector(".fault")?.textContent;
    if (!fault || step !== this.plan.step) return;
    $("figures").replaceChildren();
    this.shading.setLayers({});
    if (fault.includes(`"${this.stations.picked}"`)) $("station-fault").textContent = fault;
  }

  async #evaluate(step) {
    const setting = JSON.stringify([step.scenario, step.posting]);
    if (setting !== this.#setting) {
      this.#setting = null;
      const drawn = ({squares}) => this.shading.setSquares(squares);
      if (!(await this.figures.run("cells", {step}, drawn, "Simulating today's plan"))) return;
      this.#setting = setting;
    }
    await this.figures.run("figures", {step}, (message) => this.#show(message));
  }

  #show({figures, share, shadings}) {
    if (shadings) return this.shading.setLayers(shadings);
    $("figures").innerHTML = figures;
    $("figures").dataset.share = share;
    if (share === 1) $("spoken").textContent = $("effect").textContent;
  }

  // Lists some changes that can be tried, with a numbered pin for each new site.
  #offer(kind, message) {
    $(kind).innerHTML = message?.html ?? "";
    this.pins[kind].clearLayers();
    message?.options.forEach(({stations, to}, number) => {
      const take = () => (this.change(stations), $("undo").focus());
      $(kind).querySelector(`[data-option="${number}"]`).onclick = take;
      const options = {icon: icon("option", "", number + 1), keyboard: false, zIndexOffset: 3000};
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
    const show = (message) => this.#offer("suggestions", message);
    await this.suggestion.run("suggest", {step: this.plan.step}, show, "Searching");
    if (!this.suggestion.running) $("end-suggestion").textContent = "Close";
  }

  #endSuggestion() {
    this.suggestion.cancel();
    this.#offer("suggestions", null);
    $("suggestion").hidden = true;
  }

  #showName() {
    if (document.activeElement !== $("plan-name") || !this.plan.unkept) $("plan-name").value = this.plan.name;
    history.replaceState(null, "", `#${this.plan.id ?? ""}`);
  }

  #notify(text) {
    Object.assign($("notice"), {textContent: text, hidden: !text});
  }

  #adding(on) {
    $("add").ariaPressed = on;
    $("hint").hidden = !on;
    $("chart").classList.toggle("placing", on);
  }

  #connect() {
    const {scenarios, policies, why_no_posting: why} = this.scene;
    $("scenario").append(new Option("As things are", ""), ...scenarios.map((name) => new Option(name, name)));
    $("scenario-label").hidden = !scenarios.length;
    $("posting").append(...policies.map(([policy, text]) => new Option(text, policy ?? "")));
    Object.assign($("posting"), {disabled: Boolean(why), title: why ?? ""});
    for (const key of ["scenario", "posting"]) {
      $(key).onchange = ({target}) => this.plan.change({[key]: target.value || null});
    }
    $("plan-name").onchange = ({target}) => this.plan.rename(target.value);
    $("undo").onclick = () => this.plan.undo();
    $("redo").onclick = () => this.plan.redo();
    $("suggest").onclick = () => this.#suggest();
    $("end-suggestion").onclick = () => (this.#endSuggestion(), $("suggest").focus());
    $("add").onclick = ({detail: clicks}) =>
      clicks ? this.#adding($("hint").hidden) : this.stations.add(this.chart.map.getCenter());
    this.chart.map.on("click", ({latlng}) => {
      if ($("hint").hidden) return this.stations.pick(null);
      this.#adding(false);
      this.stations.add(latlng);
    });
    document.addEventListener("keydown", (event) => {
      if (document.querySelector("dialog[open]")) return;
      if (event.key === "Escape") this.#adding(false), this.stations.pick(null), this.#endSuggestion();
      if (!(event.ctrlKey || event.metaKey) || event.target.matches("input")) return;
      const deed = {z: event.shiftKey ? "redo" : "undo", y: "redo"}[event.key.toLowerCase()];
      if (deed) event.preventDefault(), this.plan[deed]();
    });
    addEventListener("beforeunload", (event) => this.plan.unkept && event.preventDefault());
  }
}

let scene;
if (await new Task($("opening-status")).run("scene", {}, (message) => (scene = message), "Reading the files")) {
  const {plans} = await answer("plans");
  $("opening").remove();
  for (const part of document.querySelectorAll("[inert]")) part.inert = false;
  document.title = `${scene.name} · ambusite`;
  $("study-name").textContent = scene.name;
  $("about").innerHTML = scene.about;
  const kept = plans.find(({id}) => `#${id}` === location.hash) ?? plans.at(-1);
  new Workspace(scene).open(kept ?? {name: "My plan", steps: [scene.step]});
  if (scene.unread) $("about-dialog").showModal();
}
