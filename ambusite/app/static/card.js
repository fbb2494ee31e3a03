// The card of the station that is picked. What cannot be used stays in its field, with the reason.

import {$, all, control, fill, make} from "./elements.js";
import {answer, reason} from "./server.js";

const LIMITS = /** @type {const} */ ([["lat", "latitude", 90], ["lon", "longitude", 180]]);

export class Card {
  /** @type {Station | undefined} */
  #station;

  /** @param {import("./stations.js").Stations} stations @param {string[]} vehicles */
  constructor(stations, vehicles) {
    this.stations = stations;
    this.vehicles = vehicles;
    $("unpick").onclick = () => (stations.pick(null), $("station-choice").focus());
    $("find-places").onclick = () => stations.workspace.findPlaces(stations.picked);
    $("restore").onclick = () => (this.#edit(({name}) => stations.today.get(name) ?? {}), $("close-station").focus());
    $("close-station").onclick = () => this.#edit(({name, units}) => {
      const usual = stations.today.get(name);
      return {units: units.length || !usual ? [] : stations.workspace.plan.lastUnits(usual)};
    });
    $("add-unit").onclick = () => this.#edit(({units}) => ({units: [...units, {vehicle: units.at(-1)?.vehicle ?? 0, hours: "all"}]}));
    for (const [axis, word, most] of LIMITS) {
      this.#onEntry(control(axis), (text) => {
        const value = Number(text.replace("−", "-").replace(",", ".") || NaN);
        if (!(Math.abs(value) <= most)) throw new Error(`The ${word} must be a number from -${most} to ${most}.`);
        return () => ({[axis]: value});
      });
    }
    this.#onEntry(control("station-name"), (name) => {
      if (!name || stations.isTaken(name, this.#station?.name)) throw new Error("Each station needs a name of its own.");
      return () => ({name});
    });
  }

  /** @param {Station | undefined} station */
  show(station) {
    this.#station = station;
    $("station").hidden = !station;
    if (!station) return;
    const [usual, count] = [this.stations.today.get(station.name), station.units.length];
    control("station-name").readOnly = Boolean(usual);
    fill(control("station-name"), station.name);
    for (const [axis] of LIMITS) fill(control(axis), station[axis]);
    this.#refuse(null);
    for (const id of ["station-open", "add-unit", "nudge", "find-places"]) $(id).hidden = !count;
    $("close-station").textContent = !usual ? "Remove it" : count ? "Close it" : "Open it again";
    $("restore").hidden = !usual || station === usual;
    // Rows are kept and filled in again, so that the keyboard's place is not lost.
    const rows = $("units").children;
    while (rows.length > count) rows[rows.length - 1].remove();
    while (rows.length < count) $("units").append(this.#unitRow(rows.length));
    station.units.forEach(({vehicle, hours}, number) => {
      const [kind, times] = /** @type {HTMLInputElement[]} */ ([...rows[number].children]);
      kind.value = String(vehicle);
      fill(times, (times.title = hours));
    });
  }

  /** @param {(station: Station) => Partial<Station>} change */
  #edit(change, name = this.#station?.name ?? "") {
    const station = this.stations.all.get(name);
    if (station) this.stations.edit(name, change(station));
  }

  /** @param {HTMLElement | null} field */
  #refuse(field, text = "") {
    for (const other of all("[aria-invalid]", $("station"))) other.ariaInvalid = null;
    if (field) field.ariaInvalid = "true";
    $("station-fault").textContent = text && `${text} The plan is unchanged.`;
  }

  /**
   * @typedef {(station: Station) => Partial<Station>} Change
   * @param {HTMLInputElement} field @param {(text: string) => Change | Promise<Change>} read
   */
  #onEntry(field, read) {
    field.oninput = () => field.ariaInvalid && this.#refuse(null);
    field.onchange = async () => {
      const name = this.#station?.name;
      if (!name || field.value === field.defaultValue) return;
      try {
        const change = read(field.value.trim());
        this.#edit(change instanceof Promise ? await change : change, name);
      } catch (error) {
        if (name === this.#station?.name) this.#refuse(field, reason(error));
        else this.stations.workspace.notify(`${name} is unchanged. ${reason(error)}`);
      }
    };
  }

  /** @param {number} number */
  #unitRow(number) {
    const options = this.vehicles.map((name, value) => new Option(name, String(value)));
    const kind = make("select", {ariaLabel: `Type of unit ${number + 1}`, hidden: options.length < 2}, ...options);
    const times = make("input", {ariaLabel: `Hours of unit ${number + 1}`, autocomplete: "off"});
    const remove = make("button", {type: "button", className: "small", ariaLabel: `Remove unit ${number + 1}`}, "−");
    /** @param {Partial<Unit>} parts @returns {Change} */
    const changing = (parts) => ({units}) => ({units: units.map((unit, own) => (own === number ? {...unit, ...parts} : unit))});
    times.setAttribute("list", "usual-hours");
    kind.onchange = () => this.#edit(changing({vehicle: Number(kind.value)}));
    this.#onEntry(times, async (typed) => {
      const text = typed.replace(/[–—]/g, "-") || "all";
      await answer("hours", {text});
      return changing({hours: text});
    });
    remove.onclick = () => {
      this.#edit(({units}) => ({units: units.toSpliced(number, 1)}));
      if (!remove.isConnected) $(this.#station?.units.length ? "add-unit" : "station-choice").focus();
    };
    return make("div", {className: "row"}, kind, times, remove);
  }
}
