// Shows one view at a time. Each starts when it is first opened.

import { $, element, download, showSheet } from "./common/dom.js";
import { startMap } from "./map/view.js";
import { startModel } from "./model/view.js";
import { startSafe } from "./safe/view.js";

const STARTERS = { map: startMap, safe: startSafe, model: startModel };
const catalogue = await (await fetch("api/catalogue")).json();
const views = {};
let shown;

function show() {
  const asked = location.hash.slice(1);
  shown = Object.hasOwn(STARTERS, asked) ? asked : "map";
  for (const name in STARTERS) {
    $(`#${name}-view`).hidden = name !== shown;
    $(`nav a[href="#${name}"]`).ariaCurrent = name === shown ? "page" : null;
  }
  views[shown] ??= STARTERS[shown](catalogue);
  dispatchEvent(new Event("resize"));
}

async function showRecipe() {
  try {
    const { model, command } = await views[shown].recipe();
    showSheet("Make this again", [
      element("p", {}, "Save the model, and run this in a terminal."),
      element("pre", { id: "command" }, command),
      element("button", { onclick: () => download("model.toml", model) }, "Download model.toml"),
      element("pre", {}, model),
    ]);
  } catch (error) {
    showSheet("Not yet", [element("p", {}, error.message)]);
  }
}

addEventListener("hashchange", show);
$("#recipe").onclick = showRecipe;
show();
