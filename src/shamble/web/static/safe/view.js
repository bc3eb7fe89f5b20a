// The view "Is it safe?": from counts to models, a fit, and what-ifs.

import { askOfFit, Channel, coalesced, saveFiles } from "../common/api.js";
import { draw, line } from "../common/charts.js";
import { $, markStale, table } from "../common/dom.js";
import { flag, record } from "../common/links.js";
import { adviser } from "../counts/advice.js";
import { calendarOf } from "../counts/outlook.js";
import { Source } from "../counts/source.js";
import { Choices } from "./choices.js";
import { drawConvergence, showFits, showOutlook } from "./fits.js";
import { Question } from "./question.js";

const COLOURS = ["#ff7a45", "#56b4e9", "#3ddc97", "#f0e442"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up"];
const ROWS_SHOWN = 200;
const COLUMNS_SHOWN = 12;

export class SafeView {
  static shape = record({ source: Source.shape, choices: Choices.shape, question: Question.shape, isFitted: flag() });
  read = coalesced(() => this.readCounts());
  forecast = coalesced(() => this.fetchForecast());
  // The counts and the models have changed this many times.
  edition = 0;
  drawing = 0;

  constructor(catalogue, page) {
    this.page = page;
    const onchange = () => (this.outdate(), this.read());
    this.source = new Source($("#drop"), catalogue.reading, { onchange, onproblem: (message, isError) => this.sayOfCounts(message, isError) });
    this.choices = new Choices(catalogue, () => (this.outdate(), this.showCounts()));
    this.question = new Question(() => this.askAgain());
    this.controls = this.source.controls
      .set("--column", { label: "Column of…", field: () => $("#matching select") })
      .set("fit-the-trend", { text: "Or ask “What is happening?”" })
      .set("--set population", { label: "Population", field: () => $("#population") })
      .set("--with drift", { label: "Let transmission change over time", field: () => $("#drift") });
    this.sayOfCounts = adviser($("#counts-status"), this.controls);
    this.sayOfFit = adviser($("#fit-status"), this.controls);
    this.sayOfForecast = adviser($("#forecast-status"), this.controls);
    this.reading = new Channel(this.sayOfCounts);
    this.fitting = new Channel(this.sayOfFit);
    this.asking = new Channel(this.sayOfForecast);
    $("#fit").onclick = () => this.fitAndForecast();
    $("#stop-fit").onclick = () => (this.fitting.stop(), this.sayOfFit("Stopped."));
    $("#get-report").onclick = () => this.save("report");
    $("#get-fit").onclick = () => this.save("fits");
  }

  get isCurrent() {
    return this.fitted?.edition === this.edition;
  }

  get screen() {
    return { source: this.source.screen, choices: this.choices.screen, question: this.question.screen, isFitted: this.isCurrent };
  }

  async restore({ source, choices, question, isFitted }, results) {
    this.source.restore(source);
    this.question.restore(question);
    await this.choices.restore(choices);
    await this.read();
    if (!results) return void (isFitted && this.fitAndForecast());
    this.useFit({ ...results.fitted, edition: isFitted ? 0 : -1 });
    showOutlook((this.outlook = results.outlook), this.controls, this.fitted.isSized);
    if (isFitted) this.forecast();
    else this.outdate();
  }

  async useMine(model) {
    await this.choices.useMine(model);
    this.outdate();
    $("#fit").focus();
  }

  outdate() {
    this.edition++;
    markStale($("#answer-card"), "The counts or the model have changed, so this answer is out of date. Press Fit again.");
    for (const id of ["#comparison", "#converging-card"]) $(id).classList.toggle("faded", Boolean(this.fitted));
    $("#preview-card").hidden = false;
    if (this.fitted) this.sayOfFit("");
    this.page.save({ screen: this.screen });
  }

  async readCounts() {
    this.counts = await this.reading.ask("counts", await this.source.upload());
    this.choices.match(Object.keys(this.counts?.columns ?? {}));
    this.showCounts();
  }

  showCounts() {
    $("#as-read").replaceChildren();
    if (!this.counts) return void ($("#preview-card").hidden = true);
    const { day, date, columns, note_messages: notes } = this.counts;
    const [all, picked] = [Object.keys(columns), [...new Set(Object.values(this.choices.request.columns))]];
    const names = [...new Set([...picked, ...all])].slice(0, COLUMNS_SHOWN);
    const series = all.length > 1 ? ` of ${all.length} series` : "";
    const cut = all.length > names.length ? ` The table shows ${names.length}, and “Column of…” below offers them all.` : "";
    this.sayOfCounts([`Read ${day.length} rows${series}.${cut}`, ...notes]);
    const rows = day.slice(0, ROWS_SHOWN).map((time, row) => [`${date?.[row] ?? time}`, ...names.map((name) => `${columns[name][row] ?? "–"}`)]);
    $("#as-read").append(table({ headings: [date ? "date" : "day", ...names], rows }));
    const { at, xTitle } = calendarOf(this.counts);
    const traces = (picked.length ? picked : names).slice(0, COLOURS.length).map((name, index) =>
      line(day.map(at), columns[name], COLOURS[index], { name, width: 1, mode: "lines+markers", marker: { size: day.length > 60 ? 4 : 9, symbol: SYMBOLS[index] } }),
    );
    $("#preview-card").hidden = this.isCurrent;
    draw($("#preview"), traces, { title: "The counts", legend: true, xTitle });
  }

  async fitAndForecast() {
    this.page.save({ screen: { ...this.screen, isFitted: true }, results: null });
    const fitted = await this.fit();
    if (!fitted) return this.page.save({ screen: this.screen });
    this.useFit(fitted);
    await this.forecast();
    $("#answer-card").scrollIntoView({ block: "start" });
  }

  async fit() {
    const [{ models, columns, isSized }, { edition }] = [this.choices.request, this];
    if (!models.length || models.length > 4) return this.sayOfFit("Choose from one to four models.", true);
    if (!Object.keys(columns).length) return this.sayOfFit("Say which column holds what was counted, with --column.", true);
    const histories = new Map();
    this.showFitting(true);
    const result = await this.fitting.ask("fit", { counts: await this.source.upload({ columns }), models }, (event) => this.watch(event, histories));
    this.showFitting(false);
    if (result) this.sayOfFit(["Fitted.", ...result.note_messages]);
    return result && { ...result, edition, isSized };
  }

  showFitting(isFitting) {
    $("#stop-fit").disabled = !isFitting;
    $("#fit").disabled = $("#converging-card").open = isFitting;
    $("#fit-progress").value = 0;
    if (isFitting) this.sayOfFit("Starting…");
  }

  watch({ progress, doing, model, ranges }, histories) {
    if (!ranges) {
      $("#fit-progress").value = progress;
      return this.sayOfFit(`Fitting: ${doing}`);
    }
    histories.set(model, [...(histories.get(model) ?? []), ranges]);
    $("#converging-card").hidden = false;
    $("#converging-title").textContent = `“${this.choices.titleOf(model)}”: each parameter's 95% range, step by step as the fit closes in.`;
    cancelAnimationFrame(this.drawing);
    this.drawing = requestAnimationFrame(() => drawConvergence(histories.get(model)));
  }

  useFit(fitted) {
    this.fitted = fitted;
    this.question.suit(fitted);
    showFits(fitted, this.choices.titleOf);
    for (const id of ["#comparison", "#converging-card"]) $(id).classList.toggle("faded", !this.isCurrent);
    $("#preview-card").hidden = this.isCurrent;
  }

  askAgain() {
    this.page.save({ screen: this.screen });
    if (!this.isCurrent) return;
    markStale($("#answer-card"), "This is the answer from before your change.");
    if ($("#question").reportValidity()) this.forecast();
  }

  async fetchForecast() {
    const asked = this.question.request;
    const outlook = await askOfFit(this.asking, "forecast", Object.assign(this.fitted, { asked }), () => this.fit());
    if (!outlook) return void ($("#answer-card").hidden = false);
    this.sayOfForecast("");
    showOutlook((this.outlook = outlook), this.controls, this.fitted.isSized);
    if (!this.isCurrent) this.outdate();
    else if (JSON.stringify(asked) !== JSON.stringify(this.question.request)) markStale($("#answer-card"), "This is the answer from before your change.");
    this.page.save({ screen: this.screen, results: { fitted: this.fitted, outlook } });
  }

  save(route) {
    return saveFiles(new Channel(this.sayOfForecast), route, this.fitted, () => this.isCurrent && this.fit());
  }

  recipe() {
    if (!this.outlook || !this.isCurrent) throw new Error("Fit a model first.");
    return this.outlook.recipe;
  }
}
