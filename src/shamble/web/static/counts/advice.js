// The server's advice names command-line flags. Here each becomes the page's own control.

import { element } from "../common/dom.js";

// Quoted text is the user's own, and is passed over.
const FLAG = /"[^"]*"|(?:\b([Gg]ive|[Aa]dd) )?(--with drift|--set population=\w+|--[a-z][a-z-]*)(?: ([a-z]+\b|"[^"]*"))?/g;

function reveal(field) {
  const panel = field.closest("details");
  if (panel) panel.open = true;
  field.closest("label")?.classList.add("wanted");
}

// `controls` maps a flag to { label, field, setting, choices }. An error opens those that it names.
export function advice(message, controls, opens = false) {
  const pieces = [];
  let done = 0;
  for (const { 0: whole, 1: verb, 2: flag, 3: next, index } of message.matchAll(FLAG)) {
    if (!flag) continue;
    pieces.push(message.slice(done, index));
    done = index + whole.length;
    const control = controls.get(flag.replace(/=.*/, ""));
    const rest = next ? ` ${next}` : "";
    if (!control) {
      pieces.push(`${whole.slice(0, whole.length - rest.length)} (in a terminal)${rest}`);
      continue;
    }
    const field = () => control.field();
    const onclick = () => field() && (reveal(field()), field().focus());
    const value = next?.startsWith('"') || next === "cases" ? next : control.choices?.find(([key]) => key === next)?.[1];
    const setting = value ?? control.setting;
    if (opens && field()) reveal(field());
    pieces.push(verb ? (verb < "a" ? "Use " : "use ") : "", element("button", { type: "button", className: "pointer", onclick }, control.label));
    pieces.push(setting ? ` set to ${setting}` : "", value ? "" : rest);
  }
  return [...pieces, message.slice(done)];
}

export const adviser = (place, controls) => (message, isError = false) => {
  place.replaceChildren(...(message ? advice(message, controls, isError) : []));
  place.classList.toggle("error", isError);
};
