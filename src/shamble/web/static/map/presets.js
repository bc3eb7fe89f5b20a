// The menu of epidemics: those that are shipped, those saved in this browser, and an edited model.

import { $, option } from "../common/dom.js";

const STORE = "shamble-presets";
export const MINE = "My model";

function saved() {
  try {
    return JSON.parse(localStorage[STORE]).filter((preset) => preset.name && preset.values);
  } catch {
    return [];
  }
}

export class Presets {
  /** @type {object | null} */
  mine = null;
  all = [];

  constructor(shipped) {
    this.shipped = shipped;
    this.list();
  }

  list(chosen) {
    const own = this.mine ? [{ ...this.shipped[0], name: MINE, model: this.mine }] : [];
    this.all = [...this.shipped, ...saved(), ...own];
    $("#preset").replaceChildren(...this.all.map(({ name }) => option(name)));
    $("#preset").selectedIndex = Math.max(0, this.all.findLastIndex(({ name }) => name === chosen));
  }

  get chosen() {
    return this.all[$("#preset").selectedIndex];
  }

  save(preset) {
    localStorage[STORE] = JSON.stringify([...saved().filter((other) => other.name !== preset.name), preset]);
    this.list(preset.name);
  }
}
