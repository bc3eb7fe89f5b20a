// The map view: countries, scenarios, and the runs that are made of them.

import { ask, Channel, coalesced } from "../common/api.js";
import { $, download, element, option, sayer, showSheet } from "../common/dom.js";
import { flag, list, mapping, maybe, number, ownModel, record, text } from "../common/links.js";
import { Atlas } from "./atlas.js";
import { Controls } from "./controls.js";
import { Idler } from "./idle.js";
import { endingOf, people, percent } from "./names.js";
import { Player } from "./player.js";
import { MINE, Presets } from "./presets.js";
import { MOST_RUNS, Runs } from "./runs.js";

const HOME = "GB+IE";
const SHARE_VACCINATED_AT_A_PRESS = 0.2;
const SWITCHES = /** @type {const} */ (["simple", "schools", "idle"]);

const point = maybe(list(number(), 2));
const spot = maybe(record({ name: text(), point, x: number(), y: number() }));
const action = record({ day: number(), school: maybe(flag()), vaccinate: number() });
const settings = { name: text(), country: text(HOME), values: mapping(number()), start: point, clinic: point, everywhere: flag(), schools: flag(true), model: maybe(ownModel) };
const labels = record({ epidemic: text(), country: text(), start: maybe(text()), clinic: maybe(text()) });
const anyOf = (items) => items[Math.floor(Math.random() * items.length)];

export class MapView {
  static shape = maybe(
    record({
      ...settings,
      spots: record({ start: spot, clinic: spot }),
      simple: flag(),
      idle: flag(),
      runs: list(record({ scenario: record({ ...settings, actions: list(action, 40), days: number(1000) }), labels, sample: number(1), people: number(1) }), MOST_RUNS),
    }),
  );
  say = sayer($("#map-status"));
  channel = new Channel(this.say);
  atlas = new Atlas($("#map"), (x, y) => this.pick(x, y));
  controls = new Controls(() => this.changed());
  runs = new Runs((run) => (run === this.player.run && this.player.show(null), this.save(true)));
  player = new Player(this.atlas, this.say, (run, chart) => this.runs.draw(chart, run.isIdle ? [run] : undefined));
  measureRing = coalesced(() => this.showReach());

  constructor({ presets, countries, undead }, page) {
    this.page = page;
    this.presets = new Presets(presets);
    this.idler = new Idler($("#idle"), {
      isBusy: () => (this.player.isPlaying && !this.player.isPaused) || $("#map-view").hidden || $("#go").disabled || document.hidden,
      playOne: () => this.playByItself(),
      stop: () => this.showLatest("It is yours now."),
    });
    $("#country").append(option(HOME, "Britain and Ireland"), ...Object.entries(countries).map((pair) => option(...pair)));
    $("#country").onchange = () => this.loadCountry();
    $("#preset").onchange = () => this.loadPreset();
    $("#map-controls").onsubmit = (event) => (event.preventDefault(), this.go(this.newRun()));
    $("#stop").onclick = () => (this.player.stop(), this.say("Stopped."));
    $("#close-schools").onclick = () => this.act({ school: !this.player.areSchoolsOpen });
    $("#vaccinate").onclick = () => this.act({ vaccinate: SHARE_VACCINATED_AT_A_PRESS });
    $("#zoom-in").onclick = () => this.atlas.zoomBy(1.6);
    $("#zoom-out").onclick = () => this.atlas.zoomBy(1 / 1.6);
    $("#save-preset").onclick = () => this.savePreset();
    $("#preset-line").hidden = !undead;
    $("#preset-line").onclick = () => this.showPresetLine();
    for (const id of SWITCHES) $(`#${id}`).onchange = () => (this.changed(), this.controls.preview());
  }

  get scenario() {
    const { name, model = null } = this.presets.chosen;
    return { ...this.controls.scenario, name, model, country: $("#country").value, schools: $("#schools").checked };
  }

  get screen() {
    const runs = this.runs.all.map(({ scenario, labels, sample, people, isOver, isCutShort, shown }) => {
      const days = isOver && isCutShort ? Math.max(1, shown - 1) : 1000;
      return { scenario: { ...scenario, days }, labels, sample, people };
    });
    return { ...this.scenario, spots: this.controls.spots, simple: $("#simple").checked, idle: $("#idle").checked, runs };
  }

