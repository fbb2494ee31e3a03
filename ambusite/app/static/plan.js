// The plan on screen: its steps, undoing them, and keeping each on the server.

import {answer} from "./server.js";

export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);

export class Plan extends EventTarget {
  #unkept = false;
  #keeping = null;
  #lastKind = null;

  constructor({id = null, name, revision = 0, steps, at = 0}, mostSteps) {
    super();
    Object.assign(this, {id, name, revision, steps, at, mostSteps});
  }

  get step() {
    return this.steps[this.at];
  }

  get unkept() {
    return this.#unkept || Boolean(this.#keeping);
  }

  // Changes of one `kind` in a row, such as taps on an arrow key, are undone together.
  change(parts, kind = null) {
    const step = {...this.step, ...parts};
    if (same(step, this.step)) return this.#tell("change");
    const earlier = this.steps.slice(0, this.at + (kind && kind === this.#lastKind ? 0 : 1));
    this.steps = [...earlier, step].slice(-this.mostSteps);
    this.#goTo(this.steps.length - 1);
    this.#lastKind = kind;
  }

  undo() {
    if (this.at > 0) this.#goTo(this.at - 1);
  }

  redo() {
    if (this.at < this.steps.length - 1) this.#goTo(this.at + 1);
  }

  rename(name) {
    this.name = name;
    this.keep();
  }

  // Resolves once the server has the plan as it now stands.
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
        const {id, name, revision, steps, at} = this;
        const stored = await answer("keep", {id, name, revision, steps, at});
        Object.assign(this, stored, this.name === name ? {} : {name: this.name});
        this.#tell("kept", {parted: Boolean(id) && id !== stored.id});
      }
    } catch (error) {
      this.#unkept = true;
      this.#tell("fault", error);
    }
  }

  #goTo(at) {
    [this.at, this.#lastKind] = [at, null];
    this.#tell("change");
    this.keep();
  }

  #tell(type, detail) {
    this.dispatchEvent(new CustomEvent(type, {detail}));
  }
}
