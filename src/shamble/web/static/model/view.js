// The model view: an editor, and sliders that redraw as they move.

import { Channel, coalesced } from "../common/api.js";
import { band, DASHES, draw, lighter, line } from "../common/charts.js";
import { $, element, option, say, slider } from "../common/dom.js";
import { drawDiagram } from "./diagram.js";
import { drawNetwork } from "./network.js";

const RUNS = 100;
const NETWORK_SECONDS = 7;
const USUAL_DAYS = { social: 3, sz: 15, sizr: 25, szr: 55, "szr-pairs": 15 };

class ModelView {
  values = {};
  seed = 1;
  checking = new Channel($("#problem"));
  running = new Channel($("#run-status"));
  check = coalesced(() => this.readText());
  redraw = coalesced(() => this.drawCurves());

  constructor({ models }) {
    const starters = models.filter(({ setting }) => setting !== "map");
    $("#starter").append(...starters.map(({ name, about }) => option(name, `${name}: ${about}`)));
    $("#starter").value = "sir";
    $("#starter").onchange = () => {
      const { name, text } = starters[$("#starter").selectedIndex];
      $("#model-text").value = text;
      $("#days").value = USUAL_DAYS[name] ?? (name.startsWith("munz") ? 15 : 100);
      this.values = {};
      this.check();
    };
    $("#model-text").oninput = this.check;
    $("#model-text").onscroll = () => ($("#gutter").scrollTop = $("#model-text").scrollTop);
    $("#running").onchange = () => $("#running").reportValidity() && this.run();
    $("#running").onsubmit = (event) => (event.preventDefault(), this.seed++, this.run());
    $("#starter").onchange();
  }

  get mode() {
    return $("#running").elements.mode.value;
  }

  async readText() {
    const text = $("#model-text").value;
    const found = await this.checking.ask("model", { text });
    if (!found) return;
    const number = (_, index) => element("span", { className: index + 1 === found.line ? "faulty" : "" }, `${index + 1}`);
    $("#gutter").replaceChildren(...text.split("\n").map(number));
    $("#model-text").onscroll();
    say($("#problem"), found.problem ?? "", true);
    if (found.problem) return;
    // A slider keeps its place, unless the text now gives that parameter another value.
    const isUnchanged = ([name]) => found.parameters[name] === this.model?.parameters[name];
    this.values = Object.fromEntries(Object.entries(this.values).filter(isUnchanged));
    this.model = { ...found, text };
    drawDiagram($("#diagram"), found);
    $("#equations").textContent = found.equations.join("\n");
    const finite = Object.entries(found.parameters).filter(([name, value]) => value !== null && found.in_use.includes(name));
    $("#values").replaceChildren($("#values legend"), ...finite.map((pair) => this.sliderFor(...pair)));
    this.run();
  }

  sliderFor(label, written) {
    const max = +(4 * Math.abs(written) || 1).toPrecision(2);
    const step = 10 ** (Math.floor(Math.log10(max)) - 2);
    const onchange = (value) => ((this.values[label] = value), this.run());
    return slider({ label, min: written < 0 ? -max : 0, max, step, value: this.values[label] ?? written, onchange });
  }

  get request() {
    return { text: this.model.text, parameters: this.values, days: $("#days").valueAsNumber, seed: this.seed };
  }

  run() {
    if (!this.model) return;
    const hasNetwork = this.mode === "network";
    if (this.animation) this.running.stop();
    this.animation = null;
    $("#again").hidden = this.mode === "ode";
    if ($("#network").hidden === hasNetwork) {
      $("#network").hidden = !hasNetwork;
      dispatchEvent(new Event("resize"));
    }
    return hasNetwork ? this.animate() : this.redraw();
  }

  curve(name, index, days, values) {
    return line(days, values, lighter(this.model.colours[name]), { name, dash: DASHES[index % DASHES.length] });
  }

  show(traces) {
    return draw($("#curves"), traces, { title: "People", legend: true, x: { range: [0, this.request.days] } });
  }

  async drawCurves() {
    if (this.mode === "network") return;
    const isRandom = this.mode === "exact";
    const found = await this.running.ask("simulate", { ...this.request, engine: this.mode, runs: isRandom ? RUNS : 1 });
    if (!found) return;
    this.latest = found.recipe;
    say($("#run-status"), [found.summary, ...found.notes].join(" ").trim());
    const traces = Object.entries(found.series).flatMap(([name, { q025, median, q975, runs }], index) => {
      const colour = lighter(this.model.colours[name]);
      const spread = [...band(found.day, q025, q975, colour), ...runs.map((run) => line(found.day, run, colour, { width: 1, opacity: 0.4 }))];
      return [...(isRandom ? spread : []), this.curve(name, index, found.day, median)];
    });
    await this.show(traces);
  }

  async animate() {
    const frames = (this.animation = []);
    let graph;
    say($("#run-status"), "Building the network…");
    const found = await this.running.ask("network", this.request, (event) => {
      if (event.places) graph = event;
      else frames.push({ links: frames.at(-1)?.links, ...event });
    });
    if (!found) return;
    this.latest = found.recipe;
    say($("#run-status"), found.notes.join(" "));
    const colours = graph.compartments.map((name) => lighter(this.model.colours[name]));
    const started = performance.now();
    for (let shown = 0; this.animation === frames && shown < frames.length; ) {
      shown = Math.min(frames.length, 1 + Math.floor((frames.length * (performance.now() - started)) / (1000 * NETWORK_SECONDS)));
      const past = frames.slice(0, shown);
      drawNetwork($("#network"), graph, past.at(-1), colours);
      const days = past.map((frame) => frame.day);
      await this.show(graph.compartments.map((name, index) => this.curve(name, index, days, past.map((frame) => frame.counts[index]))));
      await new Promise((wake) => setTimeout(wake, 40));
    }
  }

  recipe() {
    if (!this.latest) throw new Error("Run a model first.");
    return this.latest;
  }
}

export const startModel = (catalogue) => new ModelView(catalogue);
