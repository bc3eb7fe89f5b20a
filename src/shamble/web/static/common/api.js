// Requests to the server. A long job answers with a line of JSON for each event.

import { say } from "./dom.js";

export async function ask(route, body, { signal, onEvent = () => {} } = {}) {
  const request = { method: "POST", headers: { "content-type": "application/json" }, signal };
  const response = await fetch(`api/${route}`, { ...request, body: JSON.stringify(body) });
  if (!response.headers.get("content-type")?.includes("ndjson")) {
    const answer = await response.json();
    if (answer.error) throw new Error(answer.error);
    return answer;
  }
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  let last = { error: "The server stopped answering." };
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    for (const event of lines.map((line) => JSON.parse(line))) {
      signal?.throwIfAborted();
      if (event.result || event.error) last = event;
      else onEvent(event);
    }
  }
  if (last.error) throw new Error(last.error);
  return last.result;
}

// One request at a time: a newer one cancels the older. Failures go to a status line, and give null.
export class Channel {
  #current;

  constructor(status) {
    this.status = status;
  }

  stop() {
    this.#current?.abort();
  }

  async ask(route, body, onEvent = () => {}) {
    this.stop();
    const { signal } = (this.#current = new AbortController());
    const watch = (event) =>
      event.queued ? say(this.status, `The server is busy. You are number ${event.queued} in the queue.`) : onEvent(event);
    try {
      return await ask(route, body, { signal, onEvent: watch });
    } catch (error) {
      const message = error instanceof TypeError ? "The server cannot be reached." : error.message;
      if (!signal.aborted) say(this.status, message, true);
      return null;
    }
  }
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
