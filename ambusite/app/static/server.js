// Talking to ambusite, and showing how its work is going.

const base = new URL("..", import.meta.url);

export const $ = (id) => document.getElementById(id);

// Children that are strings become text, so no name is ever taken for markup.
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export const fileAddress = (path) =>
  new URL(`files/${path.split("/").map(encodeURIComponent).join("/")}`, base).href;

async function send(path, options) {
  const reply = await fetch(new URL(path, base), options);
  if (reply.ok) return reply;
  const text = await reply.text();
  throw new Error(text.startsWith("{") ? JSON.parse(text).error : text);
}

function noticingLoss(error) {
  if (!(error instanceof TypeError)) return error;
  $("lost").hidden = false;
  return new Error("ambusite does not answer.");
}

// Yields the messages of one action. Leaving the loop, or the signal, stops the server's work.
export async function* ask(action, request = {}, signal = undefined) {
  let reader;
  try {
    const reply = await send(`ask/${action}`, {method: "POST", body: JSON.stringify(request), signal});
    reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    $("lost").hidden = true;
    for (let rest = "", part; !(part = await reader.read()).done; ) {
      const lines = (rest + part.value).split("\n");
      rest = lines.pop();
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

export async function answer(action, request) {
  let last;
  for await (last of ask(action, request));
  return last;
}

// Replaces the files of one kind.
export async function upload(kind, files) {
  const {mostBytes, tooLarge} = document.body.dataset;
  if (files.some((file) => file.size > Number(mostBytes))) throw new Error(tooLarge);
  await send(`upload/${kind}`, {method: "DELETE"});
  for (const file of files) {
    await send(`upload/${kind}?name=${encodeURIComponent(file.name)}`, {method: "PUT", body: file});
  }
}

// One line of work, in which a new request takes the place of the last.
export class Task {
  #controller = null;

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

  progress({label, done = 0, total = 0}) {
    const bar = make("progress", total > 1 ? {max: total, value: done} : {});
    this.status.replaceChildren(bar, `${label}…`);
  }

  fail(error) {
    this.status.replaceChildren(make("p", {className: "fault"}, error.message));
  }

  // Resolves to whether the work came to its end. `each` may end it early by returning false.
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
