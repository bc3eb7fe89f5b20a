// Where counts come from: typed text or a file, with the options that put their reading right.

import { element, option, toBase64 } from "../common/dom.js";
import { mapping, maybe, record, text } from "../common/links.js";

const MAX_MEGABYTES = 5;

function control({ name, label, help: title, kind, choices }) {
  if (kind === "check") return element("label", { className: "check", title }, element("input", { name, type: "checkbox" }), label);
  const options = [["", "work it out"], ...choices].map((pair) => option(...pair));
  return element("label", { title }, label, kind === "menu" ? element("select", { name }, ...options) : element("input", { name }));
}

export class Source {
  static shape = record({ file: maybe(record({ name: text(), content: text("", 7.5e6) })), typed: maybe(text("", 5e6)), reading: mapping(text()) });
  /** @type {{ name: string, content: string } | null} */
  file = null;
  // By the flag that the server's advice names.
  controls = new Map();

  constructor(card, offered, { onchange, onproblem }) {
    this.offered = offered;
    this.onchange = onchange;
    this.onproblem = onproblem;
    this.form = card.querySelector("form");
    this.box = card.querySelector("textarea");
    this.title = card.querySelector(".file-name");
    this.form.append(...["text", "pair", "menu", "check"].flatMap((kind) => offered.filter((field) => field.kind === kind)).map(control));
    for (const { name, label, flags, choices } of offered) {
      const field = () => this.form.elements[name];
      flags.forEach((flag, index) => this.controls.set(flag, { label, field, choices, setting: flags[1] && choices[index][1] }));
    }
    this.form.onsubmit = (event) => event.preventDefault();
    this.form.onchange = () => this.#changed(false);
    if (this.box) this.box.oninput = () => this.#use(null, Boolean(this.file));
    const picker = card.querySelector("[type=file]");
    picker.onchange = () => picker.files[0] && this.useFile(picker.files[0]).then(() => (picker.value = ""));
  }

  async useFile(file) {
    if (file.size > MAX_MEGABYTES * 2 ** 20) return this.onproblem(`A file may be at most ${MAX_MEGABYTES} MB here.`, true);
    const content = await toBase64(file).catch(() => null);
    if (content === null) return this.onproblem(`${file.name} cannot be read. Is it a folder?`, true);
    if (this.box) this.box.value = "";
    this.#use({ name: file.name, content }, true);
  }

  #use(file, isAnother) {
    this.file = file;
    this.title.textContent = file?.name ?? "";
    if (isAnother) this.form.reset();
    this.#changed(isAnother);
  }

  #changed(isAnother) {
    for (const label of this.form.querySelectorAll(".wanted")) label.classList.remove("wanted");
    this.onchange(isAnother);
  }

  get screen() {
    const reading = Object.fromEntries([...new FormData(this.form)].filter(([, value]) => value));
    return { file: this.file, typed: this.box?.value ?? null, reading };
  }

  restore({ file, typed, reading }) {
    this.file = file;
    this.title.textContent = file?.name ?? "";
    if (this.box && typed !== null) this.box.value = typed;
    for (const { name, kind } of this.offered) {
      Object.assign(this.form.elements[name], kind === "check" ? { checked: Boolean(reading[name]) } : { value: reading[name] ?? "" });
    }
  }

  async upload(more = {}) {
    const options = {};
    for (const [name, value] of Object.entries(this.screen.reading)) {
      const [column, ...rest] = `${value}`.split("=");
      const isPair = this.offered.some((field) => field.name === name && field.kind === "pair");
      options[name] = isPair ? { [column.trim()]: rest.join("=").trim() } : value;
    }
    const file = this.file ?? { name: "counts.csv", content: await toBase64(new Blob([this.box.value])) };
    return { ...file, options: { ...options, ...more } };
  }
}
