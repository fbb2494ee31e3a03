// The stations on the map.

import {Card} from "./card.js";
import {icon} from "./chart.js";
import {$, all, control} from "./elements.js";
import {same} from "./plan.js";

/** @type {Record<string, Place>} */
const ARROWS = {ArrowUp: [1, 0], ArrowDown: [-1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1]};
const KM_A_DEGREE = 111.2;
const HOME_PIXELS = 6;

/** @param {L.LatLng} at */
const placed = ({lat, lng}) => ({lat: Number(lat.toFixed(6)), lon: Number(lng.toFixed(6))});
/** @param {Station} station */
const essence = ({lat, lon, units, turnout}) => [lat, lon, units.map(({vehicle, hours}) => `${vehicle} ${hours}`).sort(), turnout ?? null];
/** @param {Station[]} stations */
const byName = (stations) => new Map(stations.map((station) => [station.name, station]));
/** @param {string} name */
const plain = (name) => name.toLowerCase().replace(/[\s_]+/g, " ");

export class Stations {
  /** @type {string | null} */
  picked = null;
  /** @type {Station[]} */
  #changed = [];
  /** @type {Map<string, L.Marker>} */
  #markers = new Map();
  #dragging = false;

  /** @param {import("./chart.js").Chart} chart @param {Scene} scene @param {import("./workspace.js").Workspace} workspace */
  constructor(chart, {today, vehicles}, workspace) {
    this.chart = chart;
    this.workspace = workspace;
    this.today = byName(today);
    this.trails = L.layerGroup().addTo(chart.map);
    this.card = new Card(this, vehicles);
    $("station-choice").onchange = () => this.pick(control("station-choice").value || null);
    $("nudge").onclick = () => this.#markers.get(this.picked ?? "")?.getElement()?.focus();
    chart.map.on("moveend", () => this.#clearCard());
  }

  get all() {
    return byName([...this.today.values(), ...this.#changed]);
  }

  /** @param {Station[]} changed */
  show(changed) {
    this.#changed = changed;
    const stations = this.all;
    if (!stations.has(this.picked ?? "")) this.picked = null;
    for (const [name, marker] of this.#markers) {
      if (!stations.has(name)) this.#markers.delete(name) && marker.remove();
    }
    this.trails.clearLayers();
    for (const station of stations.values()) this.#draw(station);
    const names = [...stations.keys()].sort((one, other) => one.localeCompare(other, "en", {numeric: true}));
    $("station-choice").replaceChildren(new Option("Pick a station", ""), ...names.map((name) => new Option(name, name)));
    control("station-choice").value = this.picked ?? "";
    this.card.show(stations.get(this.picked ?? ""));
    this.#clearCard();
    this.chart.thinNames();
  }

  /** @param {string | null} name */
  pick(name) {
    this.picked = name;
    this.show(this.#changed);
    const station = this.all.get(name ?? "");
    if (station) this.chart.map.panInside([station.lat, station.lon], {padding: [40, 40]});
    this.workspace.findPlaces(station?.units.length ? name : null);
  }

  /** @param {L.LatLng} at */
  add(at) {
    let number = 1;
    while (this.isTaken(`New station ${number}`)) number++;
    this.picked = `New station ${number}`;
    this.workspace.change([...this.#changed, {name: this.picked, ...placed(at), units: [{vehicle: 0, hours: "all"}], turnout: null}]);
    $("nudge").click();
  }

  /** @param {string} name @param {Partial<Station>} parts @param {string | null} kind */
  edit(name, parts, kind = null) {
    const changed = this.#with(name, parts);
    if (name === this.picked) this.picked = parts.name ?? name;
    this.workspace.change(changed, kind);
  }

  /** @param {string} name @param {string} [own] A station that may have it. */
  isTaken(name, own) {
    return [...this.all.keys()].some((other) => other !== own && plain(other) === plain(name));
  }

  /**
   * The stations that differ from today's, once one has been edited. A new one with no units goes.
   * @param {string} name @param {Partial<Station>} parts
   */
  #with(name, parts) {
    const [before, usual] = [this.all.get(name), this.today.get(name)];
    if (!before) return this.#changed;
    const station = {...before, ...parts};
    const differs = usual ? !same(essence(station), essence(usual)) : station.units.length > 0;
    const known = this.#changed.some((other) => other.name === name);
    return [...this.#changed, ...(known ? [] : [station])].flatMap((other) =>
      other.name !== name ? [other] : differs ? [station] : []);
  }

  /** Puts the card on the side of the map where it does not cover its station. */
  #clearCard() {
    const station = this.all.get(this.picked ?? "");
    if (!station) return;
    const {x} = this.chart.map.latLngToContainerPoint([station.lat, station.lon]);
    $("station").classList.toggle("right", x < Math.min($("station").offsetWidth + 40, this.chart.map.getSize().x / 2));
  }

  /** @param {Station} station */
  #draw(station) {
    const usual = this.today.get(station.name);
    const marker = this.#markers.get(station.name) ?? this.#marker(station);
    const [at, count] = [L.latLng(station.lat, station.lon), station.units.length];
    const element = /** @type {HTMLElement} */ (marker.getElement());
    const isPicked = station.name === this.picked;
    if (!(this.#dragging && isPicked)) marker.setLatLng(at);
    marker.setZIndexOffset(isPicked ? 2000 : station === usual ? 0 : 1000);
    marker.dragging?.[count ? "enable" : "disable"]();
    const kinds = {today: station === usual, new: station !== usual && count > 0, closed: !count, picked: isPicked};
    for (const [kind, holds] of Object.entries(kinds)) element.classList.toggle(kind, holds);
    all("i", element)[0].textContent = String(count || "×");
    element.ariaLabel = `${station.name}, ${count ? `${count} unit${count > 1 ? "s" : ""}. Arrow keys move it` : "closed"}`;
    element.tabIndex = isPicked ? 0 : -1;
    if (usual && count && (usual.lat !== station.lat || usual.lon !== station.lon)) {
      const [home, style] = [L.latLng(usual.lat, usual.lon), {color: "#111", weight: 2, interactive: false}];
      L.polyline([home, at], style).addTo(this.trails);
      L.circleMarker(home, {...style, radius: 5, fillColor: "#fff", fillOpacity: 1}).addTo(this.trails);
    }
  }

  /** @param {Station} station */
  #marker({name, lat, lon}) {
    const map = this.chart.map;
    const marker = L.marker([lat, lon], {icon: icon("station", name), draggable: true}).addTo(map);
    // A station that is dropped by its old place goes back to it exactly.
    const dropped = () => {
      const [usual, pixel] = [this.today.get(name), map.latLngToLayerPoint(marker.getLatLng())];
      const home = usual && map.latLngToLayerPoint([usual.lat, usual.lon]).distanceTo(pixel) < HOME_PIXELS;
      return this.#with(name, home ? {lat: usual.lat, lon: usual.lon} : placed(marker.getLatLng()));
    };
    marker.on("click", () => this.pick(name));
    marker.on("dragstart", () => {
      if (this.picked !== name) this.workspace.findPlaces((this.picked = null));
      this.#dragging = true;
    });
    marker.on("drag", () => this.workspace.peek(dropped()));
    marker.on("dragend", () => {
      this.#dragging = false;
      this.workspace.change(dropped());
    });
    marker.getElement()?.addEventListener("keydown", (event) => {
      if (event.key === "Enter") this.pick(name);
      const [way, station] = [ARROWS[event.key], this.all.get(name)];
      if (!way || !station?.units.length) return;
      event.preventDefault();
      const step = (event.shiftKey ? 0.5 : 0.1) / KM_A_DEGREE;
      const to = L.latLng(station.lat + way[0] * step, station.lon + (way[1] * step) / Math.cos((station.lat * Math.PI) / 180));
      this.edit(name, placed(to), `nudge ${name}`);
      map.panInside(to, {padding: [40, 40]});
    });
    this.#markers.set(name, marker);
    return marker;
  }
}
