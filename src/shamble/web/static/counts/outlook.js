// What both views of counts draw: the verdict first, and then the forecast if it deserves to be shown.

import { band, dots, line, MUTED, rule } from "../common/charts.js";
import { element } from "../common/dom.js";
import { advice } from "./advice.js";

export const ORANGE = "#ff7a45";
const DAY = 86_400_000;
const FOR_A_STATISTICIAN = ["not-converged", "prior-edge", "prior-conflict", "nothing-learnt", "draws-left-out"];

// `cautions` are the page's own. With those, or any warning in plain words, no figure is green.
export function showVerdict(card, outlook, controls, cautions = []) {
  const { verdict, words } = outlook;
  const warnings = outlook.warning_messages ?? outlook.warnings; // a result kept by an earlier release has only text
  const isMiss = (warning) => (warning.text ?? warning) === words.miss;
  const others = [...cautions, ...warnings.filter((warning) => !isMiss(warning))];
  const paragraph = (message) => element("p", {}, ...advice(message, controls));
  // Where the verdict is in doubt, the first warning is the reason for it.
  const isTechnical = (warning, index) => FOR_A_STATISTICIAN.includes(warning.code) && (index > cautions.length || verdict === "fits");
  const isFolded = (warning, index) => index >= cautions.length && (verdict === "misses" || isTechnical(warning, index));
  const [open, folded] = [false, true].map((wanted) => others.filter((warning, index) => isFolded(warning, index) === wanted).map(paragraph));
  const more = folded.length ? [element("details", {}, element("summary", {}, "Notes for a statistician"), ...folded)] : [];
  const miss = warnings.filter(isMiss).map(paragraph);
  const isQualified = verdict === "fits" && open.length > 0;
  card.dataset.verdict = isQualified ? "doubtful" : verdict;
  card.querySelector(".verdict").replaceChildren(element("strong", {}, isQualified ? "Take care: the model fits, but this answer may mislead." : words.trust), ...miss, ...open, ...more);
}

// Days as Plotly wants them: as dates, if the counts have any.
export function calendarOf({ day_zero: zero }) {
  const at = (day) => (zero ? new Date(Date.parse(zero) + day * DAY).toISOString() : day);
  return { at, xTitle: zero ? "" : "day" };
}

export const todayRule = ({ today, data }) => {
  const x = calendarOf(data).at(today);
  return rule(x, x, 0, 1, { yref: "paper" });
};

// A median with its band, beside what it would be without the what-if.
export function ranged(outlook, own, without, colour, { floor = 0, last = Infinity } = {}) {
  const rows = outlook.day.filter((day) => day <= last).length;
  const days = outlook.day.slice(0, rows).map(calendarOf(outlook.data).at);
  const shown = (values) => values.slice(0, rows).map((value) => value && Math.max(floor, value));
  const baseline = without ? [line(days, shown(without.median), MUTED, { name: "if nothing is done", dash: "dash", width: 2 })] : [];
  return [...band(days, shown(own.q025), shown(own.q975), colour), line(days, shown(own.median), colour, { width: 2.5 }), ...baseline];
}

// Noise can take a made-up count below 0, but nobody would report one. A miss ends today.
export function countTraces(outlook, name) {
  const { data, counts, baseline, verdict, today } = outlook;
  const floor = data.columns[name].some((value) => value < 0) ? -Infinity : 0;
  const limits = { floor, last: verdict === "misses" ? today : Infinity };
  const counted = dots(data.day.map(calendarOf(data).at), data.columns[name], "counted", data.day.length > 60 ? 4 : 8);
  return [...ranged(outlook, counts[name], baseline?.counts[name], ORANGE, limits), { ...counted, showlegend: false }];
}
