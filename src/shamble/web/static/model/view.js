// The model view: an editor, and sliders that redraw as they move.

import { Channel, coalesced } from "../common/api.js";
import { $, element, markStale, option, sayer, showAnswers, slider } from "../common/dom.js";
import { mapping, maybe, number, record, text } from "../common/links.js";
import { drawCurves, drawRuns, isFlat } from "./curves.js";
import { drawDiagram } from "./diagram.js";
import { drawNetwork } from "./network.js";

const EDITED = "@edited";
const RUNS = 100;
const NETWORK_SECONDS = 7;

const alignGutter = () => ($("#gutter").scrollTop = $("#model-text").scrollTop);

export class ModelView {
  static shape = record({ starter: text("sir"), text: maybe(text("", 50_000)), edited: maybe(text("", 50_000)), values: mapping(number()), days: maybe(number(100)), mode: text("ode"), seed: number(1) });
  values = {};
  seed = 1;
  modes = /** @type {RadioNodeList} */ ($("#running").elements.namedItem("mode"));
  say = sayer($("#run-status"));
  checking = new Channel(sayer($("#problem")));
  running = new Channel(this.say);
  check = coalesced(() => this.readText());
  redraw = coalesced(() => this.simulate());

  constructor({ models, examples, order }, page) {
    this.page = page;
    const known = models.filter(({ setting }) => setting !== "map").sort((one, other) => order.indexOf(one.name) - order.indexOf(other.name));
    this.starters = [...known, ...examples];
    const group = (label, isUndead) =>
      element("optgroup", { label }, ...this.starters.filter((starter) => starter.is_undead === isUndead).map(({ name, title }) => option(name, title === name ? name : `${title} (${name})`)));
    $("#starter").append(group("Diseases", false), group("Zombies", true));
    $("#starter").prepend(option(EDITED, "My edited model"));
    $("#starter").onchange = () => this.useStarter();
    $("#model-text").oninput = this.check;
    $("#model-text").onscroll = alignGutter;
    $("#running").onchange = () => $("#running").reportValidity() && this.run();
    $("#running").onsubmit = (event) => (event.preventDefault(), this.seed++, this.run());
    $("#lively").onclick = () => ((this.values = { ...this.values, ...this.starter.lively.values }), this.showSliders(), this.run());
    for (const [id, view] of [["#to-fit", "safe"], ["#to-map", "map"]]) {
      $(id).onclick = async () => (await page.open(view)).useMine({ text: this.model.text, parameters: { ...this.values } });
    }
  }

  get mode() {
    return this.modes.value;
  }

  get starter() {
    return this.starters.find(({ name }) => name === $("#starter").value) ?? { text: this.edited, days: 100 };
  }

  get screen() {
    return { starter: $("#starter").value, text: $("#model-text").value, edited: this.edited, values: this.values, days: $("#days").valueAsNumber, mode: this.mode, seed: this.seed };
  }

  // Edited text stays on the menu when another model is chosen.
  useStarter() {
    const text = $("#model-text").value;
    const edited = this.starters.some((starter) => starter.text === text) ? this.edited : text;
    this.restore({ ...this.screen, edited, text: null, days: null, values: {} });
  }

  restore({ starter, text, edited, values, days, mode, seed }) {
    this.edited = edited;
    $("#starter").options[0].hidden = $("#starter").options[0].disabled = !edited;
    $("#starter").value = starter === EDITED && !edited ? "" : starter;
    $("#starter").value ||= "sir";
    $("#model-text").value = text ?? this.starter.text;
    $("#days").value = days ?? this.starter.days;
    this.modes.value = mode;
    Object.assign(this, { values, seed, model: null });
    this.check();
  }

  async readText() {
    const text = $("#model-text").value;
    this.page.save({ screen: this.screen });
    const found = await this.checking.ask("model", { text });
    if (!found) return;
    const number = (_, index) => element("span", { className: index + 1 === found.line ? "faulty" : "" }, `${index + 1}`);
    $("#gutter").replaceChildren(...text.split("\n").map(number));
    alignGutter();
    this.checking.say(found.problem ?? "", true);
    $("#to-fit").disabled = $("#to-map").disabled = this.hasProblem = Boolean(found.problem);
    if (found.problem) return markStale($("#model-answer"), "The text has a problem, so this is the model from before.");
    // A slider keeps its place, unless the text now gives that parameter another value.
    const isUnchanged = (name) => Object.hasOwn(found.parameters, name) && found.parameters[name] === (this.model ?? found).parameters[name];
    this.values = Object.fromEntries(Object.entries(this.values).filter(([name]) => isUnchanged(name)));
    if (this.latest) markStale($("#model-answer"), "Working…");
    this.model = { ...found, text };
    this.describe(found);
    this.showSliders();
    this.run();
  }

