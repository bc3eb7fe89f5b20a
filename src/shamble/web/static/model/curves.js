// A model's runs: its compartments, and beneath them its groups and whatever drifts.

import { band, DASHES, draw, lighter, line, replaceCharts } from "../common/charts.js";
import { $ } from "../common/dom.js";

const PALETTE = ["#ff7a45", "#56b4e9", "#3ddc97", "#f0e442", "#e79ad0", "#b9a6ff", "#ffffff", "#9aa8bd"];
// As shares of the largest compartment.
const [BARELY_MOVES, DWARFED] = [0.02, 1e-4];
// A band runs off the top beyond this many times the highest line.
const WILD = 4;

const top = ({ median }) => Math.max(...median);

export function isFlat(series) {
  const all = Object.values(series);
  const [largest, second = 0] = all.map(top).sort((one, other) => other - one);
  return second > DWARFED * largest && all.every((bands) => top(bands) - Math.min(...bands.median) < BARELY_MOVES * largest);
}

function traces(days, { q025, median, q975, runs = [] }, colour, isSpread, style) {
  const spread = isSpread ? [...band(days, q025, q975, colour), ...runs.map((run) => line(days, run, colour, { width: 1, opacity: 0.35 }))] : [];
  return [...spread, line(days, median, colour, style)].map((trace) => ({ ...trace, legendgroup: style.name, visible: style.visible }));
}

// A compartment that would flatten all the others starts hidden.
export function drawCurves({ names, colours }, days, series, last, isSpread = false) {
  const [largest, second = 0] = series.map(([, bands]) => top(bands)).sort((one, other) => other - one);
  const all = series.flatMap(([name, bands], index) => {
    const visible = top(bands) === largest && second > 0 && second < DWARFED * largest ? "legendonly" : true;
    return traces(days, bands, lighter(colours[name]), isSpread, { name: names[name], dash: DASHES[index % DASHES.length], visible });
  });
  const tops = all.filter(({ visible, name }) => name && visible === true).map(({ y }) => Math.max(...y));
  const isWild = isSpread && all.some(({ visible, y }) => visible === true && Math.max(...y) > WILD * Math.max(...tops));
  const y = isWild ? { range: [0, WILD * Math.max(...tops)] } : {};
  return draw($("#curves"), all, { title: "People", legend: true, x: { range: [0, last] }, y });
}

export function drawRuns(model, { day, series, groups, drifts }, isSpread) {
  const byGroup = groups.flatMap(([name, bands], index) => traces(day, bands, PALETTE[index], false, { name, dash: DASHES[index % DASHES.length] }));
  const charts = [
    ...(groups.length ? [{ lines: byGroup, title: `The infectious, by ${Object.keys(model.groups)[0]}`, legend: true }] : []),
    ...drifts.map(([name, bands]) => ({ lines: traces(day, bands, PALETTE[5], isSpread, { name }), title: `How ${name} drifts` })),
  ];
  replaceCharts($("#details"), charts.length).forEach((place, index) => {
    const { lines, ...layout } = charts[index];
    draw(place, lines, layout);
  });
  return drawCurves(model, day, Object.entries(series), day.at(-1), isSpread);
}
