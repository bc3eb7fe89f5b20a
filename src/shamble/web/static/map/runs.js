// The runs so far, as a table and as charts. Each has a pattern as well as a colour.

import { draw, line, rule } from "../common/charts.js";
import { $, element } from "../common/dom.js";
import { endingOf, infected, nameOf } from "./names.js";

const STYLES = [
  { colour: "#ff7a45", dash: "solid", border: "solid" },
  { colour: "#3ddc97", dash: "dash", border: "dashed" },
  { colour: "#f0e442", dash: "dot", border: "dotted" },
  { colour: "#56b4e9", dash: "solid", border: "solid" },
  { colour: "#e79ad0", dash: "dash", border: "dashed" },
  { colour: "#ffffff", dash: "dot", border: "dotted" },
];
export const MOST_RUNS = STYLES.length;
// Effective R is pooled over so many days each way, and needs so many simulated cases in them.
const [POOLED_DAYS, FEWEST_CASES] = [2, 200];

function steadyR(frames, sample) {
  const known = frames.at(-1).effective_R;
  return frames.map((_, day) => {
    const near = frames.slice(Math.max(0, day - POOLED_DAYS), day + POOLED_DAYS + 1).filter((frame) => known[frame.day] !== null);
    const cases = near.reduce((sum, frame) => sum + frame.cases, 0);
    const isSteady = known[day] !== null && cases * sample >= FEWEST_CASES;
    return isSteady ? near.reduce((sum, frame) => sum + frame.cases * known[frame.day], 0) / cases : null;
  });
}

/** @type {Record<string, [string, (frames: Frame[], run: Run) => (number | null)[]]>} */
const CHARTS = {
  daily: ["People infected each day", (frames) => frames.map((frame) => frame.cases)],
  cumulative: ["People infected so far", (frames, run) => frames.map((frame) => infected(run, frame))],
  effective: ["How many others each case infects (R)", (frames, run) => steadyR(frames, run.sample)],
};

export class Runs {
  /** @type {Run[]} */
  all = [];

  constructor(onremove) {
    this.onremove = onremove;
  }

  // It gives the name of any run that had to make room.
  add(run) {
    const dropped = this.all.length >= MOST_RUNS && nameOf(this.all[0], this.all);
    if (dropped) this.all.shift();
    run.style = STYLES.findIndex((_, index) => !this.all.some(({ style }) => style === index));
    this.all.push(run);
    this.list();
    return dropped;
  }

  remove(run) {
    this.all = this.all.filter((other) => other !== run);
    this.list();
    this.draw();
  }

  list() {
    const rows = this.all.map((run) => {
      const { colour, border } = STYLES[run.style ?? 0];
      const name = nameOf(run, this.all);
      const clear = element("button", { ariaLabel: `Clear the run: ${name}`, onclick: () => (this.remove(run), this.onremove(run)) }, "×");
      const cells = [element("i", { style: `border-top: 4px ${border} ${colour}` }), name, element("b", {}, endingOf(run)), clear];
      return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
    });
    $("#runs").replaceChildren(...rows);
    const full = `The table is full, so the next run will replace the first. Clear another to keep it.`;
    $("#runs-note").textContent = this.all.length >= MOST_RUNS ? full : this.all.length ? "" : "Press Go. Then change something and go again, to compare.";
  }

  // While a run plays the charts take turns, so that none holds up the map.
  draw(only, runs = this.all) {
    const longest = Math.max(0, ...runs.map((run) => run.shown));
    const x = { range: [0, 50 * (1 + Math.floor(longest / 50))] };
    $("#runs").querySelectorAll("b").forEach((cell, index) => (cell.textContent = endingOf(this.all[index])));
    Object.entries(CHARTS).forEach(([id, [title, values]], index) => {
      if (only !== undefined && only !== index) return;
      const traces = runs.filter((run) => run.shown).map((run) => {
        const [frames, { colour, dash }] = [run.frames.slice(0, run.shown), STYLES[run.style ?? 0]];
        return line(frames.map((frame) => frame.day), values(frames, run), colour, { name: nameOf(run, runs), dash });
      });
      const shapes = id === "effective" ? [rule(0, 1, 1, 1, { xref: "paper" })] : [];
      draw($(`#${id}`), traces, { title, x, shapes, y: traces.length ? {} : { range: [0, 2], showticklabels: false } });
    });
  }
}
