// The panels of Zombie Sim's window, and the four big controls. Keys are its preset attributes.

import { draw, line } from "../common/charts.js";
import { $, element, option, slider } from "../common/dom.js";

/** @type {Record<string, ControlRow[]>} */
const PANELS = {
  "Natural history": [
    { key: "h_latent", label: "Latent period", unit: "days", max: 21, step: 0.5 },
    { key: "h_inf", label: "Infectious period", unit: "days", min: 0.5, max: 21, step: 0.5 },
    { key: "h_sympt", label: "With symptoms", unit: "%", max: 100, step: 1, scale: 100 },
  ],
  "R0 and seasonality": [
    { key: "k_r0", label: "R0", unit: "cases per case", max: 18, step: 0.1 },
    { chart: "season" },
    { key: "s_cen", label: "Centre", unit: "× R0", max: 2, step: 0.05 },
    { key: "s_amp", label: "Amplitude", unit: "× R0", max: 1, step: 0.05 },
    { key: "s_per", label: "Period", unit: "days", min: 5, max: 365, step: 5 },
    { key: "s_off", label: "Offset", unit: "days", max: 365, step: 1 },
  ],
  Movement: [
    { chart: "kernel" },
    { key: "k_a", label: "Usual distance, a", short: "usual distance", unit: "km", min: 0.5, max: 50, step: 0.5 },
    { key: "k_b", label: "Steepness, b", short: "steepness", unit: "power", max: 8, step: 0.1 },
    { key: "k_cut", label: "Cutoff", unit: "km", min: 5, max: 1000, step: 5 },
  ],
  Interventions: [
    { place: "clinic", label: "Vaccinate round", none: "nowhere" },
    { key: "i_rad", label: "Within", unit: "km", min: 5, max: 300, step: 5 },
    { key: "i_pc", label: "Vaccinated", unit: "% of those there", max: 100, step: 1 },
    { reach: true },
    { key: "i_isol", label: "The ill who isolate", unit: "%", max: 100, step: 1 },
    { key: "i_limit_trav", label: "The ill travel", unit: "km; 0 is freely", max: 100, step: 1 },
  ],
  Seeding: [
    { place: "start", label: "Start near", none: "anywhere" },
    { key: "s_rad", label: "Within", short: "starting within", unit: "km", min: 1, max: 200, step: 1 },
    { key: "n_seeds", label: "First cases", unit: "people", min: 1, max: 200, step: 1 },
    { key: "seed1", label: "Random seed 1", max: 99999, step: 1 },
    { key: "seed2", label: "Random seed 2", max: 99999, step: 1 },
  ],
};
export const ROWS = Object.values(PANELS).flat();
/** @type {ControlRow[]} */
const BIG = [
  { key: "k_r0", label: "How catching?", unit: "people infected by each case", max: 15, step: 0.1 },
  { key: "k_a", label: "How far?", unit: "km that people tend to go", min: 0.5, max: 30, step: 0.5 },
  { key: "i_pc", label: "Vaccinated", unit: "% of people", max: 100, step: 5 },
  { reach: true },
  { key: "i_isol", label: "Staying home", unit: "% of the ill", max: 100, step: 5 },
];
const EVERYWHERE = { name: "the whole country" };
// An edited model has its own natural history.
const FOR_ANY_MODEL = /^(k_a|k_b|k_cut|i_rad|i_pc|s_rad|n_seeds|seed\d)$/;
const ACCENT = "#c4f07c";

export class Controls {
  values = {};
  /** @type {{ start: Spot | null, clinic: Spot | null }} */
  spots = { start: null, clinic: null };
  #cities = [];
  #sliders = [];
  #menus = {};
  #charts = {};
  #reaches = [];

