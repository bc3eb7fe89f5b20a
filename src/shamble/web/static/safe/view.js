// The view "Is it safe?": from counts to models, a fit, and what-ifs.

import { ask, Channel, coalesced } from "../common/api.js";
import { $, download, element, fromBase64, option, say, slider } from "../common/dom.js";
import { Counts } from "./counts.js";
import { drawConvergence, showFits, showOutlook } from "./outlook.js";

const EFFORTS = {
  soldiers: { label: "Soldiers", unit: "people", max: 2000, step: 10 },
  quarantine: { label: "Quarantine", unit: "a day", max: 1, step: 0.01 },
  cure: { label: "Cure", unit: "a day", max: 1, step: 0.01 },
  strikes: { label: "Strikes", unit: "% hit", max: 100, step: 1, scale: 100 },
  vaccination: { label: "Vaccine", unit: "%", max: 100, step: 1, scale: 100 },
};
const MINE = "my model";

class SafeView {
  efforts = {};
  fitting = new Channel($("#fit-status"));
  asking = new Channel($("#forecast-status"));
  forecast = coalesced(() => this.fetchForecast());

  constructor({ models, reading }) {
    this.models = models.filter(({ setting, observes }) => setting === "mixed" && observes.length);
    for (const { name, about } of [...this.models, { name: MINE, about: "The text in the view “The model”" }]) {
      const box = element("input", { type: "checkbox", value: name, checked: name === "szr", onchange: () => this.match() });
      $("#models").append(element("label", { title: about }, box, name));
    }
    for (const [name, row] of Object.entries(EFFORTS)) {
      $("#efforts").append(slider({ ...row, onchange: (value) => ((this.efforts[name] = value), this.forecast()) }));
    }
    this.counts = new Counts(reading, () => this.match());
    $("#fit").onclick = () => this.fit();
    $("#stop-fit").onclick = () => (this.fitting.stop(), say($("#fit-status"), "Stopped."));
    $("#question").onchange = () => $("#question").reportValidity() && this.forecast();
    $("#get-report").onclick = () => this.save("report");
    $("#get-fit").onclick = () => this.save("fits");
  }

  async chosen() {
    const names = [...document.querySelectorAll("#models :checked")].map((box) => box.value);
    const found = this.models.filter(({ name }) => names.includes(name));
    if (!names.includes(MINE)) return found;
    const text = $("#model-text").value;
    return [...found, { observes: [], parameters: {}, ...(await ask("model", { text }).catch(() => ({}))), text }];
  }

  // Which column holds each thing that the models observe, and how many people there are.
  async match() {
    const [models, { columns }] = [await this.chosen(), this.counts];
    const observed = [...new Set(models.flatMap((model) => model.observes))];
    const named = (name) => columns.find((column) => column.toLowerCase() === name.toLowerCase());
    const earlier = new Map([...$("#matching").querySelectorAll("[name]")].map((field) => [field.name, field.value]));
    const fields = observed.map((name) => {
      const menu = element("select", { name }, option("", "not counted"), ...columns.map((column) => option(column)));
      menu.value = columns.includes(earlier.get(name)) ? earlier.get(name) : (named(name) ?? "");
      return element("label", {}, `Column of ${name}`, menu);
    });
    const sized = models.find((model) => "population" in model.parameters);
    if (sized) {
      const value = earlier.get("@population") ?? sized.parameters.population;
      fields.push(element("label", {}, "Population (people)", element("input", { id: "population", name: "@population", type: "number", min: 1, value })));
    }
    $("#matching").replaceChildren(...fields);
  }

  async fit() {
    const menus = [...$("#matching").querySelectorAll("select")].filter((menu) => menu.value);
    const population = $("#population")?.valueAsNumber;
    const models = (await this.chosen()).map(({ text, parameters }) => ({ text, parameters: population && "population" in parameters ? { population } : {} }));
    if (!models.length || models.length > 4) return say($("#fit-status"), "Choose from one to four models.", true);
    if (!menus.length) return say($("#fit-status"), "Say which column holds what was counted.", true);
    const counts = await this.counts.upload(Object.fromEntries(menus.map((menu) => [menu.name, menu.value])));
    this.showFitting(true);
    const histories = new Map();
    const result = await this.fitting.ask("fit", { counts, models }, (event) => this.watch(event, histories));
    this.showFitting(false);
    if (!result) return;
    this.study = result.study;
    if (!$("#chance").value || $("#chance").value === this.suggested || !this.suggested) $("#chance").value = this.suggested = result.condition;
    $("#fit-progress").value = 1;
    say($("#fit-status"), "Fitted.");
    $("#answer-card").hidden = false;
    showFits(result);
    await this.forecast();
  }

  showFitting(isFitting) {
    $("#stop-fit").disabled = !isFitting;
    $("#fit").disabled = isFitting;
    if (!isFitting) return;
    for (const id of ["#answer-card", "#comparison"]) $(id).hidden = true;
    $("#parameters").replaceChildren();
    say($("#fit-status"), "Starting…");
  }

  watch({ progress, doing, model, ranges }, histories) {
    if (!ranges) {
      $("#fit-progress").value = progress;
      return say($("#fit-status"), `Fitting: ${doing}`);
    }
    histories.set(model, [...(histories.get(model) ?? []), ranges]);
    $("#preview-card").hidden = true;
    $("#converging-card").hidden = false;
    $("#converging-card h2").textContent = `${model}, closing in: each parameter's 95% range`;
    cancelAnimationFrame(this.drawing);
    this.drawing = requestAnimationFrame(() => drawConvergence(histories.get(model)));
  }

  get question() {
    return { study: this.study, days: $("#ahead").valueAsNumber, chance: $("#chance").value, efforts: this.efforts };
  }

  async fetchForecast() {
    const outlook = await this.asking.ask("forecast", this.question);
    if (!outlook) return;
    say($("#forecast-status"), "");
    this.latest = outlook.recipe;
    showOutlook(outlook);
  }

  async save(route) {
    say($("#forecast-status"), "Writing…");
    const result = await new Channel($("#forecast-status")).ask(route, this.question);
    if (!result) return;
    for (const [name, content] of Object.entries(result.files)) download(name, fromBase64(content));
    say($("#forecast-status"), "");
  }

  recipe() {
    if (!this.latest) throw new Error("Fit a model first.");
    return this.latest;
  }
}

export const startSafe = (catalogue) => new SafeView(catalogue);
