// The page's wording of the server's messages. Each option that one names becomes its control.

import { element } from "../common/dom.js";

const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

// By a message's code: the page's own first sentence, made from its facts.
const OPENINGS = {
  misses: ({ finding }) => finding && `${capitalised(finding)}.`,
  doubtful: ({ finding }) => finding && `${capitalised(finding)}.`,
  "cannot-produce": ({ count, finding }) => count && `The model cannot explain the count of ${count}: ${finding}.`,
  window: ({ days }) => `Only the latest ${days} days are used.`,
};

function reveal(field) {
  const panel = field.closest("details");
  if (panel) panel.open = true;
  field.closest("label")?.classList.add("wanted");
}

function pointerTo({ flag, value }, controls, opens) {
  const whole = value ? `${flag} ${value}` : flag;
  const control = controls.get(whole) ?? controls.get(flag);
  if (!control) return [`the command line's ${whole}`];
  const onclick = () => control.field() && (reveal(control.field()), control.field().focus());
  if (opens && control.field()) reveal(control.field());
  const choice = control.choices?.find(([key]) => key === value || `"${key}"` === value)?.[1];
  const setting = choice ?? (controls.has(whole) ? control.setting : value);
  return [element("button", { type: "button", className: "pointer", onclick }, control.label), setting ? ` set to ${setting}` : ""];
}

// A message is plain text, or has sentences. `controls` maps an option to { label, field, setting,
// choices }, and a sentence's code to { text }. An error `opens` the controls that it names.
export function advice(message, controls, opens = false) {
  if (typeof message === "string") return [message];
  const opening = OPENINGS[message.code]?.(message.facts);
  return message.sentences.flatMap(({ code, pieces }, index) => {
    const ownWords = index === 0 && opening ? opening : controls.get(code)?.text;
    const worded = pieces.flatMap((piece) => (piece.flag ? pointerTo(piece, controls, opens) : piece));
    return [index ? " " : "", ...(ownWords === undefined ? worded : [ownWords])];
  });
}

// It shows one message, or a list of them.
export const adviser = (place, controls) => (messages, isError = false) => {
  const worded = [messages].flat().map((message, index) => [index ? " " : "", ...advice(message, controls, isError)]);
  place.replaceChildren(...worded.flat());
  place.classList.toggle("error", isError);
};
