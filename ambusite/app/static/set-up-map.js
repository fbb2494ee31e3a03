// The set-up's map: the calls, the roads, and the places that can be dragged or added.

import {Chart, icon} from "./chart.js";
import {$, say} from "./elements.js";

/** @param {L.LatLng} at */
const placed = ({lat, lng}) => ({lat: lat.toFixed(5), lon: lng.toFixed(5)});

export class SetUpMap {
  /** The button whose place the next click gives. @type {HTMLElement | null} */
  #asking = null;
  /** @type {L.CircleMarker | null} */
  #start = null;
  #calls = "";

  /** @param {(edits: Edit[]) => void} edit */
  constructor(edit) {
    this.edit = edit;
    this.chart = new Chart($("chart"));
    this.dots = L.layerGroup().addTo(this.chart.map);
    this.pins = L.layerGroup().addTo(this.chart.map);
    this.chart.map.on("click", ({latlng}) => this.#clicked(latlng));
    document.addEventListener("keydown", ({key}) => {
      if (key === "Escape") this.place(null);
      else if (key === "Enter" && document.activeElement === $("chart")) this.#clicked(this.chart.map.getCenter());
    });
  }

  /** @param {{calls: Line, pins: Pin[], closures: Line[], scenery?: Scenery}} chart @param {string} drawn */
  show({calls, pins, closures, scenery}, drawn) {
    $("empty").hidden = Boolean(drawn);
    if (scenery) this.chart.show(scenery);
    $("chart").dataset.roads = String(scenery ? Object.values(scenery.roads).flat().length : $("chart").dataset.roads ?? 0);
    if (this.#calls !== (this.#calls = String(calls))) {
      this.dots.clearLayers();
      const style = {renderer: this.chart.shades, radius: 2.5, stroke: false, fillColor: "#8856a7", fillOpacity: 0.45, interactive: false};
      for (const at of calls) L.circleMarker(at, style).addTo(this.dots);
    }
    this.pins.clearLayers();
    for (const {key, kind, name, mark, at} of pins) {
      const pin = L.marker(at, {icon: icon(kind, name, mark), draggable: true, keyboard: false}).addTo(this.pins);
      pin.on("dragend", () => this.edit(Object.entries(placed(pin.getLatLng())).map(([axis, value]) => [[...key, axis], value])));
    }
    this.chart.close(closures);
    this.chart.thinNames();
  }

  /** Takes the next click for a button's new row, or with null stops waiting for one. @param {HTMLElement | null} button */
  place(button) {
    this.#asking = button;
    this.#start?.remove();
    this.#start = null;
    say("hint", button ? `${button.dataset.hint} Enter takes the map's centre, and Esc cancels.` : "");
    $("chart").classList.toggle("placing", Boolean(button));
    if (button) $("chart").focus({preventScroll: true});
  }

  /** @param {L.LatLng} at */
  #clicked(at) {
    if (!this.#asking) return;
    const [key, first] = [this.#asking.dataset.place, this.#asking.dataset.first].map((text) => JSON.parse(text ?? ""));
    if (!first && !this.#start) {
      this.#start = L.circleMarker(at, {color: "#c1121f", radius: 4, interactive: false}).addTo(this.chart.map);
      return;
    }
    const line = [this.#start?.getLatLng() ?? at, at].map(({lat, lng}) => `${lng.toFixed(6)} ${lat.toFixed(6)}`);
    this.place(null);
    this.edit([[key, first ? {...first, ...placed(at)} : {shape: `LINESTRING (${line.join(", ")})`}]]);
  }
}
