// What counts as safe, how far ahead, and what might be done.

import { $, option, slider } from "../common/dom.js";
import { mapping, number, record, text } from "../common/links.js";

const EFFORTS = {
  soldiers: { label: "Soldiers", unit: "people sent", max: 2000, step: 10 },
  distancing: { label: "Fewer contacts", unit: "% cut", max: 100, step: 1, scale: 100 },
  quarantine: { label: "Quarantine", unit: "of every 100, each day", max: 100, step: 1, scale: 100 },
  cure: { label: "Cure", unit: "of every 100, each day", max: 100, step: 1, scale: 100 },
  strikes: { label: "Strikes", unit: "% hit, every 2½ days", max: 100, step: 1, scale: 100 },
  vaccination: { label: "Vaccine", unit: "% of those at risk", max: 100, step: 1, scale: 100 },
};
const FIELDS = /** @type {const} */ (["amount", "limit", "counted", "chance", "ahead"]);

export class Question {
  static shape = record({ amount: text("<"), limit: text("100"), counted: text(), chance: text(), ahead: text("50"), efforts: mapping(number()) });
  efforts = {};
  counted = "";

  constructor(onchange) {
    this.onchange = onchange;
    $("#question").onsubmit = (event) => event.preventDefault();
    $("#question").onchange = () => {
      this.counted = $("#counted").value;
      this.#arrange();
      onchange();
    };
  }

  #arrange() {
    const isTyped = $("#amount").value === "typed";
    $("#chance").hidden = !isTyped;
    $("#limit").hidden = $("#counted").hidden = isTyped;
    $("#limit").required = !isTyped;
    if (!isTyped) $("#chance").value = this.counted && `${this.counted} ${$("#amount").value} ${$("#limit").valueAsNumber}`;
  }

  // Offer only what the fitted models have.
  suit({ nouns, what_ifs: offered, condition }) {
    const names = nouns.map(([name]) => name);
    this.counted = [this.counted, condition.split(" ")[0], ...names].find((name) => names.includes(name)) ?? "";
    $("#counted").replaceChildren(...nouns.map((pair) => option(...pair)));
    $("#counted").value = this.counted;
    this.#arrange();
    this.efforts = Object.fromEntries(offered.map((name) => [name, this.efforts[name] ?? 0]));
    const sliders = offered.map((name) => slider({ ...EFFORTS[name], value: this.efforts[name], onchange: (value) => ((this.efforts[name] = value), this.onchange()) }));
    $("#efforts").replaceChildren($("#efforts legend"), ...sliders);
  }

  get request() {
    return { days: $("#ahead").valueAsNumber, chance: $("#chance").value, efforts: { ...this.efforts } };
  }

  get screen() {
    return { ...Object.fromEntries(FIELDS.map((id) => [id, $(`#${id}`).value])), counted: this.counted, efforts: this.efforts };
  }

  restore(screen) {
    for (const id of FIELDS) $(`#${id}`).value = screen[id];
    $("#amount").value ||= "<";
    Object.assign(this, { counted: screen.counted, efforts: screen.efforts });
  }
}
