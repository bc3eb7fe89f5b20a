// The models to fit, and which column holds each thing that they count.

import { ask } from "../common/api.js";
import { $, element, menu } from "../common/dom.js";
import { flag, list, mapping, maybe, number, ownModel, record, text } from "../common/links.js";

const MINE = "model.toml";

const boxes = () => [...$("#models").querySelectorAll("input")];

export class Choices {
  static shape = record({ models: maybe(list(text(), 20)), mine: maybe(ownModel), columns: mapping(text()), population: maybe(number(1)), drift: flag() });
  columns = {};
  /** @type {number | null} */
  population = null;
  mine = null;
  headings = [];

  constructor({ models, order }, onchange) {
    this.onchange = onchange;
    const fittable = ({ name, setting, observes }) => setting === "mixed" && observes.length && !["trend", "flu"].includes(name);
    this.models = models.filter(fittable).sort((one, other) => order.indexOf(one.name) - order.indexOf(other.name));
    const chip = ({ name, title, about }) => element("label", { title: about }, element("input", { type: "checkbox", value: name, onchange: () => this.#changed() }), title);
    const group = (legend, chips) => element("fieldset", { className: "chips" }, element("legend", {}, legend), ...chips.map(chip));
    this.ownGroup = group("Yours", [{ name: MINE, title: "My model", about: "From the view “The model”" }]);
    const kinds = [false, true].map((isUndead) => this.models.filter((model) => model.is_undead === isUndead));
    $("#models").append(group("Diseases", kinds[0]), group("Zombies", kinds[1]), this.ownGroup);
    $("#drift").onchange = onchange;
  }

  titleOf = (name) => this.models.find((model) => model.name === name)?.title ?? "My model";

  get names() {
    return boxes().filter((box) => box.checked).map((box) => box.value);
  }

  get chosen() {
    return [...this.models, ...(this.described ? [this.described] : [])].filter(({ name }) => this.names.includes(name));
  }

  #changed() {
    this.match(this.headings);
    this.onchange();
  }

  match(headings) {
    this.headings = headings;
    const observed = [...new Set(this.chosen.flatMap((model) => model.observes))];
    const choices = [["", "not counted"], ...headings.map((heading) => [heading, heading])];
    /** @type {HTMLElement[]} */
    const fields = observed.map((name, index) =>
      menu(`column-${index}`, `Column of ${name}`, choices, this.#columnOf(name), (heading) => ((this.columns[name] = heading), this.onchange())),
    );
    const sized = this.chosen.find((model) => "population" in model.parameters);
    if (sized) {
      const box = element("input", { id: "population", type: "number", min: 1, value: this.population ?? sized.parameters.population });
      box.oninput = () => ((this.population = box.valueAsNumber || null), this.onchange());
      fields.push(element("label", {}, "Population", box));
    }
    $("#matching").replaceChildren(...fields);
  }

  #columnOf(name) {
    const given = Object.hasOwn(this.columns, name) && this.columns[name];
    return ["", ...this.headings].includes(given) ? given : (this.headings.find((heading) => heading.toLowerCase() === name.toLowerCase()) ?? "");
  }

  get request() {
    const observed = this.chosen.flatMap((model) => model.observes).map((name) => [name, this.#columnOf(name)]);
    const models = this.chosen.map(({ text, parameters, fixed = {} }) => {
      const population = this.population && "population" in parameters ? { population: this.population } : {};
      return { text, parameters: { ...fixed, ...population }, drift: $("#drift").checked };
    });
    const isSized = Boolean(this.population) || this.names.every((name) => name === MINE);
    return { models, isSized, columns: Object.fromEntries(observed.filter(([, heading]) => heading)) };
  }

  get screen() {
    return { models: this.names, mine: this.mine, columns: this.columns, population: this.population, drift: $("#drift").checked };
  }

  // A slider's value stands, unless the fit is to find that parameter.
  async restore({ models, mine, columns, population, drift }) {
    Object.assign(this, { mine, columns, population });
    const found = mine && (await ask("model", { text: mine.text }).catch(() => null));
    const fixed = found?.fitted && Object.fromEntries(Object.entries(mine.parameters).filter(([name]) => !found.fitted.includes(name)));
    this.described = fixed && { name: MINE, text: mine.text, observes: found.observes, parameters: { ...found.parameters, ...fixed }, fixed };
    this.ownGroup.hidden = !this.described;
    for (const box of boxes()) box.checked = (models ?? ["szr"]).includes(box.value);
    $("#drift").checked = drift;
    this.match(this.headings);
  }

  useMine(mine) {
    return this.restore({ ...this.screen, models: [MINE], mine, population: null });
  }
}
