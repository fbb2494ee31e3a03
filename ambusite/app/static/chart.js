// The map that both pages draw on: the user's own roads and names, with no tiles.

import {all, make} from "./elements.js";

const INK = "#4b5563";
const CONTROLS_WIDTH = 50;
const STREET_GAP = 24;
const SIDES = ["", "below", "right", "left"];

/** @param {string} kind */
export function icon(kind, name = "", mark = "", slope = 0) {
  const label = make("span", {className: "name"}, name);
  if (slope) label.style.rotate = `${-slope}deg`;
  return L.divIcon({className: `spot ${kind}`, html: make("span", {}, make("i", {}, mark), label), iconSize: undefined});
}

export class Chart {
  /** @type {Line | null} */
  #bounds = null;
  #whole = true;

  /** @param {HTMLElement} element @param {number} roomRem The width of a card that may cover the map's left side. */
  constructor(element, roomRem = 0) {
    this.roomRem = roomRem;
    this.map = L.map(element, {
      zoomControl: false, zoomSnap: 0.1, minZoom: 1, maxZoom: 18, doubleClickZoom: false,
      markerZoomAnimation: false, trackResize: false,
    }).setView([0, 0], 1);
    this.map.attributionControl.setPrefix("Leaflet");
    const home = make("a", {href: "#", role: "button", title: "Show the whole map", ariaLabel: "Show the whole map"}, "⌂");
    L.DomEvent.on(home, "click", (event) => (L.DomEvent.stop(event), this.#frame()));
    L.control.zoom({position: "topright"}).addTo(this.map).getContainer()?.append(home);
    // Each has its own canvas, so that a new shading does not redraw the roads.
    this.shades = this.#canvas("shades", 300);
    this.lines = this.#canvas("lines", 301);
    this.map.createPane("names").style.zIndex = "350";
    this.scenery = L.layerGroup().addTo(this.map);
    this.closures = L.layerGroup().addTo(this.map);
    this.scale = L.control.scale();
    this.map.on("moveend", () => this.thinNames());
    this.map.on("zoomstart dragstart", () => (this.#whole = false));
    // A map that showed everything still does on another screen.
    new ResizeObserver(() => (this.map.invalidateSize(), this.#whole && this.#frame())).observe(element);
  }

  /** @param {Scenery} scenery */
  show({roads, borders, labels, hospitals = [], credit, miles, bounds}) {
    /** @param {Line[]} points @param {L.PolylineOptions} style */
    const line = (points, style) => L.polyline(points, {renderer: this.lines, interactive: false, ...style});
    /** @param {Place} at @param {L.DivIcon} shown */
    const fixed = (at, shown) => L.marker(at, {icon: shown, pane: "names", interactive: false, keyboard: false});
    const shapes = [
      line(roads.minor ?? [], {color: INK, opacity: 0.3, weight: 0.6, attribution: credit}),
      line(roads.major ?? [], {color: INK, opacity: 0.55, weight: 1.1}),
      line(borders, {color: "#111", opacity: 0.55, weight: 1.3, dashArray: "5 4"}),
      ...hospitals.map(({at, name}) => fixed(at, icon("infirmary", name, "H"))),
      ...labels.map(({at, kind, text, slope}) => fixed(at, icon(kind, text, "", slope))),
    ];
    this.scenery.clearLayers();
    shapes.forEach((shape) => this.scenery.addLayer(shape));
    this.scale.remove();
    this.scale = L.control.scale({metric: !miles, imperial: miles, position: "bottomright"}).addTo(this.map);
    this.#bounds = bounds;
    this.#frame();
  }

  /** Marks where roads are closed. @param {Line[]} lines */
  close(lines) {
    this.closures.clearLayers();
    for (const line of lines) L.polyline(line, {color: "#c1121f", weight: 5, interactive: false, className: "closure"}).addTo(this.closures);
  }

  /** Puts each name on a side of its place where it covers no more important one, or else hides it. */
  thinNames() {
    const element = this.map.getContainer();
    const names = [...new Set([".picked", ".new", ".closed", ".today", ".spot"].flatMap((kind) => all(`${kind} .name`, element)))];
    const taken = all(".leaflet-marker-pane i", element).map((dot) => dot.getBoundingClientRect());
    const boxes = SIDES.map((side) => {
      for (const name of names) name.dataset.side = name.closest(".station") ? side : "";
      return names.map((name) => name.getBoundingClientRect());
    });
    const gaps = names.map((name) => (name.closest(".street") ? STREET_GAP : 0));
    names.forEach((name, number) => {
      /** @param {DOMRect} box */
      const isFree = (box) => taken.every((other) =>
        Math.max(box.left - other.right, other.left - box.right, box.top - other.bottom, other.top - box.bottom) >= gaps[number]);
      const side = boxes.findIndex((own) => isFree(own[number]));
      const hidden = side < 0 && !name.closest(".picked, .station.new");
      name.dataset.side = SIDES[Math.max(side, 0)];
      name.classList.toggle("crowded", hidden);
      if (!hidden) taken.push(boxes[Math.max(side, 0)][number]);
    });
  }

  /** @param {string} pane @param {number} height */
  #canvas(pane, height) {
    this.map.createPane(pane).style.zIndex = String(height);
    return L.canvas({pane, padding: 0.3});
  }

  /** Shows the whole map, as far clear of the card as it can be. */
  #frame() {
    if (!this.#bounds) return;
    const map = this.map.invalidateSize().fitBounds(this.#bounds, {animate: false, maxZoom: 15, paddingBottomRight: [CONTROLS_WIDTH, 0]});
    const spare = map.getSize().x - CONTROLS_WIDTH - map.latLngToContainerPoint(L.latLngBounds(this.#bounds).getNorthEast()).x;
    const room = this.roomRem * parseFloat(getComputedStyle(document.body).fontSize);
    map.panBy([-Math.min(spare, room / 2), 0], {animate: false});
    this.#whole = true;
    this.thinNames();
  }
}
