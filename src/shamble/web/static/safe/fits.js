// Drawing a fit as it closes in, and then its forecast.

import { band, draw, lighter, line, replaceCharts, rule } from "../common/charts.js";
import { $, element, markStale, showAnswers, table } from "../common/dom.js";
import { calendarOf, countTraces, ranged, showVerdict, todayRule } from "../counts/outlook.js";

const ACCENT = "#c4f07c";
const MOST_CHARTS = 6;
const SURE = 0.9;

export function drawConvergence(history) {
  const names = Object.keys(history[0]).slice(0, MOST_CHARTS);
  const steps = history.map((_, index) => index + 1);
  replaceCharts($("#converging"), names.length).forEach((place, index) => {
    const [low, median, high] = [0, 1, 2].map((which) => history.map((ranges) => ranges[names[index]][which]));
    const layout = { title: names[index], xTitle: "step", y: { rangemode: "normal", exponentformat: "e", nticks: 4 } };
    draw(place, [...band(steps, low, high, ACCENT), line(steps, median, ACCENT)], layout);
  });
}

export function showFits({ fits, comparison }, titleOf) {
  $("#converging-card").hidden = false;
  $("#parameters").replaceChildren(...fits.flatMap(({ name, parameters }) => [element("h3", {}, titleOf(name)), table(parameters)]));
  $("#comparison").hidden = !comparison;
  if (!comparison) return;
  const [verdict, ...print] = comparison.words;
  const key = fits.map(({ name, verdict }) => `${name} is “${titleOf(name)}”${verdict === "misses" ? ", which misses the counts" : ""}.`);
  const statistics = element("details", {}, element("summary", {}, "The evidence"), table(comparison.grid), element("small", {}, print.join(" ")));
  $("#comparison").replaceChildren(element("h2", {}, "Which model is best?"), element("p", {}, verdict), element("p", { className: "hint" }, key.join(" ")), statistics);
}

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @returns {Chart[]} */
function chartsOf(outlook) {
  const { baseline, colours, data, words } = outlook;
  const counted = Object.keys(data.columns).map((name) => ({ title: `Counts of ${name}`, traces: countTraces(outlook, name) }));
  if (outlook.verdict === "misses") return counted;
  const certain = (median) => median && { median, q025: median, q975: median };
  return [
    ...Object.entries(outlook.chances).map(([text, values]) => ({
      title: `Chance ${words.chance}`,
      traces: ranged(outlook, certain(values), certain(baseline?.chances[text]), ACCENT),
      shapes: [rule(0, 1, SURE, SURE, { xref: "paper" })],
      y: { range: [-0.02, 1.02], tickformat: ".0%" },
    })),
    ...counted,
    ...Object.keys(colours).filter((name) => outlook.states[name]).map((name) => ({
      title: `${capital(words.names[name])}: the true number`,
      traces: ranged(outlook, outlook.states[name], baseline?.states[name], lighter(colours[name])),
    })),
  ];
}

export function showOutlook(outlook, controls, isSized) {
  const [card, { words, baseline }] = [$("#answer-card"), outlook];
  const isMiss = outlook.verdict === "misses";
  card.hidden = false;
  markStale(card, "");
  const everyone = words.population?.toLocaleString("en");
  const pieces = [`It rests on there being ${everyone} people, which is only the model's example. Set `, { flag: "--set population" }, " to yours, and fit again."];
  const guess = { code: "example-population", sentences: [{ pieces }] };
  showVerdict(card, outlook, controls, everyone && !isSized ? [guess] : []);
  const [answer, meaning] = words.safety ?? ["", "Say what you would call safe."];
  $("#safety").replaceChildren(...(isMiss ? [] : [element("strong", {}, answer), ` ${meaning} ${words.today}${everyone ? ` There are ${everyone} people in all.` : ""}`]));
  showAnswers($("#answers"), isMiss ? [] : words.answers);
  const charts = chartsOf(outlook).slice(0, MOST_CHARTS);
  replaceCharts($("#outlook"), charts.length).forEach((place, index) => {
    const { traces, shapes = [], ...layout } = charts[index];
    const { xTitle } = calendarOf(outlook.data);
    draw(place, traces, { ...layout, xTitle, shapes: [...shapes, todayRule(outlook)], legend: Boolean(baseline) && !index });
  });
}
