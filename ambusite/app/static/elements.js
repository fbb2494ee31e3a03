// Finding, making and updating the page's elements.

/** @param {string} id */
export const $ = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** A field or a button. @param {string} id */
export const control = (id) => /** @type {HTMLInputElement} */ ($(id));

/** @param {string} name */
export const dialog = (name) => /** @type {HTMLDialogElement} */ ($(`${name}-dialog`));

/** @param {string} selector @param {ParentNode} within */
export const all = (selector, within = document) =>
  /** @type {HTMLElement[]} */ ([...within.querySelectorAll(selector)]);

/**
 * Children that are strings become text, so no name is ever taken for markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Partial<HTMLElementTagNameMap[Tag]>} properties @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Shows a text, or hides its element if there is none. @param {string} id @param {string} text */
export const say = (id, text) => Object.assign($(id), {textContent: text, hidden: !text});

/** Puts the value that is in use into a field. @param {HTMLInputElement} field @param {unknown} value */
export function fill(field, value) {
  field.value = field.defaultValue = String(value);
}

/** Whether a field holds text that is not the value in use. @param {unknown} field @returns {field is HTMLInputElement} */
export const isHalfTyped = (field) =>
  field instanceof HTMLInputElement && field.type === "text" && field.value !== field.defaultValue;

/**
 * Ctrl+Z and Escape take back what is half typed. Otherwise Ctrl+Z and Ctrl+Y go to `history`,
 * since the browser's own would put old text into a field, which would then pass for an edit.
 * @param {{undo(): void, redo?(): void}} history
 */
export function connectUndo(history) {
  document.addEventListener("keydown", (event) => {
    if (document.querySelector("dialog[open]")) return;
    const letter = event.ctrlKey || event.metaKey ? event.key.toLowerCase() : "";
    const [undoes, redoes] = [letter === "z" && !event.shiftKey, letter === "y" || (letter === "z" && event.shiftKey)];
    if (undoes || redoes) event.preventDefault();
    if ((undoes || event.key === "Escape") && isHalfTyped(event.target)) {
      event.target.value = event.target.defaultValue;
      event.target.dispatchEvent(new Event("input"));
      event.stopImmediatePropagation();
    } else if (undoes) history.undo();
    else if (redoes) history.redo?.();
  });
}

/**
 * Makes an element's content that of some HTML, keeping the elements that stay. So the keyboard's
 * place, open folds, what is half typed and a click that has begun all outlive it.
 * @param {Element} element @param {string} html
 */
export function update(element, html) {
  updateChildren(element, make("template", {innerHTML: html}).content);
}

/** @param {Node} node */
const identity = (node) =>
  node instanceof Element ? `${node.nodeName}#${node.id}#${node.matches(".ticks label") ? node.children[0].getAttribute("value") : ""}` : node.nodeName;

/** @param {Element} parent @param {ParentNode} wanted */
function updateChildren(parent, wanted) {
  /** @type {Map<string, ChildNode[]>} */
  const spare = new Map();
  for (const node of parent.childNodes) spare.set(identity(node), [...(spare.get(identity(node)) ?? []), node]);
  const nodes = [...wanted.childNodes].map((node) => {
    const old = spare.get(identity(node))?.shift();
    if (old instanceof Element && node instanceof Element) updateElement(old, node);
    else if (old) old.nodeValue = node.nodeValue;
    return old ?? node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  // Moving the element that has the keyboard would take that away, so the others go round it.
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next || node.contains(document.activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** @param {Element} old @param {Element} wanted */
function updateElement(old, wanted) {
  const typed = old === document.activeElement && isHalfTyped(old) ? old.value : null;
  const chosen = wanted instanceof HTMLSelectElement ? wanted.querySelector("[selected]")?.getAttribute("value") : null;
  for (const {name} of [...old.attributes]) {
    if (!wanted.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const {name, value} of wanted.attributes) {
    if (old.getAttribute(name) !== value && !(name === "open" && old.hasAttribute("open"))) old.setAttribute(name, value);
  }
  updateChildren(old, wanted);
  if (old instanceof HTMLSelectElement) old.value = chosen ?? "";
  if (!(old instanceof HTMLInputElement)) return;
  old.checked = old.defaultChecked;
  if (old.type === "text" && old.value !== (typed ?? old.defaultValue)) old.value = typed ?? old.defaultValue;
}
