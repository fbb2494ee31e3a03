// The map that both pages draw on: the user's own roads and names, with no tiles.

import {make} from "./server.js";

const INK = "#4b5563";
const STREET_GAP = 24;

export function icon(kind, name = "", mark = "") {
  const html = make("span", {}, make("i", {}, mark), make("span", {className: "name"}, name));
  return L.divIcon({className: `spot ${kind}`, html, iconSize: null});
}

export class Chart {
  #bounds = null;
  #whole = true;

  // `roomRem` is the width of a card that may cover the map's left side.
  constructor(element, roomRem = 0) {
    this.roomRem = roomRem;
    this.map = L.map(element, {
      zoomControl: false, zoomSnap: 0.1, minZoom: 1, maxZoom: 18, doubleClickZoom: false,
      markerZoomAnimation: false, trackResize: false,
    }).setView([0, 0], 1);
    this.map.attributionControl.setPrefix("Leaflet");
    const home = make("a", {href: "#", role: "button", title: "Show the whole map", ariaLabel: "Show the whole map"}, "⌂");
    L.DomEvent.on(home, "click", (event) => (L.DomEvent.stop(event), this.frame(this.#bounds)));
    L.control.zoom({position: "topright"}).addTo(this.map).getContainer().append(home);
    // Each has its own canvas, so that a new shading does not redraw the roads.
    [this.shades, this.lines] = ["shades", "lines"].map((pane, order) => {
      this.map.createPane(pane).style.zIndex = 300 + order;
      return L.canvas({pane, padding: 0.3});
    });
    this.map.createPane("names").style.zIndex = 350;
    this.scenery = L.layerGroup().addTo(this.map);
    this.map.on("moveend", () => this.thinNames());
    this.map.on("zoomstart dragstart", () => (this.#whole = false));
    // A map that showed everything still does on another screen.
    new ResizeObserver(() => (this.map.invalidateSize(), this.#whole && this.frame(this.#bounds))).observe(element);
  }

  show({roads, borders, labels, hospitals, credit, miles, bounds}) {
    const line = (points, style) => L.polyline(points, {renderer: this.lines, interactive: false, ...style});
    const fixed = (at, shown) => L.marker(at, {icon: shown, pane: "names", interactive: false, keyboard: false});
    const shapes = [
      line(roads.minor ?? [], {color: INK, opacity: 0.3, weight: 0.6, attribution: credit}),
      line(roads.major ?? [], {color: INK, opacity: 0.55, weight: 1.1}),
      line(borders, {color: "#111", opacity: 0.55, weight: 1.3, dashArray: "5 4"}),
      ...hospitals.map(({at, name}) => fixed(at, icon("infirmary", name, "H"))),
      ...labels.map(({at, kind, text, slope}) => {
        const shown = icon(kind, text);
        shown.options.html.lastChild.style.rotate = `${-slope}deg`;
        return fixed(at, shown);
      }),
    ];
    this.scenery.clearLayers();
    shapes.forEach((shape) => this.scenery.addLayer(shape));
    this.scale?.remove();
    this.scale = L.control.scale({metric: !miles, imperial: miles, position: "bottomright"}).addTo(this.map);
    this.frame(bounds);
  }

  // Shows these bounds, as far clear of the card as they can be.
  frame(bounds) {
    if (!(this.#bounds = bounds)) return;
    const map = this.map.invalidateSize().fitBounds(bounds, {animate: false, maxZoom: 15});
    const spare = map.getSize().x - map.latLngToContainerPoint(L.latLngBounds(bounds).getNorthEast()).x;
    const room = this.roomRem * parseFloat(getComputedStyle(document.body).fontSize);
    map.panBy([-Math.min(spare, room / 2), 0], {animate: false});
    this.#whole = true;
    this.thinNames();
  }

  // Hides each name that would cover a more important one.
  thinNames() {
    const within = (selector) => [...this.map.getContainer().querySelectorAll(selector)];
    const names = new Set([".picked", ".new", ".closed", ".today", ".spot"].flatMap((kind) => within(`${kind} .name`)));
    const taken = within(".leaflet-marker-pane i").map((dot) => dot.getBoundingClientRect());
    const boxes = [...names].map((name) => [name, name.getBoundingClientRect()]);
    for (const [name, box] of boxes) {
      const gap = name.closest(".street") ? STREET_GAP : 0;
      const covers = (other) =>
        Math.max(box.left - other.right, other.left - box.right, box.top - other.bottom, other.top - box.bottom) < gap;
      const hidden = taken.some(covers) && !name.closest(".picked");
      name.classList.toggle("crowded", hidden);
      if (!hidden) taken.push(box);
    }
  }
}