  describe(model) {
    drawDiagram($("#diagram"), model);
    $("#equations").textContent = model.equations.join("\n");
    const names = Object.entries(model.names).filter(([name, label]) => name !== label).map(([name, label]) => `${name}: ${label}.`);
    const groups = Object.entries(model.groups).map(([name, members]) => `There is a copy of this for each ${name}, and there are ${members.length}.`);
    $("#model-key").textContent = [...names, ...groups, ...model.drifting.map((name) => `${name} drifts at random.`)].join(" ");
  }

  showSliders() {
    const { parameters, in_use: inUse } = this.model;
    const finite = Object.entries(parameters).filter(([name, value]) => value !== null && inUse.includes(name));
    $("#values").replaceChildren($("#values legend"), ...finite.map((pair) => this.sliderFor(...pair)));
  }

  sliderFor(label, written) {
    const value = this.values[label] ?? written;
    const max = +(Math.max(4 * Math.abs(written), value, 2 * (this.starter.lively?.values[label] ?? 0)) || 1).toPrecision(2);
    const step = 10 ** (Math.floor(Math.log10(max)) - 2);
    const onchange = (value) => ((this.values[label] = value), this.run());
    const unit = Object.hasOwn(this.model.comments, label) ? this.model.comments[label].split(/[.;] /)[0] : "";
    return slider({ label, unit, min: written < 0 ? -max : 0, max, step, value, onchange });
  }

  get request() {
    return { text: this.model.text, parameters: this.values, days: $("#days").valueAsNumber, seed: this.seed };
  }

  run() {
    if (!this.model) return;
    this.page.save({ screen: this.screen });
    const hasNetwork = this.mode === "network";
    if (this.animation) this.running.stop();
    this.animation = null;
    $("#again").hidden = this.mode === "ode" && !this.model.drifting.length;
    $("#model-figures").hidden = $("#details").hidden = hasNetwork;
    $("#network").hidden = !hasNetwork;
    return hasNetwork ? this.animate() : this.redraw();
  }

  async ask(route, body, onEvent) {
    const found = await this.running.ask(route, body, onEvent);
    if (!this.hasProblem && (found || this.running.failure)) markStale($("#model-answer"), found ? "" : "That could not be run, so this is from before.");
    if (found) this.latest = found.recipe;
    return found;
  }

  async simulate() {
    if (this.mode === "network") return;
    const [{ model }, isRandom] = [this, this.mode === "exact" || this.model.drifting.length > 0];
    const found = await this.ask("simulate", { ...this.request, engine: this.mode, runs: isRandom ? RUNS : 1 });
    if (!found) return;
    const key = isRandom ? `Each thick line is the middle of ${RUNS} runs, and its band holds 95% of them.` : "";
    this.say([key, found.summary, ...found.notes].join(" ").trim());
    showAnswers($("#model-figures"), found.figures);
    const { lively } = this.starter;
    $("#flat").hidden = !isFlat(found.series);
    $("#lively").hidden = !lively || Object.keys(lively.values).some((name) => model.parameters[name] !== this.starter.parameters[name] || name in this.values);
    $("#flat span").textContent = $("#lively").hidden ? "Almost nothing happens at these values. Try more days, or faster rates." : lively.why;
    await drawRuns(model, found, isRandom);
  }

  async animate() {
    const { model } = this;
    const frames = [];
    this.animation = frames;
    /** @type {{ places: number[][], degrees: number[], compartments: string[] } | undefined} */
    let graph;
    $("#flat").hidden = true;
    this.say("Building the network…");
    const found = await this.ask("network", this.request, (event) => {
      if (event.places) graph = event;
      else frames.push({ links: frames.at(-1)?.links, ...event });
    });
    if (!found || !graph) return;
    this.say(found.notes.join(" "));
    const started = performance.now();
    for (let shown = 0; this.animation === frames && shown < frames.length; ) {
      shown = Math.min(frames.length, 1 + Math.floor((frames.length * (performance.now() - started)) / (1000 * NETWORK_SECONDS)));
      const past = frames.slice(0, shown);
      drawNetwork($("#network"), graph, past.at(-1), model.colours);
      const series = graph.compartments.map((name, index) => [name, { median: past.map((frame) => frame.counts[index]) }]);
      await drawCurves(model, past.map((frame) => frame.day), series, this.request.days);
      await new Promise((wake) => setTimeout(wake, 40));
    }
  }

  recipe() {
    if (!this.latest) throw new Error("Run a model first.");
    return this.latest;
  }
}