  constructor(onchange) {
    this.onchange = onchange;
    for (const [title, rows] of Object.entries(PANELS)) {
      const panel = element("details", { open: title === "R0 and seasonality" }, element("summary", {}, title));
      panel.setAttribute("name", "panel");
      panel.append(...rows.map((row) => this.#build(row)));
      panel.classList.toggle("preset-only", !rows.some(({ key = "" }) => FOR_ANY_MODEL.test(key)));
      panel.ontoggle = () => this.preview();
      $("#panels").append(panel);
    }
    $("#big-controls").append(...BIG.map((row) => this.#build(row)));
  }

  #build(row) {
    if (row.reach) return (this.#reaches[this.#reaches.length] = element("p", { className: "status reach" }));
    if (row.chart) return (this.#charts[row.chart] = element("div", { className: "chart", id: row.chart }));
    if (row.place) {
      const menu = Object.assign(element("select", { id: row.place }), { none: row.none, spots: [] });
      this.#menus[row.place] = menu;
      menu.onchange = () => {
        const spot = menu.spots[menu.selectedIndex];
        return spot && row.place === "clinic" ? this.vaccinateAround(spot) : this.place(row.place, spot);
      };
      return element("label", {}, row.label, menu);
    }
    const made = slider({ ...row, onchange: (value) => this.#change(row.key, value, made) });
    made.classList.toggle("preset-only", !FOR_ANY_MODEL.test(row.key));
    this.#sliders.push([row.key, made]);
    return made;
  }

  #change(key, value, source) {
    this.values[key] = value;
    for (const [own, control] of this.#sliders) if (own === key && control !== source) control.set(value);
    if (key === "i_pc" && value && !this.spots.clinic) this.place("clinic", EVERYWHERE);
    this.preview();
    this.onchange();
  }

  place(role, spot) {
    const menu = this.#menus[role];
    const usual = [null, ...(role === "clinic" ? [EVERYWHERE] : []), ...this.#cities];
    menu.spots = usual.includes(spot) ? usual : [...usual, spot];
    menu.replaceChildren(...menu.spots.map((choice) => option(choice?.name ?? menu.none)));
    menu.selectedIndex = menu.spots.indexOf(spot);
    this.spots[role] = spot;
    if (role === "clinic" && !spot) this.#change("i_pc", 0);
    if (role === "clinic") this.#sliders.find(([key]) => key === "i_rad")[1].hidden = !spot?.point;
    this.onchange();
  }

  describeVaccination(text) {
    for (const note of this.#reaches) note.textContent = text;
  }

  vaccinateAround(spot) {
    this.place("clinic", spot);
    if (!this.values.i_pc) this.#change("i_pc", 70);
  }

  // First cases are shown as real people, like every other number.
  useCountry({ cities, sample }) {
    this.#cities = cities;
    const [key, seeds] = this.#sliders.find(([key]) => key === "n_seeds");
    seeds.rescale(1 / sample);
    seeds.set(this.values[key]);
    this.place("start", null);
    this.place("clinic", this.spots.clinic === EVERYWHERE ? EVERYWHERE : null);
  }

  // A preset's places are kept only if they belong to this map.
  load({ values, start, clinic, everywhere, spots }, isSameMap) {
    const find = (point) => this.#cities.find((city) => `${city.point}` === `${point}`) ?? null;
    const own = isSameMap && spots ? spots : {};
    this.place("start", find(start) ?? own.start ?? null);
    this.place("clinic", everywhere ? EVERYWHERE : (find(clinic) ?? (own.clinic?.point ? own.clinic : null)));
    this.values = { ...values, i_pc: this.spots.clinic ? values.i_pc : 0 };
    for (const [key, control] of this.#sliders) control.set(this.values[key]);
    this.preview();
    this.onchange();
  }

  get scenario() {
    const { start, clinic } = this.spots;
    return { values: { ...this.values }, start: start?.point ?? null, clinic: clinic?.point ?? null, everywhere: clinic === EVERYWHERE };
  }

  preview() {
    const v = this.values;
    const steps = Array.from({ length: 121 }, (_, index) => index / 120);
    if (v.k_r0 === undefined) return;
    if (this.#charts.season.checkVisibility()) {
      const days = steps.map((step) => 2 * v.s_per * step);
      const season = (day) => Math.max(0, v.s_cen + v.s_amp * Math.cos((2 * Math.PI * (day + v.s_off)) / v.s_per));
      draw(this.#charts.season, [line(days, days.map((day) => v.k_r0 * season(day)), ACCENT)], { y: { title: { text: "R0" } } });
    }
    if (this.#charts.kernel.checkVisibility()) {
      const distances = steps.map((step) => Math.min(1.1 * v.k_cut, 8 * v.k_a) * step);
      const pull = distances.map((km) => (km > v.k_cut ? 0 : 1 / (1 + (km / v.k_a) ** v.k_b)));
      draw(this.#charts.kernel, [line(distances, pull, ACCENT)], { xTitle: "km", y: { title: { text: "weight" } } });
    }
  }
}
