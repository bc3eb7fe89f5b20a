// The counts: typed or dropped, shown as they were read, with the options that put that right.

import { Channel, coalesced } from "../common/api.js";
import { draw, line } from "../common/charts.js";
import { $, element, option, say, table, toBase64 } from "../common/dom.js";

const MAX_MEGABYTES = 5;
const COLOURS = ["#ff7a45", "#56b4e9", "#3ddc97", "#f0e442"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up"];

function control({ name, label, help: title, kind, choices }) {
  if (kind === "check") return element("label", { className: "check", title }, element("input", { name, type: "checkbox" }), label);
  const options = [["", "work it out"], ...choices].map((pair) => option(...pair));
  return element("label", { title }, label, kind === "menu" ? element("select", { name }, ...options) : element("input", { name }));
}

export class Counts {
  columns = [];
  #file = null;
  #channel = new Channel($("#counts-status"));
  read = coalesced(() => this.#read());

  constructor(controls, onread) {
    Object.assign(this, { controls, onread });
    const inOrder = ["text", "pair", "menu", "check"].flatMap((kind) => controls.filter((each) => each.kind === kind));
    $("#reading").append(...inOrder.map(control));
    $("#reading").onchange = this.read;
    $("#counts").oninput = () => this.#use(null);
    $("#file").onchange = () => this.#use($("#file").files[0]);
    const zone = $("#drop");
    zone.ondragover = (event) => (event.preventDefault(), zone.classList.add("over"));
    zone.ondragleave = () => zone.classList.remove("over");
    zone.ondrop = (event) => {
      event.preventDefault();
      zone.classList.remove("over");
      $("#file").files = event.dataTransfer.files;
      this.#use(event.dataTransfer.files[0]);
    };
    this.read();
  }

  #use(file) {
    if (file?.size > MAX_MEGABYTES * 2 ** 20) return say($("#counts-status"), `A file may be at most ${MAX_MEGABYTES} MB here.`, true);
    this.#file = file;
    if (file) Object.assign($("#counts"), { value: "", placeholder: `Reading ${file.name}` });
    else $("#file").value = "";
    this.read();
  }

  async upload(columns = {}) {
    const options = { columns };
    for (const [name, value] of new FormData($("#reading"))) {
      const [column, ...rest] = value.split("=");
      const isPair = this.controls.some((each) => each.name === name && each.kind === "pair");
      if (value) options[name] = isPair ? { [column.trim()]: rest.join("=").trim() } : value;
    }
    return { name: this.#file?.name ?? "counts.csv", content: await toBase64(this.#file ?? new Blob([$("#counts").value])), options };
  }

  async #read() {
    const found = await this.#channel.ask("counts", await this.upload());
    this.columns = Object.keys(found?.columns ?? {});
    $("#as-read").replaceChildren();
    if (found) this.#show(found);
    else $("#reading-panel").open ||= Boolean(this.#file);
    this.onread();
  }

  #show({ day, columns, day_zero: zero, notes }) {
    const size = `Read ${day.length} rows${zero ? `, with day 0 on ${zero}` : ""}.`;
    say($("#counts-status"), [size, ...notes].join(" "));
    const rows = day.map((each, row) => [`${each}`, ...Object.values(columns).map((values) => `${values[row] ?? "–"}`)]);
    $("#as-read").append(table({ headings: ["day", ...this.columns], rows: rows.slice(0, 200) }));
    const traces = this.columns.slice(0, COLOURS.length).map((name, index) =>
      line(day, columns[name], COLOURS[index], { name, width: 1, mode: "lines+markers", marker: { size: 9, symbol: SYMBOLS[index] } }),
    );
    $("#preview-card").hidden = false;
    draw($("#preview"), traces, { title: "The counts", legend: true });
  }
}
