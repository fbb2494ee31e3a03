// The map that both pages draw on: the user's own roads and names, with no tiles.

import {make} from "./server.js";

const INK = "#4b5563";
const STREET_GAP = 24;

export function icon(kind, name = "", mark = "") {
  const html = make("span", {}, make("i", {}, mark), make("span", {className: "name"}, name));
  return L.divIcon({className: `spot ${kind}`, html, iconSize: null});
}

export class Chart {
  constructor(element) {
    this.map = L.map(element, {
      zoomControl: false, zoomSnap: 0.1, minZoom: 1, maxZoom: 18, doubleClickZoom: false,
      markerZoomAnimation: false,
    }).setView([0, 0], 1);
    this.map.attributionControl.setPrefix("Leaflet");
    L.control.zoom({position: "topright"}).addTo(this.map);
    // Each has its own canvas, so that a new shading does not redraw the roads.
    [this.shades, this.lines] = ["shades", "lines"].map((pane, order) => {
      this.map.createPane(pane).style.zIndex = 300 + order;
      return L.canvas({pane, padding: 0.3});
    });
    this.map.createPane("names").style.zIndex = 350;
    this.scenery = L.layerGroup().addTo(this.map);
    this.map.on("moveend", () => this.thinNames());
    new ResizeObserver(() => this.map.invalidateSize()).observe(element);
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

  frame(bounds) {
    this.map.invalidateSize().fitBounds(bounds, {animate: false, maxZoom: 15});
    this.thinNames();
  }

  // Shifts the map to the right, as far as it can without losing any of these bounds.
  leaveRoom([, northEast], pixels) {
    const spare = this.map.getSize().x - this.map.latLngToContainerPoint(northEast).x;
    this.map.panBy([-Math.min(spare, pixels / 2), 0], {animate: false});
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
