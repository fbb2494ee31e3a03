// The stations on the map, and the card of the one that is picked.

import {icon} from "./chart.js";
import {same} from "./plan.js";
import {$, make} from "./server.js";

const ARROWS = {ArrowUp: [1, 0], ArrowDown: [-1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1]};
const KM_A_DEGREE = 111.2;
const HOME_PIXELS = 6;

const placed = ({lat, lng}) => ({lat: Number(lat.toFixed(6)), lon: Number(lng.toFixed(6))});
const sorted = (units) => units.map(({vehicle, hours}) => `${vehicle} ${hours}`).sort();
const essence = ({lat, lon, units, turnout}) => [lat, lon, sorted(units), turnout ?? null];

// `workspace` is told to `change` the stations, to `peek` at some, and to `findPlaces` for one.
export class Stations {
  picked = null;
  #changed = [];
  #markers = new Map();
  #dragging = false;

  constructor(chart, {today, vehicles}, workspace) {
    Object.assign(this, {chart, vehicles, workspace});
    this.today = new Map(today.map((spot) => [spot.name, spot]));
    this.trails = L.layerGroup().addTo(chart.map);
    $("station-choice").onchange = ({target}) => this.pick(target.value || null, {show: true});
    $("unpick").onclick = () => (this.pick(null), $("station-choice").focus());
    $("find-places").onclick = () => workspace.findPlaces(this.picked);
    $("nudge").onclick = () => this.#markers.get(this.picked).getElement().focus();
    $("restore").onclick = () => (this.#edit(this.today.get(this.picked)), $("close-station").focus());
    $("close-station").onclick = () => {
      const reopened = this.#spot.units.length ? [] : this.today.get(this.picked)?.units ?? [];
      this.#edit({units: reopened});
    };
    $("add-unit").onclick = () => {
      this.#edit({units: [...this.#spot.units, {vehicle: this.#spot.units.at(-1).vehicle, hours: "all"}]});
    };
    for (const axis of ["lat", "lon"]) {
      $(axis).onchange = ({target}) => target.reportValidity() && this.#edit({[axis]: target.valueAsNumber});
    }
    $("station-name").onchange = ({target}) => this.#rename(target.value.trim());
  }

  get all() {
    return new Map([...this.today, ...this.#changed.map((spot) => [spot.name, spot])]);
  }

  get #spot() {
    return this.all.get(this.picked);
  }

  show(changed) {
    this.#changed = changed;
    const all = this.all;
    if (!all.has(this.picked)) this.picked = null;
    for (const [name, marker] of this.#markers) {
      if (!all.has(name)) marker.remove(), this.#markers.delete(name);
    }
    this.trails.clearLayers();
    for (const spot of all.values()) this.#drawStation(spot);
    const names = [...all.keys()].sort((one, other) => one.localeCompare(other, "en", {numeric: true}));
    $("station-choice").replaceChildren(new Option("Pick a station", ""), ...names.map((name) => new Option(name, name)));
    $("station-choice").value = this.picked ?? "";
    this.#drawCard();
    this.chart.thinNames();
  }

  pick(name, {show = false} = {}) {
    this.picked = name;
    this.show(this.#changed);
    const spot = this.#spot;
    if (spot && show) {
      const clear = {paddingTopLeft: [$("station").offsetWidth + 50, 50], paddingBottomRight: [50, 50]};
      this.chart.map.panInside([spot.lat, spot.lon], clear);
    }
    this.workspace.findPlaces(spot?.units.length ? name : null);
  }

  add(latlng) {
    let number = 1;
    while (this.#isTaken(`New station ${number}`)) number++;
    this.picked = `New station ${number}`;
    const spot = {name: this.picked, ...placed(latlng), units: [{vehicle: 0, hours: "all"}], turnout: null};
    this.workspace.change([...this.#changed, spot]);
    $("nudge").click();
  }

  // The stations that differ from today's, once one has been edited. A new one with no units goes.
  #with(name, parts) {
    const spot = {...this.all.get(name), ...parts};
    const usual = this.today.get(name);
    const differs = usual ? !same(essence(spot), essence(usual)) : spot.units.length > 0;
    const known = this.#changed.some((other) => other.name === name);
    return [...this.#changed, ...(known ? [] : [spot])].flatMap((other) =>
      other.name !== name ? [other] : differs ? [spot] : []);
  }

  #edit(parts, kind = null) {
    this.workspace.change(this.#with(this.picked, parts), kind);
  }

  #isTaken(name) {
    const plain = (text) => text.toLowerCase().replace(/[\s_]+/g, " ");
    return [...this.all.keys()].some((other) => other !== this.picked && plain(other) === plain(name)) || this.all.has(name);
  }

  #rename(name) {
    if (!name || this.#isTaken(name)) {
      $("station-fault").textContent = "Each station needs a name of its own.";
      return;
    }
    const changed = this.#with(this.picked, {name});
    this.picked = name;
    this.workspace.change(changed);
  }

  #drawStation(spot) {
    const usual = this.today.get(spot.name);
    const marker = this.#markers.get(spot.name) ?? this.#marker(spot);
    const [at, element, count] = [[spot.lat, spot.lon], marker.getElement(), spot.units.length];
    const isPicked = spot.name === this.picked;
    if (!(this.#dragging && isPicked)) marker.setLatLng(at);
    marker.setZIndexOffset(isPicked ? 2000 : spot === usual ? 0 : 1000);
    marker.dragging[count ? "enable" : "disable"]();
    const kinds = {today: spot === usual, new: spot !== usual && count > 0, closed: !count, picked: isPicked};
    for (const [kind, holds] of Object.entries(kinds)) element.classList.toggle(kind, holds);
    element.querySelector("i").textContent = count || "×";
    element.ariaLabel = `${spot.name}, ${count ? `${count} unit${count > 1 ? "s" : ""}. Arrow keys move it` : "closed"}`;
    element.tabIndex = isPicked ? 0 : -1;
    if (usual && count && (usual.lat !== spot.lat || usual.lon !== spot.lon)) {
      const [home, style] = [[usual.lat, usual.lon], {color: "#111", weight: 2, interactive: false}];
      L.polyline([home, at], style).addTo(this.trails);
      L.circleMarker(home, {...style, radius: 5, fillColor: "#fff", fillOpacity: 1}).addTo(this.trails);
    }
  }

  #marker({name, lat, lon}) {
    const map = this.chart.map;
    const marker = L.marker([lat, lon], {icon: icon("station", name), draggable: true}).addTo(map);
    // A station that is dropped by its old place goes back to it exactly.
    const dropped = () => {
      const [usual, pixel] = [this.today.get(name), map.latLngToLayerPoint(marker.getLatLng())];
      const home = usual && map.latLngToLayerPoint([usual.lat, usual.lon]).distanceTo(pixel) < HOME_PIXELS;
      return this.#with(name, home ? {lat: usual.lat, lon: usual.lon} : placed(marker.getLatLng()));
    };
    marker.on("click", () => this.pick(name, {show: true}));
    marker.on("dragstart", () => {
      if (this.picked !== name) this.picked = null, this.workspace.findPlaces(null);
      this.#dragging = true;
    });
    marker.on("drag", () => this.workspace.peek(dropped()));
    marker.on("dragend", () => {
      this.#dragging = false;
      this.workspace.change(dropped());
    });
    marker.getElement().addEventListener("keydown", (event) => {
      if (event.key === "Enter") this.pick(name);
      const [way, spot] = [ARROWS[event.key], this.all.get(name)];
      if (!way || !spot.units.length) return;
      event.preventDefault();
      const step = (event.shiftKey ? 0.5 : 0.1) / KM_A_DEGREE;
      const to = L.latLng(spot.lat + way[0] * step, spot.lon + (way[1] * step) / Math.cos((spot.lat * Math.PI) / 180));
      this.workspace.change(this.#with(name, placed(to)), `nudge ${name}`);
      map.panInside(to, {padding: [40, 40]});
    });
    this.#markers.set(name, marker);
    return marker;
  }

  #drawCard() {
    const [spot, usual] = [this.#spot, this.today.get(this.picked)];
    $("station").hidden = !spot;
    if (!spot) return;
    Object.assign($("station-name"), {value: spot.name, readOnly: Boolean(usual)});
    [$("lat").value, $("lon").value] = [spot.lat, spot.lon];
    $("station-fault").textContent = "";
    for (const id of ["station-open", "add-unit", "nudge", "find-places"]) $(id).hidden = !spot.units.length;
    $("close-station").textContent = !usual ? "Remove it" : spot.units.length ? "Close it" : "Open it again";
    $("restore").hidden = !usual || spot === usual;
    // Rows are kept and filled in again, so that the keyboard's place is not lost.
    const rows = $("units").children;
    while (rows.length > spot.units.length) rows[rows.length - 1].remove();
    while (rows.length < spot.units.length) $("units").append(this.#unitRow(rows.length));
    spot.units.forEach(({vehicle, hours}, number) => {
      const [kind, times] = rows[number].children;
      [kind.value, times.value, times.title] = [vehicle, hours, hours];
    });
  }

  #unitRow(number) {
    const options = this.vehicles.map((name, value) => new Option(name, value));
    const kind = make("select", {ariaLabel: `Type of unit ${number + 1}`, hidden: options.length < 2}, ...options);
    const times = make("input", {ariaLabel: `Hours of unit ${number + 1}`, autocomplete: "off"});
    const remove = make("button", {type: "button", className: "small", ariaLabel: `Remove unit ${number + 1}`}, "−");
    times.setAttribute("list", "usual-hours");
    kind.onchange = times.onchange = () => {
      const unit = {vehicle: Number(kind.value), hours: times.value.trim().replace(/[–—]/g, "-") || "all"};
      this.#edit({units: this.#spot.units.with(number, unit)});
    };
    remove.onclick = () => {
      this.#edit({units: this.#spot.units.toSpliced(number, 1)});
      if (!remove.isConnected) $(this.#spot?.units.length ? "add-unit" : "station-choice").focus();
    };
    return make("div", {className: "row"}, kind, times, remove);
  }
}
