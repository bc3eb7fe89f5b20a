// Four runs to compare. Each has a letter and a pattern as well as a colour.

import { draw, line, rule } from "../common/charts.js";
import { $, element } from "../common/dom.js";

const SLOTS = [
  { name: "A", colour: "#ff7a45", dash: "solid", border: "solid" },
  { name: "B", colour: "#3ddc97", dash: "dash", border: "dashed" },
  { name: "C", colour: "#f0e442", dash: "dot", border: "dotted" },
  { name: "D", colour: "#56b4e9", dash: "solid", border: "double", width: 6 },
];

export class Runs {
  #runs = SLOTS.map(() => null);
  #buttons = [];

  constructor(onclear) {
    SLOTS.forEach(({ name, colour, border }, index) => {
      const radio = element("input", { type: "radio", name: "slot", checked: !index, ariaLabel: `Run ${name}` });
      const sample = element("i", { style: `border-top-style: ${border}` });
      const onclick = () => {
        onclear(this.#runs[index]);
        this.#runs[index] = null;
        this.draw();
      };
      const clear = element("button", { ariaLabel: `Clear run ${name}`, onclick }, "×");
      this.#buttons.push(radio);
      $("#slots").append(element("div", { className: "slot", style: `color: ${colour}` }, element("label", {}, radio, name, sample), clear));
    });
    this.draw();
  }

  begin(sample) {
    const index = this.#buttons.findIndex((radio) => radio.checked);
    return (this.#runs[index] = { sample, frames: [], shown: 0 });
  }

  chooseNextFree() {
    const free = this.#runs.indexOf(null);
    if (free >= 0) this.#buttons[free].checked = true;
  }

  draw(only) {
    const scaled = this.#runs.some((run) => run?.sample < 1) ? ", scaled up" : "";
    const longest = Math.max(0, ...this.#runs.map((run) => run?.shown ?? 0));
    const x = { range: [0, 50 * (1 + Math.floor(longest / 50))] };
    const charts = {
      daily: [`Daily infections${scaled}`, (frames) => frames.map((frame) => frame.cases)],
      cumulative: [`Cumulative infections${scaled}`, (frames) => frames.map((frame) => frame.total)],
      effective: ["Effective R", (frames) => frames.at(-1).effective_R],
    };
    Object.entries(charts).forEach(([id, [title, values]], index) => {
      if (only !== undefined && only !== index) return;
      const traces = SLOTS.flatMap(({ name, colour, dash, width }, slot) => {
        const frames = this.#runs[slot]?.frames.slice(0, this.#runs[slot].shown) ?? [];
        return frames.length ? [line(frames.map((frame) => frame.day), values(frames), colour, { name, dash, width })] : [];
      });
      const shapes = id === "effective" ? [rule(0, 1, 1, 1, { xref: "paper" })] : [];
      draw($(`#${id}`), traces, { title, x, shapes, y: traces.length ? {} : { range: [0, 2], showticklabels: false } });
    });
  }
}
