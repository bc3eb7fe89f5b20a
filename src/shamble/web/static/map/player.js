// Playing a run as its days arrive. The server runs ahead, so an action asks again from its day.

import { Channel } from "../common/api.js";
import { $ } from "../common/dom.js";
import { asBlob } from "./atlas.js";
import { infected, people, townsReached } from "./names.js";

const DAYS_A_SECOND = 32;
// A chart costs about as much as a frame, so it waits longer while the map is behind.
const FRAMES_FOR_EACH_CHART = { onTime: 4, behind: 12 };
const MOST_MS_TO_CATCH_UP = 200;
const LAST_DAY = 1000;

export class Player {
  /** @type {Run | null} */
  run = null;
  day = 0;
  /** @type {Spot[]} */
  towns = [];
  isPaused = false;

  /** @param {import("./atlas.js").Atlas} atlas */
  constructor(atlas, say, drawChart) {
    this.atlas = atlas;
    this.drawChart = drawChart;
    this.channel = new Channel(say);
    $("#replay").oninput = () => {
      if (this.isPlaying) this.pause(true);
      if (this.run?.frames[$("#replay").valueAsNumber]) this.showDay($("#replay").valueAsNumber);
    };
    $("#pause").onclick = () => this.pause(!this.isPaused);
  }

  get isPlaying() {
    return Boolean(this.run && !this.run.isOver);
  }

  pause(isPaused) {
    this.isPaused = isPaused;
    $("#pause").textContent = isPaused ? "Play" : "Pause";
    if (isPaused && this.isPlaying) this.drawChart(this.run);
  }

  // It gives whether the run came to its end, with nothing wrong.
  async play(run, isInstant = false) {
    this.show(run);
    this.fetchRest(run);
    let [due, charts, lastCharted] = [performance.now(), 0, run.shown];
    while (!run.isOver && (run.pending || run.shown < run.frames.length)) {
      if (isInstant && run.frames.length) run.shown = Math.max(run.shown, run.frames.length - 1);
      if (run.shown < run.frames.length && !this.isPaused) {
        $("#replay").max = run.shown;
        await this.showDay(run.shown++);
        const pace = performance.now() < due + 1000 / DAYS_A_SECOND ? "onTime" : "behind";
        if (Math.abs(run.shown - lastCharted) >= FRAMES_FOR_EACH_CHART[pace]) {
          lastCharted = run.shown;
          this.drawChart(run, charts++ % 3);
        }
      }
      due = Math.max(due + 1000 / DAYS_A_SECOND, performance.now() - MOST_MS_TO_CATCH_UP);
      await new Promise((wake) => setTimeout(wake, due - performance.now()));
    }
    const isWhole = !run.isOver && !run.hasFailed;
    run.frames.length = run.shown;
    run.isCutShort = !isWhole || run.frames.at(-1).day >= (run.scenario.days ?? LAST_DAY);
    run.isOver = true;
    if (this.run === run) this.show(run);
    return isWhole;
  }

  /** @param {Run} run */
  async fetchRest(run) {
    const request = (run.pending = { ...run.scenario, first_day: run.frames.length });
    const result = await this.channel.ask("map/run", request, (event) => run.frames.push({ ...event, image: asBlob(event.image) }));
    if (run.pending === request) Object.assign(run, { pending: null, hasFailed: !result });
  }

  show(run) {
    if (this.run !== run) this.stop();
    this.run = run;
    this.pause(false);
    $("#stop").disabled = $("#pause").disabled = !this.isPlaying;
    $("#replay").max = `${Math.max(0, (run?.shown ?? 0) - 1)}`;
    return this.showDay((run?.shown ?? 0) - 1);
  }

  showDay(day) {
    const { run } = this;
    const frame = run?.scenario.country === $("#country").value ? run.frames[day] : null;
    this.day = $("#replay").value = day;
    const { reached, text } = run && frame ? townsReached(run, day, this.towns) : { reached: [], text: "" };
    if ($("#reached").textContent !== text) $("#reached").textContent = text;
    $("#map-day").textContent = frame ? `Day ${frame.day}` : "";
    $("#map-total").textContent = run && frame ? `${people.format(infected(run, frame))} infected so far` : "";
    const canAct = run && frame && !run.isIdle && (!run.isOver || day < run.frames.length - 1);
    $("#vaccinate").disabled = !canAct;
    $("#close-schools").disabled = !canAct || !run.scenario.schools;
    $("#close-schools").textContent = this.areSchoolsOpen ? "Close the schools" : "Open the schools";
    this.atlas.towns = reached.flatMap(({ name }) => this.towns.filter((town) => town.name === name));
    return this.atlas.show(frame?.image ?? null);
  }

  get areSchoolsOpen() {
    return this.run?.scenario.actions.findLast(({ day, school }) => school !== null && day <= this.day + 1)?.school ?? true;
  }

  // The run up to the day on show, with an action on the next.
  /**
   * @param {Run} run
   * @param {Partial<Action>} action
   */
  branch({ scenario, frames }, action) {
    const day = this.day + 1;
    const today = scenario.actions.find((earlier) => earlier.day === day) ?? { day, school: null, vaccinate: 0 };
    const vaccinate = 1 - (1 - today.vaccinate) * (1 - (action.vaccinate ?? 0));
    const actions = [...scenario.actions.filter((earlier) => earlier.day < day), { ...today, ...action, vaccinate }];
    return { scenario: { ...scenario, actions, days: LAST_DAY }, frames: frames.slice(0, day), shown: day };
  }

  stop() {
    this.channel.stop();
    if (this.run) this.run.isOver = true;
  }
}
