// Drawing a fit as it closes in, and then its forecast.

import { band, dots, draw, lighter, line, MUTED, replaceCharts, rule } from "../common/charts.js";
import { $, element, table } from "../common/dom.js";

const ACCENT = "#c4f07c";
const MOST_CHARTS = 6;

export function drawConvergence(history) {
  const names = Object.keys(history[0]).slice(0, MOST_CHARTS);
  const steps = history.map((_, index) => index + 1);
  replaceCharts($("#converging"), names.length).forEach((place, index) => {
    const [low, median, high] = [0, 1, 2].map((which) => history.map((ranges) => ranges[names[index]][which]));
    const layout = { title: names[index], xTitle: "step", y: { rangemode: "normal", exponentformat: "e", nticks: 4 } };
    draw(place, [...band(steps, low, high, ACCENT), line(steps, median, ACCENT)], layout);
  });
}

export function showFits({ fits, comparison }) {
  $("#parameters").replaceChildren(...fits.flatMap(({ name, parameters }) => [element("h3", {}, name), table(parameters)]));
  $("#comparison").hidden = !comparison;
  if (!comparison) return;
  const [verdict, ...print] = comparison.words;
  $("#comparison").replaceChildren(
    element("h2", {}, "Which model is true?"),
    element("p", {}, verdict),
    table(comparison.grid),
    element("small", {}, print.join(" ")),
  );
}

export function showOutlook(outlook) {
  const { day, baseline, colours, data, today } = outlook;
  const card = ({ figure, what, detail }) => element("li", {}, element("strong", {}, figure), what, element("small", {}, detail));
  $("#answers").replaceChildren(...outlook.answers.map(card));
  $("#warnings").replaceChildren(...outlook.warnings.map((warning) => element("p", {}, warning)));

  const without = (values) => (values ? [line(day, values, MUTED, { name: "without", dash: "dash", width: 2 })] : []);
  const ranged = (own, other, colour) => [...band(day, own.q025, own.q975, colour), line(day, own.median, colour), ...without(other?.median)];
  const charts = [
    ...Object.entries(outlook.chances).map(([text, values]) => ({
      title: `Chance that ${text}`,
      traces: [line(day, values, ACCENT), ...without(baseline?.chances[text])],
      y: { range: [-0.02, 1.02], tickformat: ".0%" },
    })),
    ...Object.entries(data.columns).map(([name, values]) => ({
      title: `Counts of ${name}`,
      traces: [...ranged(outlook.counts[name], baseline?.counts[name], "#ff7a45"), dots(data.day, values, "counted")],
    })),
    ...Object.keys(colours).filter((name) => outlook.states[name]).map((name) => ({
      title: `${name}, with its 95% range`,
      traces: ranged(outlook.states[name], baseline?.states[name], lighter(colours[name])),
    })),
  ].slice(0, MOST_CHARTS);
  const shapes = [rule(today, today, 0, 1, { yref: "paper" })];
  replaceCharts($("#outlook"), charts.length).forEach((place, index) => {
    const { traces, ...layout } = charts[index];
    draw(place, traces, { ...layout, shapes, legend: Boolean(baseline) && !index });
  });
}
