// The view "What is happening?": from any file of counts to the trend, Rt and a forecast.

import { Channel, saveFiles } from "../common/api.js";
import { $, element, markStale, menu, option } from "../common/dom.js";
import { mapping, maybe, number, record, text } from "../common/links.js";
import { adviser } from "../counts/advice.js";
import { Source } from "../counts/source.js";
import { showTrend } from "./answer.js";

const KINDS = { new: "new counts", totals: "running totals", cases: "a row for each case" };
const USUAL_GENERATION = 5;
const NO_PICKS = { column: null, where: {}, kind: null };
const MADE_UP = [3, 2, 6, 5, 8, 4, 3, 11, 12, 10, 17, 15, 9, 8, 27, 24, 31, 29, 38, 21, 17, 55, 49, 62, 58, 71, 40, 33, 88, 84, 79, 97, 92, 55, 43];

export class NowView {
  static shape = record({
    source: Source.shape,
    picks: record({ column: maybe(text()), where: mapping(maybe(text())), kind: maybe(text()) }),
    generation: number(USUAL_GENERATION),
  });
  picks = NO_PICKS;
  turn = 0;

  constructor({ models, reading }, page) {
    this.page = page;
    this.model = models.find(({ name }) => name === "trend").text;
    const onchange = (isAnother) => {
      if (isAnother) $("#generation").value = `${USUAL_GENERATION}`;
      this.pick(isAnother ? NO_PICKS : {});
    };
    const offered = reading.filter(({ name }) => !["count", "cumulative", "totals", "mend_falls", "mend_stalls"].includes(name));
    this.source = new Source($("#now-source"), offered, { onchange, onproblem: (...problem) => (this.outdate(), this.sayOfFile(...problem)) });
    this.controls = this.source.controls;
    const own = (id) => () => $(`#${id}`);
    for (const flag of ["--count", "--cumulative", "--totals"]) this.controls.set(flag, { label: "The file has", field: own("now-kind") });
    this.controls.set("if-totals", { text: "If it is a total, say so under “The file has”." });
    this.controls.set("edit-the-model", { text: "" });
    this.controls.set("--column", { label: "Column", field: own("now-column") });
    this.sayOfFile = adviser($("#now-read"), this.controls);
    this.say = adviser($("#now-status"), this.controls);
    this.channel = new Channel((...message) => this.say(...message));
    $("#generation").onchange = () => this.pick({});
    $("#now-report").onclick = () => this.saveReport();
    $("#now-stop").onclick = () => (this.channel.stop(), this.say("Stopped. Change anything to start again."));
    $("#now-example").onclick = () => {
      const rows = MADE_UP.map((count, day) => `${new Date(Date.UTC(2026, 0, 5 + day)).toISOString().slice(0, 10)},${count}`);
      this.source.useFile(new File([["date,cases", ...rows].join("\n")], "made-up.csv"));
    };
  }

  get screen() {
    return { source: this.source.screen, picks: this.picks, generation: +$("#generation").value };
  }

  restore({ source, picks, generation }, results) {
    this.source.restore(source);
    this.picks = { ...picks, kind: Object.hasOwn(KINDS, picks.kind) ? picks.kind : null };
    if ([...$("#generation").options].some(({ value }) => +value === generation)) $("#generation").value = generation;
    if (results) this.show(results);
    else this.pick({});
  }

  outdate() {
    this.results = null;
    $("#now-report").disabled = true;
    markStale($("#now-answer"), "This is the answer from before your change.");
  }

  async pick(changes) {
    this.picks = { ...this.picks, ...changes };
    if (!this.source.file) return;
    this.page.save({ screen: this.screen, results: null });
    const turn = ++this.turn;
    this.outdate();
    $("#now-welcome").hidden = true;
    $("#now-working").hidden = $("#now-going").hidden = false;
    $("#now-progress").removeAttribute("value");
    this.sayOfFile("");
    const results = await this.study(turn);
    if (turn !== this.turn) return;
    $("#now-going").hidden = true;
    if (!results) return;
    this.show(results);
    this.page.save({ screen: this.screen, results });
  }

  async study(turn) {
    this.say("Reading the file…");
    const upload = await this.source.upload();
    const survey = turn === this.turn && (await this.channel.ask("survey", { ...upload, ...this.picks }));
    if (!survey) return turn === this.turn && !this.picks.kind ? $("#now-picks").replaceChildren() : null;
    this.picks = survey.picks;
    this.showPicks(survey);
    const fit = await this.fit(survey);
    const days = fit && Math.min(365, Math.max(14, 4 * fit.interval));
    const outlook = fit && (await this.channel.ask("forecast", { study: fit.study, days }));
    return outlook && { survey, fitted: { study: fit.study, asked: { days } }, notes: [...survey.note_messages, ...fit.note_messages], outlook };
  }

  async fit({ options }) {
    const generation = +$("#generation").value;
    const parameters = generation === USUAL_GENERATION ? {} : { generation, generation_sd: 0.6 * generation };
    this.say("Working it out…");
    const body = { counts: { ...this.source.file, options }, models: [{ text: this.model, parameters }] };
    return this.channel.ask("fit", body, ({ progress }) => progress && ($("#now-progress").value = progress));
  }

  showPicks({ columns, labels, picks }) {
    const focused = document.activeElement?.id;
    const places = labels.map(([heading, values], index) => {
      const choices = [[null, "All, added up"], ...values.map((value) => [value, value || "(blank)"])];
      return menu(`now-place-${index}`, heading, choices, picks.where[heading], (value) => this.pick({ where: { ...this.picks.where, [heading]: value } }));
    });
    const isListed = picks.kind === "cases";
    const onColumn = (column) => this.pick({ column, kind: isListed ? "cases" : null });
    const column = columns.length ? [menu("now-column", isListed ? "Column of dates" : "Column", columns.map((heading) => [heading, heading]), picks.column, onColumn)] : [];
    const kind = element("select", { id: "now-kind", onchange: () => this.pick({ kind: kind.value }) }, ...Object.entries(KINDS).map((pair) => option(...pair)));
    kind.value = picks.kind;
    const hint = element("p", { className: "hint" }, "These start as guesses from the file. Check them.");
    $("#now-picks").replaceChildren(...places, ...column, element("label", {}, "The file has", kind), hint);
    if (focused) document.getElementById(focused)?.focus();
  }

  show(results) {
    const { survey, notes, outlook } = (this.results = results);
    if (!$("#now-picks").children.length) this.showPicks(survey);
    this.sayOfFile(notes.filter((note) => note.code !== "only-series"));
    $("#now-welcome").hidden = $("#now-working").hidden = true;
    const { where, column, kind } = survey.picks;
    const places = Object.values(where).filter(Boolean).join(", ") || (survey.labels.length ? "All, added up" : "");
    const what = kind === "cases" ? `cases by ${column}` : kind === "totals" ? `rises in ${column ?? "the running total"}` : (column ?? "new counts");
    $("#now-subject").textContent = [places || this.source.file?.name, what].join(": ");
    $("#now-report").disabled = false;
    showTrend(outlook, this.controls, survey.caution_messages ?? survey.cautions);
  }

  async saveReport() {
    $("#now-working").hidden = false;
    const isSaved = await saveFiles(this.channel, "report", this.results.fitted, () => this.fit(this.results.survey));
    $("#now-working").hidden = isSaved;
  }

  recipe() {
    if (!this.results) throw new Error("Give it some counts first.");
    return this.results.outlook.recipe;
  }
}
