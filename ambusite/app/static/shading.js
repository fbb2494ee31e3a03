// The map's colours: the report's layers by cell, or the places for one station.

import {$, make} from "./server.js";

export class Shading {
  #squares = [];
  #layers = {};
  #wanted = null;
  #shown = null;

  constructor(chart) {
    this.chart = chart;
    this.cells = L.layerGroup().addTo(chart.map);
    this.bands = L.layerGroup();
    this.buttons = [...document.querySelectorAll("[data-show]")];
    for (const button of this.buttons) button.onclick = () => this.choose(button.dataset.show);
    const tip = L.tooltip({direction: "top", offset: [0, -8]});
    chart.map.on("mousemove", ({latlng, originalEvent}) => {
      const onMap = !originalEvent.buttons && !originalEvent.target.closest(".spot, .leaflet-control");
      const cell = onMap && this.#shown?.cells?.[this.#squares.findIndex((s) => s.getBounds().contains(latlng))];
      if (cell) chart.map.openTooltip(tip.setLatLng(latlng).setContent(make("span", {}, cell[1])));
      else tip.remove();
    });
    chart.map.on("mouseout", () => tip.remove());
  }

  #shape(rings, colour) {
    const style = {renderer: this.chart.shades, interactive: false, weight: 0.6, fillOpacity: 1, smoothFactor: 0};
    return L.polygon(rings, {...style, color: colour});
  }

  setSquares(squares) {
    this.cells.clearLayers();
    this.#squares = squares.map((square) => this.#shape(square, "transparent").addTo(this.cells));
    this.setLayers({});
  }

  setLayers(layers) {
    this.#layers = {...layers, places: this.#layers.places};
    this.#draw();
  }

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

  choose(key) {
    this.#wanted = key;
    this.#draw();
  }

  #draw() {
    const key = [this.#wanted, "change", "after", "before", "demand"].find((name) => this.#layers[name]);
    const layer = (this.#shown = this.#layers[key]);
    for (const button of this.buttons) {
      button.disabled = !this.#layers[button.dataset.show];
      button.ariaPressed = button.dataset.show === key;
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
