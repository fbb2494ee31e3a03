// The map's colours: the report's layers by cell, or the places for one station.

import {$, all, make} from "./elements.js";

export class Shading {
  /** @type {L.Polygon[]} */
  #squares = [];
  /** @type {Record<string, Layer | null>} */
  #layers = {};
  #wanted = "";
  /** @type {Layer | null} */
  #shown = null;

  /** @param {import("./chart.js").Chart} chart */
  constructor(chart) {
    this.chart = chart;
    this.cells = L.layerGroup().addTo(chart.map);
    this.bands = L.layerGroup();
    this.buttons = all("[data-show]");
    for (const button of this.buttons) button.onclick = () => this.choose(button.dataset.show ?? "");
    const tip = L.tooltip({direction: "top", offset: [0, -8]});
    chart.map.on("mousemove", ({latlng, originalEvent: {buttons, target}}) => {
      const onMap = !buttons && target instanceof Element && !target.closest(".spot, .leaflet-control");
      const cell = onMap && this.#shown?.cells?.[this.#squares.findIndex((s) => s.getBounds().contains(latlng))];
      if (cell) chart.map.openTooltip(tip.setLatLng(latlng).setContent(make("span", {}, cell[1])));
      else tip.remove();
    });
    chart.map.on("mouseout", () => tip.remove());
  }

  /** @param {Line | Line[]} rings @param {string} colour */
  #shape(rings, colour) {
    const style = {renderer: this.chart.shades, interactive: false, weight: 0.6, fillOpacity: 1, smoothFactor: 0};
    return L.polygon(rings, {...style, color: colour});
  }

  /** @param {Line[]} squares */
  setSquares(squares) {
    this.cells.clearLayers();
    this.#squares = squares.map((square) => this.#shape(square, "transparent").addTo(this.cells));
    this.setLayers({});
  }

  /** @param {Record<string, Layer>} layers */
  setLayers(layers) {
    this.#layers = {...layers, places: this.#layers.places};
    this.#draw();
  }

  /** @param {Layer | null} places */
  setPlaces(places) {
    if (!places && !this.#layers.places) return;
    const isNew = !this.#layers.places;
    this.#layers.places = places;
    this.bands.clearLayers();
    for (const {rings, colour} of places?.bands ?? []) {
      if (rings.length) this.#shape(rings, colour).setStyle({stroke: false, fillOpacity: 0.75}).addTo(this.bands);
    }
    if (places && isNew) this.#wanted = "places";
    this.#draw();
  }

  /** @param {string} key */
  choose(key) {
    this.#wanted = key;
    this.#draw();
  }

  #draw() {
    const key = [this.#wanted, "change", "after", "before", "demand"].find((name) => this.#layers[name]) ?? "";
    const layer = (this.#shown = this.#layers[key]);
    for (const button of this.buttons) {
      button.toggleAttribute("disabled", !this.#layers[button.dataset.show ?? ""]);
      button.ariaPressed = String(button.dataset.show === key);
    }
    if (key === "places") this.bands.addTo(this.chart.map);
    else this.bands.remove();
    this.#squares.forEach((square, number) => {
      const color = layer?.cells?.[number]?.[0] ?? "transparent";
      if (color !== square.options.color) square.setStyle({color});
    });
    const entries = (layer?.legend ?? []).map(([colour, text]) => {
      const swatch = make("i");
      swatch.style.background = colour;
      return make("span", {}, swatch, text);
    });
    $("legend").replaceChildren(make("b", {}, layer?.title ?? ""), ...entries);
  }
}
