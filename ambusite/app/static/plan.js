// The plan on screen: its steps, undoing them, and keeping each on the server.

import {answer} from "./server.js";

/** @param {unknown} one @param {unknown} other */
export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** @typedef {{changed(): void, kept(parted: boolean): void, failed(error: unknown): void}} Watcher */

export class Plan {
  #unkept = false;
  /** @type {Promise<void> | null} */
  #keeping = null;
  /** @type {string | null} */
  #lastKind = null;

  /** @param {Kept} kept @param {Scene} scene @param {Watcher} watcher */
  constructor({id = null, name, revision = 0, steps, at = 0}, scene, watcher) {
    this.id = id;
    this.name = name;
    this.revision = revision;
    this.steps = steps;
    this.at = at;
    this.scene = scene;
    this.watcher = watcher;
  }

  get step() {
    return this.steps[this.at];
  }

  get unkept() {
    return this.#unkept || Boolean(this.#keeping);
  }

  /**
   * Changes of one `kind` in a row, such as taps on an arrow key, are undone together.
   * @param {Partial<Step>} parts @param {string | null} kind
   */
  change(parts, kind = null) {
    const step = {...this.step, ...parts};
    if (same(step, this.step)) return this.watcher.changed();
    const earlier = this.steps.slice(0, this.at + (kind && kind === this.#lastKind ? 0 : 1));
    this.steps = [...earlier, step].slice(-this.scene.most_steps);
    this.#goTo(this.steps.length - 1);
    this.#lastKind = kind;
  }

  undo() {
    if (this.at > 0) this.#goTo(this.at - 1);
  }

  redo() {
    if (this.at < this.steps.length - 1) this.#goTo(this.at + 1);
  }

  /** @param {string} name */
  rename(name) {
    this.name = name;
    this.keep();
  }

  /** The units that a station had when it was last open. @param {Station} usual */
  lastUnits(usual) {
    const earlier = this.steps.slice(0, this.at + 1).map(({stations}) => stations.find(({name}) => name === usual.name) ?? usual);
    return (earlier.findLast(({units}) => units.length) ?? usual).units;
  }

  /** Resolves once the server has the plan as it now stands. */
  async kept() {
    await (this.id && !this.#unkept ? this.#keeping : this.keep());
    if (this.#unkept) throw new Error("The plan could not be kept.");
  }

  keep() {
    this.#unkept = true;
    return (this.#keeping ??= this.#send().finally(() => (this.#keeping = null)));
  }

  async #send() {
    try {
      while (this.#unkept) {
        this.#unkept = false;
        const {id, name, revision, steps, at, scene} = this;
        const stored = await answer("keep", {id, name, revision, steps, at, today: scene.today, vehicles: scene.vehicles});
        Object.assign(this, stored, this.name === name ? {} : {name: this.name});
        this.watcher.kept(Boolean(id) && id !== stored.id);
      }
    } catch (error) {
      this.#unkept = true;
      this.watcher.failed(error);
    }
  }

  /** @param {number} at */
  #goTo(at) {
    [this.at, this.#lastKind] = [at, null];
    this.watcher.changed();
    this.keep();
  }
}
