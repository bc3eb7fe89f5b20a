// The trend's answer: in a sentence, in figures, and in three charts.

import { draw, MUTED, replaceCharts, rule } from "../common/charts.js";
import { $, element, markStale, showAnswers } from "../common/dom.js";
import { calendarOf, countTraces, ranged, showVerdict, todayRule } from "../counts/outlook.js";

const BLUE = "#56b4e9";
// The close-up goes back this many times the forecast's length.
const LENGTHS_SHOWN = 3;

// A forecast's far edge may run off the top, so that the rest can be read.
function readableTop({ day, data, counts }, first) {
  const most = (days, values) => Math.max(1, ...values.filter((_, row) => days[row] >= first));
  const counted = most(data.day, data.columns.cases);
  return 1.05 * Math.max(counted, Math.min(most(day, counts.cases.q975), 2 * Math.max(counted, most(day, counts.cases.median))));
}

/** @returns {Chart[]} */
function chartsOf(outlook) {
  const { day, data, today, states, growth, verdict } = outlook;
  const { at } = calendarOf(data);
  const period = { 1: " a day", 7: " a week" }[data.interval] ?? "";
  const counts = (title, first) => ({ title, traces: countTraces(outlook, "cases"), x: { range: [at(first), at(day.at(-1))] }, y: { range: [0, readableTop(outlook, first)] } });
  if (verdict === "misses") return [{ title: `Counts${period}, against the model`, traces: countTraces(outlook, "cases") }];
  const first = Math.max(day[0], today - LENGTHS_SHOWN * (day.at(-1) - today));
  const unsure = { type: "rect", x0: at(growth.unsure_from), x1: at(today), yref: "paper", y0: 0, y1: 1, fillcolor: `${MUTED}28`, line: { width: 0 } };
  const top = Math.min(Math.max(...states.Rt.q975), 1.5 * Math.max(...states.Rt.median));
  return [
    counts(`Counts${period}, and what comes next`, first),
    { title: "Rt: above 1, it grows", traces: ranged(outlook, states.Rt, null, BLUE), shapes: [unsure, rule(0, 1, 1, 1, { xref: "paper" })], y: { range: [0, Math.max(1.5, top)] } },
    ...(first > day[0] + 14 ? [counts("The whole course", day[0])] : []),
  ];
}

export function showTrend(outlook, controls, cautions) {
  const card = $("#now-answer");
  const { words, data } = outlook;
  card.hidden = false;
  markStale(card, "");
  showVerdict(card, outlook, controls, cautions);
  const [state, ...figures] = outlook.verdict === "misses" ? [] : words.answers;
  const detail = state ? [element("strong", {}, `The outbreak is ${state.figure.replace("level or unclear", "level, or it is too soon to say")}.`), ` ${state.detail} ${words.today}`] : [];
  $("#now-headline").replaceChildren(...detail);
  showAnswers(card.querySelector(".answers"), figures);
  $("#now-key").textContent =
    "Dots are the counts. Each line is the middle guess, and its band holds 95% of the possibilities. The dotted upright is today. " +
    "In the grey strip most of the infected have yet to be counted, so a change would not show. It cannot foresee a peak, a new rule or a change in testing.";
  const charts = chartsOf(outlook);
  replaceCharts($("#now-charts"), charts.length).forEach((place, index) => {
    const { traces, shapes = [], ...layout } = charts[index];
    draw(place, traces, { ...layout, xTitle: calendarOf(data).xTitle, shapes: [...shapes, todayRule(outlook)] });
  });
}
