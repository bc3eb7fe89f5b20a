// Requests to the server. A long job answers with a line of JSON for each event.

import { download, fromBase64 } from "./dom.js";

class Refusal extends Error {
  constructor(answer) {
    super(answer.error);
    this.diagnostic = answer.error_message;
  }
}

/** @param {{ signal?: AbortSignal, onEvent?: (event) => void }} [options] */
export async function ask(route, body, options = {}) {
  const { signal, onEvent } = options;
  const request = { method: "POST", headers: { "content-type": "application/json" }, signal };
  const response = await fetch(`api/${route}`, { ...request, body: JSON.stringify(body) });
  if (!response.body || !response.headers.get("content-type")?.includes("ndjson")) {
    const answer = await response.json();
    if (answer.error) throw new Refusal(answer);
    return answer;
  }
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  let last = { error: "The server stopped answering." };
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop() ?? "";
    for (const event of lines.map((line) => JSON.parse(line))) {
      signal?.throwIfAborted();
      if (event.result || event.error) last = event;
      else onEvent?.(event);
    }
  }
  if (last.error) throw new Refusal(last);
  return last.result;
}

// One request at a time: a newer one cancels the older. A failure is said, and gives null.
export class Channel {
  #current;

  constructor(say) {
    this.say = say;
  }

  stop() {
    this.#current?.abort();
  }

  /** @param {(event) => void} [onEvent] */
  async ask(route, body, onEvent) {
    this.stop();
    const { signal } = (this.#current = new AbortController());
    const watch = (event) =>
      event.queued ? this.say(`The server is busy. You are number ${event.queued} in the queue.`) : onEvent?.(event);
    try {
      return await ask(route, body, { signal, onEvent: watch });
    } catch (error) {
      const message = error instanceof TypeError ? "The server cannot be reached." : /** @type {Error} */ (error).message;
      this.failure = signal.aborted ? null : ((error instanceof Refusal && error.diagnostic) || message);
      if (this.failure) this.say(this.failure, true);
      return null;
    }
  }
}

// The server keeps only its latest fits, but the same seed makes one again.
export async function askOfFit(channel, route, fitted, refit) {
  const send = () => channel.ask(route, { study: fitted.study, ...fitted.asked });
  const result = await send();
  const again = !result && channel.failure?.code === "fit-forgotten" && (await refit());
  if (!again) return result;
  fitted.study = again.study;
  return send();
}

export async function saveFiles(channel, ...request) {
  channel.say("Writing…");
  const result = await askOfFit(channel, ...request);
  if (!result) return false;
  for (const [name, content] of Object.entries(result.files)) download(name, fromBase64(content));
  channel.say("");
  return true;
}

// While `work` is running, calls collapse into one more run afterwards, so a slider is never behind.
export function coalesced(work) {
  let isRunning = false;
  let isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      isRunning = false;
    }
  };
}