  // Only the latest run keeps its pictures, and only a run's last day its effective R.
  save(withRuns = false) {
    if (!this.isReady) return;
    const light = (run) => run.frames.slice(0, run.shown).map((frame, day) => (day < run.shown - 1 ? { ...frame, effective_R: null } : frame));
    const results = () => this.runs.all.filter((run) => run.isOver).map((run) => ({ ...run, frames: light(run) }));
    this.page.save({ screen: this.screen, ...(withRuns && { results: results() }) });
  }

  async restore(screen, results) {
    this.presets.mine = screen?.model;
    this.presets.list(screen?.name);
    for (const id of screen ? SWITCHES : []) $(`#${id}`).checked = screen[id];
    $("#country").value = screen?.country ?? HOME;
    $("#country").value ||= HOME;
    this.runs.all = results ?? [];
    this.runs.list();
    this.loadPreset();
    await this.loadCountry();
    this.loadPreset();
    if (screen) this.controls.load({ ...screen, values: { ...this.controls.values, ...screen.values } }, true);
    this.isReady = true;
    this.showLatest();
    this.idler.wait();
    if (screen) this.makeAgain(screen.runs.slice(this.runs.all.length));
  }

  async makeAgain(runs) {
    for (const run of runs) if (!(await this.go({ ...run, frames: [], shown: 0 }, true))) return;
  }

  showLatest(message) {
    const latest = this.runs.all.at(-1);
    this.player.show(latest?.scenario.country === $("#country").value ? latest : null);
    this.runs.draw();
    if (message) this.say(message);
  }

  useMine(model) {
    this.presets.mine = model;
    this.presets.list(MINE);
    this.loadPreset();
    this.say("Your model is ready. People make as many contacts a day as in your model, but the map decides with whom. Press Go.");
    $("#go").focus();
  }

  recipe() {
    return ask("map/recipe", this.player.run && !this.player.run.isIdle ? this.player.run.scenario : this.scenario);
  }

  loadPreset() {
    const preset = this.presets.chosen;
    this.controls.load(preset, preset.country === $("#country").value);
  }

  savePreset() {
    const name = $("#preset-name").value.trim();
    if (!name) return this.say("Give the epidemic a name first.", true);
    this.presets.save({ ...this.scenario, name, spots: this.controls.spots });
    $("#preset-name").value = "";
    this.say(`Saved “${name}” in this browser.`);
    this.save();
  }

  async showPresetLine() {
    const found = await new Channel(this.say).ask("map/recipe", this.scenario);
    if (!found) return;
    const button = element("button", { onclick: () => download("z_conf.xml", found.config) }, "Download it with its cities");
    const caveat = element("p", {}, "Zombie Sim has no schools, and runs a preset about twice as fast as its periods say.");
    showSheet("This epidemic as a preset", [element("pre", { id: "line" }, found.line), caveat, button]);
  }

  async loadCountry() {
    this.player.show(null);
    $("#go").disabled = true;
    this.say("Placing the people. A country's first time takes a few seconds…");
    const country = await this.channel.ask("map/country", { country: $("#country").value });
    if (!country) return;
    this.country = country;
    this.player.towns = country.towns;
    await this.atlas.useBackdrop(country.image);
    this.controls.useCountry(country);
    $("#go").disabled = false;
    const sample = country.sample < 1 ? ` One in ${1 / country.sample} is simulated, and every number here is scaled up to match.` : "";
    this.say(`${people.format(country.people / country.sample)} made-up people, placed from GeoNames (CC BY 4.0).${sample}`);
  }

  async pick(x, y) {
    const spot = await new Channel(this.say).ask("map/place", { country: $("#country").value, x, y });
    if (spot && $("#click").value === "start") this.controls.place("start", spot);
    else if (spot) this.controls.vaccinateAround(spot);
  }

