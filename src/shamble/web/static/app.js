// Shows one view at a time. Each starts when it is first opened, from a link or as it was left.

import { $, element, download, showSheet } from "./common/dom.js";
import { linkTo, readLink } from "./common/links.js";
import { forget, recall, remember } from "./common/memory.js";
import { MapView } from "./map/view.js";
import { ModelView } from "./model/view.js";
import { NowView } from "./now/view.js";
import { SafeView } from "./safe/view.js";

const VIEWS = { now: NowView, safe: SafeView, map: MapView, model: ModelView };
const catalogue = await (await fetch("api/catalogue")).json();
const views = {};
let shown;

// The token is in a cookie by now, so an address that is copied or projected need not have it.
history.replaceState(null, "", location.pathname + location.hash);

async function start(name, packed) {
  const linked = packed && (await readLink(packed).catch((error) => showSheet("That link is damaged", [element("p", {}, error.message)])));
  let hasOthersResults = Boolean(linked);
  const view = new VIEWS[name](catalogue, {
    save(state) {
      if (!view.isTouched) return; // merely opening a link replaces nobody's work
      if (shown === name && location.hash.includes("?")) history.replaceState(null, "", `#${name}`);
      remember(name, { ...(hasOthersResults && { results: null }), ...state });
      hasOthersResults = false;
    },
    open,
  });
  for (const kind of ["input", "change", "click", "drop", "keydown"]) {
    $(`#${name}-view`).addEventListener(kind, () => (view.isTouched = true), { capture: true });
  }
  const kept = linked ? null : await recall(name);
  view.isTouched = !linked;
  await view.restore(VIEWS[name].shape(linked || kept?.screen), kept?.results);
  return view;
}

function show() {
  const [asked, packed] = location.hash.slice(1).split("?");
  shown = Object.hasOwn(VIEWS, asked) ? asked : "map";
  if (packed && views[shown]) return location.reload();
  for (const name in VIEWS) {
    $(`#${name}-view`).hidden = name !== shown;
    $(`nav a[href="#${name}"]`).ariaCurrent = name === shown ? "page" : null;
  }
  views[shown] ??= start(shown, packed);
}

async function open(name) {
  history.pushState(null, "", `#${name}`);
  show();
  return Object.assign(await views[name], { isTouched: true });
}

const explained = (work) => () => work().catch((error) => showSheet("Not yet", [element("p", {}, error.message)]));

async function showRecipe() {
  const { model, command } = await (await views[shown]).recipe();
  const file = [element("button", { onclick: () => download("model.toml", model) }, "Download model.toml"), element("pre", {}, model)];
  const needsFile = command.includes("model.toml");
  showSheet("Make this again", [element("p", {}, needsFile ? "Save the model, and run this in a terminal." : "Run this in a terminal."), element("pre", { id: "command" }, command), ...(needsFile ? file : file.slice(1))]);
}

async function showLink() {
  const value = await linkTo(shown, (await views[shown]).screen);
  const box = element("input", { id: "address", value, readOnly: true, ariaLabel: "The link", onfocus: () => box.select() });
  const copy = element("button", { onclick: () => navigator.clipboard?.writeText(value).then(() => (copy.textContent = "Copied"), () => box.focus()) ?? box.focus() }, "Copy");
  showSheet("A link to this screen", [
    element("p", {}, "It holds what you see here, with any counts and model. It holds no token, so if the server needs one, open the server's own link first."),
    element("div", { className: "actions" }, box, copy),
  ]);
}

function offerReset() {
  const onclick = async () => {
    (await views[shown]).isTouched = false;
    await forget(shown);
    history.replaceState(null, "", `#${shown}`);
    location.reload();
  };
  showSheet("Reset this view?", [element("p", {}, "Its counts, runs or edits will be forgotten."), element("button", { onclick }, "Forget them")]);
}

// A file that is dropped where no view wants it would take the browser off the page.
addEventListener("dragover", (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
addEventListener("drop", async (event) => {
  const file = event.dataTransfer?.files[0];
  if (!file) return;
  event.preventDefault();
  (await (shown === "safe" ? views.safe : open("now"))).source.useFile(file);
});
addEventListener("hashchange", show);
$("#recipe").onclick = explained(showRecipe);
$("#link").onclick = explained(showLink);
$("#afresh").onclick = offerReset;
show();
