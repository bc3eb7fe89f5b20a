// Small builders. Text always goes in as text nodes, so nobody's words become markup.

const LONGEST_PLAIN_MENU = 16;

/** @type {<Selector extends string>(selector: Selector) => Selected<Selector>} */
export const $ = (selector) => /** @type {Selected<typeof selector>} */ (document.querySelector(selector));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Properties<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const option = (value, text = value) => element("option", { value }, text);

export function table({ headings, rows }) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = element("tbody", {}, ...rows.map((row) => line("td", row)));
  const whole = element("table", {}, element("thead", {}, line("th", headings)), body);
  return element("div", { className: "wide", tabIndex: 0 }, whole);
}

// A labelled slider beside a box for the exact number, which may go beyond the slider's range.
export function slider({ label, unit = "", min = 0, max, step, value = min, scale = 1, onchange }) {
  const name = unit ? `${label} (${unit})` : label;
  const range = element("input", { type: "range", min, max, step, ariaLabel: name });
  const box = element("input", { type: "number", step: "any", ariaLabel: `${name}, exactly` });
  const text = element("span", {}, label, " ", element("small", {}, unit));
  const set = (number) => (range.value = box.value = `${+(number * scale).toPrecision(10)}`);
  const rescale = (factor) => {
    Object.assign(range, { min: min * factor, max: max * factor, step: step * factor });
    scale = factor;
  };
  for (const [source, twin] of [[range, box], [box, range]]) {
    source.oninput = () => {
      if (!Number.isFinite(source.valueAsNumber)) return;
      twin.value = source.value;
      onchange(source.valueAsNumber / scale);
    };
  }
  set(value);
  return Object.assign(element("div", { className: "slider" }, text, box, range), { set, rescale });
}

// A labelled menu of [value, text]. A long one has a search, whose Enter takes the first match.
export function menu(id, label, choices, value, onchange) {
  const select = element("select", { id });
  const simple = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  let offered;
  const offer = (sought) => {
    const matches = choices.filter(([, text]) => simple(text).includes(simple(sought)));
    offered = [...choices.filter((choice) => choice[0] === value && !matches.includes(choice)), ...matches];
    select.replaceChildren(...offered.map(([, text]) => option(text)));
    select.selectedIndex = offered.findIndex((choice) => choice[0] === value);
    return matches.find(([, text]) => simple(text) === simple(sought)) ?? matches[0];
  };
  select.onchange = () => onchange((value = offered[select.selectedIndex][0]));
  offer("");
  const whole = element("div", { className: "menu" }, element("label", { htmlFor: id }, label), select);
  if (choices.length <= LONGEST_PLAIN_MENU) return whole;
  const search = element("input", { id: `${id}-search`, type: "search", placeholder: `Search all ${choices.length - (choices[0][0] ? 0 : 1)}`, ariaLabel: `Search: ${label}` });
  search.oninput = () => search.classList.toggle("error", !offer(search.value));
  search.onkeydown = ({ key }) => {
    const first = key === "Enter" && search.value && offer(search.value);
    if (!first) return;
    value = first[0];
    offer((search.value = ""));
    onchange(value);
  };
  whole.append(search);
  return whole;
}

export const sayer = (place) => (message, isError = false) => {
  place.textContent = message.text ?? message;
  place.classList.toggle("error", isError);
};

export function showAnswers(list, answers) {
  list.replaceChildren(...answers.map(({ figure, what, detail }) => element("li", {}, element("strong", {}, figure), what, element("small", {}, detail))));
}

// With no reason, it is current again.
export function markStale(card, reason) {
  card.classList.toggle("stale", Boolean(reason));
  card.querySelector(".stale-note").textContent = reason;
}

export function showSheet(title, children) {
  $("#sheet-title").textContent = title;
  $("#sheet-body").replaceChildren(...children);
  $("#sheet").showModal();
}

export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10_000);
}

export function fromBase64(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = letters.charCodeAt(index);
  return bytes;
}

export const toBase64 = (blob) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(`${reader.result}`.split(",")[1] ?? "");
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(blob);
  });

export function sizeToScreen(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  return canvas.getContext("2d");
}
