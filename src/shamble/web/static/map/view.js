// The map view: presets and countries, and playing a run as its days arrive.

import { ask, Channel } from "../common/api.js";
import { $, download, element, option, say, showSheet } from "../common/dom.js";
import { asBlob, Atlas } from "./atlas.js";
import { Controls } from "./controls.js";
import { Runs } from "./runs.js";

const HOME = "GB+IE";
const DAYS_A_SECOND = 32;
const FRAMES_FOR_EACH_CHART = 4;
const STORE = "shamble-presets";
const people = new Intl.NumberFormat("en", { notation: "compact", compactDisplay: "long", maximumSignificantDigits: 3 });

class MapView {
  channel = new Channel($("#map-status"));
  atlas = new Atlas($("#map"), (x, y) => this.pick(x, y));
  controls = new Controls(() => this.markPlaces());
  runs = new Runs((run) => run === this.run && this.forget());

  constructor({ presets, countries, undead }) {
    this.shipped = presets;
    this.listPresets(0);
    $("#country").append(option(HOME, "Britain and Ireland"), ...Object.entries(countries).map((pair) => option(...pair)));
    $("#country").onchange = () => this.loadCountry();
    $("#preset").onchange = () => this.loadPreset();
    $("#map-controls").onsubmit = (event) => (event.preventDefault(), this.go());
    $("#stop").onclick = () => this.stop();
    $("#replay").oninput = () => this.replay($("#replay").valueAsNumber);
    $("#zoom-in").onclick = () => this.atlas.zoomBy(1.6);
    $("#zoom-out").onclick = () => this.atlas.zoomBy(1 / 1.6);
    $("#save-preset").onclick = () => this.savePreset();
    $("#preset-line").hidden = !undead;
    $("#preset-line").onclick = () => this.showPresetLine();
    $("#simple").onchange = () => {
      $("#map-view").classList.toggle("simple", $("#simple").checked);
      this.controls.preview();
    };
    this.loadPreset();
    this.loadCountry().then(() => this.loadPreset());
  }

  get scenario() {
    const name = $("#preset-name").value || this.presets[$("#preset").selectedIndex].name;
    return { ...this.controls.scenario, name, country: $("#country").value };
  }

  recipe() {
    return ask("map/recipe", this.scenario);
  }

  get saved() {
    try {
      return JSON.parse(localStorage[STORE]).filter((preset) => preset.name && preset.values);
    } catch {
      return [];
    }
  }

  listPresets(chosen) {
    this.presets = [...this.shipped, ...this.saved];
    $("#preset").replaceChildren(...this.presets.map(({ name }) => option(name)));
    $("#preset").selectedIndex = chosen < 0 ? this.presets.length - 1 : chosen;
  }

  loadPreset() {
    const preset = this.presets[$("#preset").selectedIndex];
    this.controls.load(preset, preset.country === $("#country").value);
  }

  savePreset() {
    const name = $("#preset-name").value.trim();
    if (!name) return say($("#map-status"), "Give the epidemic a name first.", true);
    const preset = { ...this.scenario, name, spots: this.controls.spots };
    localStorage[STORE] = JSON.stringify([...this.saved.filter((each) => each.name !== name), preset]);
    $("#preset-name").value = "";
    this.listPresets(-1);
    say($("#map-status"), `Saved “${name}” in this browser.`);
  }

  async showPresetLine() {
    const found = await new Channel($("#map-status")).ask("map/recipe", this.scenario);
    if (!found) return;
    const button = element("button", { onclick: () => download("z_conf.xml", found.config) }, "Download it with its cities");
    showSheet("This epidemic as a preset", [element("pre", { id: "line" }, found.line), button]);
  }

  async loadCountry() {
    this.forget();
    $("#go").disabled = true;
    say($("#map-status"), "Placing the people. A country's first time takes a few seconds…");
    const country = await this.channel.ask("map/country", { country: $("#country").value });
    if (!country) return;
    this.country = country;
    await this.atlas.useBackdrop(country.image);
    this.controls.useCities(country.cities);
    $("#go").disabled = false;
    const sample = country.sample < 1 ? `, a ${100 * country.sample}% sample` : "";
    say($("#map-status"), `${people.format(country.people)} made-up people${sample}, placed from GeoNames (CC BY 4.0).`);
  }

  async pick(x, y) {
    const spot = await new Channel($("#map-status")).ask("map/place", { country: $("#country").value, x, y });
    if (spot && $("#click").value === "start") this.controls.place("start", spot);
    else if (spot) this.controls.vaccinateAround(spot);
  }

  markPlaces() {
    if (!this.country) return;
    const { spots, values } = this.controls;
    const rings = [
      { ...spots.start, radius: values.s_rad, colour: "#f0e442", label: "start" },
      { ...spots.clinic, radius: values.i_rad, colour: "#3ddc97", label: "vaccine" },
    ];
    this.atlas.rings = rings.filter((ring) => ring.point).map((ring) => ({ ...ring, radius: ring.radius / this.country.km_in_a_pixel }));
    this.atlas.draw();
  }

  async go() {
    this.forget();
    const run = (this.run = this.runs.begin(this.country.sample));
    $("#stop").disabled = false;
    say($("#map-status"), "Running…");
    const playing = this.play(run);
    const result = await this.channel.ask("map/run", this.scenario, (event) => {
      if (!run.frames.length) say($("#map-status"), "Running…");
      run.frames.push({ ...event, image: asBlob(event.image) });
    });
    run.isComplete = true;
    await playing;
    if (this.run !== run) return;
    $("#stop").disabled = true;
    if (run.shown) this.runs.chooseNextFree();
    if (result && !run.isStopped) {
      say($("#map-status"), `After ${run.frames.length - 1} days, ${(100 * result.share_infected).toFixed(1)}% of people had been infected.`);
    }
  }

  // The charts take turns, so that none holds up the map.
  async play(run) {
    let due = performance.now();
    while (!run.isStopped && !(run.isComplete && run.shown === run.frames.length)) {
      if (run.shown < run.frames.length) {
        $("#replay").max = run.shown;
        await this.showDay(run.shown++);
        if (run.shown % FRAMES_FOR_EACH_CHART === 0) this.runs.draw((run.shown / FRAMES_FOR_EACH_CHART) % 3);
      }
      due = Math.max(due + 1000 / DAYS_A_SECOND, performance.now() - 100);
      await new Promise((wake) => setTimeout(wake, due - performance.now()));
    }
    this.runs.draw();
  }

  showDay(index) {
    const { day, total, image } = this.run.frames[index];
    $("#replay").value = index;
    $("#map-day").textContent = `Day ${day}`;
    $("#map-total").textContent = `${people.format(total)} infected so far`;
    return this.atlas.show(image);
  }

  replay(index) {
    if (this.run?.frames[index]) this.showDay(index);
  }

  stop() {
    this.channel.stop();
    if (this.run) this.run.isStopped = true;
    $("#stop").disabled = true;
    say($("#map-status"), "Stopped.");
  }

  // Only the latest run keeps its pictures.
  forget() {
    if (!this.run) return;
    this.stop();
    for (const frame of this.run.frames) frame.image = null;
    this.run = null;
    $("#replay").max = 0;
    for (const id of ["#map-day", "#map-total", "#map-status"]) $(id).textContent = "";
    this.atlas.show(null);
  }
}

export const startMap = (catalogue) => new MapView(catalogue);
