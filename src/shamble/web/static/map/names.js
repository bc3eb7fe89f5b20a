// Runs in words: what sets each apart, and how it ended.

import { ROWS } from "./controls.js";

export const people = new Intl.NumberFormat("en", { notation: "compact", compactDisplay: "long", maximumSignificantDigits: 3 });
const exactly = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const MOST_DIFFERENCES = 3;
// Below this share of the people, it never took off.
const FIZZLED = 0.005;

export const percent = (share) => (share > 0 && share < 0.001 ? "under 0.1%" : `${+(100 * share).toFixed(share < 0.1 || share > 0.99 ? 1 : 0)}%`);

function deeds(actions) {
  const what = ({ school, vaccinate }) => [school !== null && `schools ${school ? "opened" : "closed"}`, vaccinate && `${percent(vaccinate)} vaccinated`].filter(Boolean).join(" and ");
  const [first, second, ...rest] = actions.map((action) => `${what(action)} on day ${action.day}`);
  return [first, rest.length ? `${rest.length + 1} more steps` : second].filter(Boolean).join(", ");
}

// Each of a run's settings as a phrase, the most telling first.
/** @param {Run["scenario"]} scenario */
function phrases({ values: v, everywhere, schools, actions }, { start, clinic }, sample) {
  const vaccinated = v.i_pc && (everywhere ? `${v.i_pc}% vaccinated` : `${v.i_pc}% vaccinated within ${v.i_rad} km of ${clinic}`);
  const others = ROWS.filter(({ key }) => key && !["i_pc", "i_rad", "i_isol", "k_r0", "n_seeds", "seed1", "seed2"].includes(key));
  return [
    deeds(actions),
    vaccinated || "no vaccine",
    v.i_isol ? `${v.i_isol}% of the ill stay home` : "nobody stays home",
    `R0 ${v.k_r0}`,
    `from ${start ?? "anywhere"}`,
    schools ? "with schools" : "no schools",
    `${exactly.format(v.n_seeds / sample)} first cases`,
    ...others.map(({ key = "", label, short = label?.toLowerCase(), scale = 1, unit = "" }) => `${short} ${exactly.format(v[key] * scale)}${{ days: " days", km: " km", "%": "%" }[unit] ?? ""}`),
    `luck ${v.seed1}/${v.seed2}`,
  ];
}

/**
 * @param {Run} run
 * @param {Run[]} runs
 */
export function nameOf(run, runs) {
  const [own, ...all] = [run, ...runs].map(({ scenario, labels, sample }) => phrases(scenario, labels, sample));
  const differs = (part) => runs.some((other) => other.labels[part] !== run.labels[part]);
  const kin = all.filter((_, index) => ["epidemic", "country"].every((part) => runs[index].labels[part] === run.labels[part]));
  const isNotable = (phrase, index) => (index < 3 && /\d/.test(phrase)) || kin.some((other) => other[index] !== phrase);
  const found = own.filter((phrase, index) => phrase && isNotable(phrase, index));
  const shown = [...found.slice(0, MOST_DIFFERENCES), ...(found.length > MOST_DIFFERENCES ? ["…"] : [])];
  const name = [(differs("epidemic") || !shown.length) && run.labels.epidemic, differs("country") && run.labels.country, ...shown].filter(Boolean).join(", ");
  return name.charAt(0).toUpperCase() + name.slice(1);
}

/**
 * @param {Run} run
 * @param {Frame} frame
 */
export const infected = (run, frame) => frame.total + (run.frames[0].first_cases ?? 0);

/** @param {Run} run */
export function endingOf(run) {
  const frame = run.frames[run.shown - 1];
  if (!frame) return run.isOver ? "Did not run" : "Starting…";
  const [cases, share] = [infected(run, frame), infected(run, frame) / run.people];
  const count = `${cases < 1e5 ? exactly.format(cases) : people.format(cases)} cases`;
  const size = share < FIZZLED || share > 1 ? count : `${percent(share)} infected`;
  if (!run.isOver) return `${size} so far`;
  if (run.isCutShort) return `${size} by day ${frame.day}, and not over`;
  return share < FIZZLED ? `Stopped at ${count}` : size;
}

/**
 * @param {Run} run
 * @param {number} last
 * @param {Spot[]} towns
 */
export function townsReached(run, last, towns) {
  const reached = run.frames.slice(0, last + 1).flatMap(({ day, reached }) => reached.map((name) => ({ name, day })));
  const spared = run.isOver && !run.isCutShort && last === run.frames.length - 1 ? towns.filter(({ name }) => !reached.some((town) => town.name === name)) : [];
  const days = reached.map(({ name, day }, index) => `${name} (${index ? "" : "on day "}${day})`);
  return { reached, text: [days.length && `It reached ${days.join(", ")}.`, spared.length && `It never reached ${spared.map(({ name }) => name).join(", ")}.`].filter(Boolean).join(" ") };
}
