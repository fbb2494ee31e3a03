// Talking to ambusite, and showing how its work is going.

import {$, all, make} from "./elements.js";

const base = new URL("..", import.meta.url);
const {study = "", mostBytes, tooLarge} = document.body.dataset;

/** Every request names its study, and once the page has one, the revision that is on screen. */
export const context = new URLSearchParams({study});

/** @param {string} page @param {string} key */
export function pageAddress(page, key = study) {
  const token = new URLSearchParams(location.search).get("token") ?? "";
  return `/?${new URLSearchParams({token, study: key, page})}`;
}

/** Gives the links to pages and files their addresses. @param {ParentNode} within */
export function connectLinks(within = document) {
  for (const link of all("a[data-page], a[data-file]", within)) {
    const {page = "", study: key, part, file} = link.dataset;
    const path = file?.split("/").map(encodeURIComponent).join("/");
    const address = path ? new URL(`files/${path}?${context}`, base).href : pageAddress(page, key) + (part ? `#${part}` : "");
    link.setAttribute("href", address);
  }
}

/** @param {string} path @param {RequestInit} options @param {Record<string, string>} more */
async function send(path, options, more = {}) {
  const reply = await fetch(new URL(`${path}?${context}&${new URLSearchParams(more)}`, base), options);
  if (reply.ok) return reply;
  const text = await reply.text();
  throw new Error(text.startsWith("{") ? JSON.parse(text).error : text);
}

/** @param {unknown} error */
function noticingLoss(error) {
  if (!(error instanceof TypeError)) return error;
  $("lost").hidden = false;
  return new Error("ambusite does not answer.");
}

/** @param {unknown} error */
export const reason = (error) => (error instanceof Error ? error.message : String(error));

/**
 * Yields the messages of one action. Leaving the loop, or the signal, stops the server's work.
 * @param {string} action @param {object} request @param {AbortSignal} [signal]
 * @returns {AsyncGenerator<Message>}
 */
async function* ask(action, request, signal) {
  let reader;
  try {
    const {body} = await send(`ask/${action}`, {method: "POST", body: JSON.stringify(request), signal});
    reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    $("lost").hidden = true;
    for (let rest = "", part; (part = await reader?.read()) && !part.done; ) {
      const lines = (rest + part.value).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines) {
        signal?.throwIfAborted();
        const message = JSON.parse(line);
        if (message.error) throw new Error(message.error);
        yield message;
      }
    }
  } catch (error) {
    throw signal?.aborted ? error : noticingLoss(error);
  } finally {
    reader?.cancel().catch(() => {});
  }
}

/** An action's last message. @param {string} action @param {object} request */
export async function answer(action, request = {}) {
  /** @type {Message} */
  let last = {};
  for await (const message of ask(action, request)) if (!message.progress) last = message;
  return last;
}

/** Sends the files of a field, and gives the name of their batch. @param {HTMLInputElement} field @param {string} page */
export async function upload(field, page = "workspace") {
  const files = [...(field.files ?? [])];
  field.value = "";
  if (files.some((file) => file.size > Number(mostBytes))) throw new Error(tooLarge);
  const batch = crypto.randomUUID().slice(-12);
  for (const file of files) await send(`upload/${batch}`, {method: "PUT", body: file}, {name: file.name, page});
  return batch;
}

/** One line of work, in which a new request takes the place of the last. */
export class Task {
  /** @type {AbortController | null} */
  #controller = null;

  /** @param {HTMLElement} status */
  constructor(status) {
    this.status = status;
  }

  get running() {
    return Boolean(this.#controller);
  }

  cancel() {
    this.#controller?.abort();
    this.#controller = null;
    this.status.replaceChildren();
  }

  /** @param {{label: string, done?: number, total?: number}} progress */
  progress({label, done = 0, total = 0}) {
    const bar = make("progress", total > 1 ? {max: total, value: done} : {});
    this.status.replaceChildren(bar, `${label}…`);
  }

  /** @param {unknown} error */
  fail(error) {
    this.status.replaceChildren(make("p", {className: "fault"}, reason(error)));
    this.status.scrollIntoView({block: "nearest"});
  }

  /**
   * Resolves to whether the work came to its end. `each` may end it early by returning false.
   * @param {string} action @param {object} request @param {(message: Message) => unknown} each
   */
  async run(action, request, each, label = "") {
    this.cancel();
    const controller = (this.#controller = new AbortController());
    if (label) this.progress({label});
    try {
      for await (const message of ask(action, request, controller.signal)) {
        if (message.progress) this.progress(message.progress);
        else if (each(message) === false) break;
      }
      if (!controller.signal.aborted) this.status.replaceChildren();
      return !controller.signal.aborted;
    } catch (error) {
      if (!controller.signal.aborted) this.fail(error);
      return false;
    } finally {
      if (this.#controller === controller) this.#controller = null;
    }
  }
}