  changed() {
    $("#map-view").classList.toggle("simple", $("#simple").checked);
    if (!this.country) return;
    $("#map-view").classList.toggle("own-model", Boolean(this.presets.chosen.model));
    this.measureRing();
    this.save();
  }

  async showReach() {
    const { spots, values, scenario } = this.controls;
    const { clinic } = spots;
    const ring = clinic?.point && (await ask("map/ring", { country: $("#country").value, point: clinic.point, radius: values.i_rad }).catch(() => null));
    const inAll = ring && `Only ${percent(ring.share)} of the country lives in the green ring, so ${percent((ring.share * values.i_pc) / 100)} of everyone is vaccinated.`;
    this.controls.describeVaccination((ring?.share > 0.5 ? inAll.replace("Only ", "") : inAll) || (scenario.everywhere && values.i_pc ? "Across the whole country." : "Nobody is vaccinated."));
    const rings = [
      { ...spots.start, radius: values.s_rad, colour: "#f0e442", label: "start" },
      { ...clinic, radius: values.i_rad, colour: "#3ddc97", label: ring ? `vaccine: ${percent(ring.share)} live here` : "", isFilled: true },
    ];
    this.atlas.rings = rings.filter((circle) => circle.point).map((circle) => ({ ...circle, radius: circle.radius / this.country.km_in_a_pixel }));
    this.atlas.draw();
  }

  /**
   * @param {Scenario} scenario
   * @returns {Run}
   */
  newRun(scenario = this.scenario, { start, clinic } = this.controls.spots) {
    const { sample, people } = this.country;
    const labels = { epidemic: scenario.name, country: $("#country").selectedOptions[0].text, start: start?.name ?? null, clinic: clinic?.name ?? null };
    return { scenario: { ...scenario, actions: [] }, labels, sample, people: people / sample, frames: [], shown: 0 };
  }

  async go(run, isInstant = false) {
    for (const earlier of this.runs.all) earlier.frames = earlier.frames.map((frame) => ({ ...frame, image: null }));
    const isSame = ({ scenario }) => JSON.stringify({ ...scenario, days: 0 }) === JSON.stringify({ ...run.scenario, days: 0 });
    this.runs.all = this.runs.all.filter((earlier) => earlier.isOver && (isInstant || !isSame(earlier)));
    const dropped = this.runs.add(run);
    this.save(true);
    const room = dropped ? `“${dropped}” made room for this run. ` : "";
    this.say(`${room}Running…`);
    if (!isInstant) $("#map").scrollIntoView({ block: "nearest" });
    const isWhole = await this.player.play(run, isInstant);
    if (run.shown) this.runs.draw();
    else this.runs.remove(run);
    const advice = "Drag back to any day to act then.";
    if (isWhole) this.say(`${room}${endingOf(run)}.${run.isCutShort ? "" : ` It was over on day ${run.shown - 1}.`} That is one run, and luck matters. ${advice}`);
    this.save(true);
    return isWhole;
  }

  // On a run that is over, it starts another from that day.
  act(action) {
    const { run, isPlaying } = this.player;
    if (!run) return;
    const branch = this.player.branch(run, action);
    if (!isPlaying) return this.go({ labels: run.labels, sample: run.sample, people: run.people, ...branch });
    Object.assign(run, branch);
    this.player.pause(false);
    this.player.fetchRest(run);
    this.runs.list();
    this.save();
  }

  async playByItself() {
    const [{ name, values }, start, i_pc] = [anyOf(this.presets.shipped), anyOf(this.country.towns), anyOf([0, 0, 20, 40])];
    const scenario = { name, values: { ...values, i_pc, seed1: Math.floor(1e5 * Math.random()) }, start: start?.point, everywhere: true, country: $("#country").value, days: 400 };
    const run = { ...this.newRun(scenario, { start, clinic: null }), isIdle: true };
    const what = `${name}, from ${start?.name ?? "anywhere"}${i_pc ? `, ${i_pc}% vaccinated` : ""}`;
    this.say(`Playing by itself: ${what}. Touch anything to take over.`);
    if (await this.player.play(run)) this.say(`${what}: ${endingOf(run)}. Touch anything to take over.`);
  }
}
