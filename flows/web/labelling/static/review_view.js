// The view "Labelled". Its list is fetched only on request, so that a tile stays put while it is corrected.

import { element, fill, find } from "./dom.js";
import { request } from "./server.js";

const PAGE = 60;
// The values of the filter that are no class. That of a class has this prefix before its name.
const ALL = "all", CLASS = "class:";

export class Review {
  #tiles = [];
  #total = 0;
  #count = PAGE;
  #filter = find("#filter");

  constructor(onLoad) {
    this.onLoad = onLoad;
  }

  async load({ more = false, anew = false } = {}) {
    this.#count = anew ? PAGE : this.#count + (more ? PAGE : 0);
    const query = new URLSearchParams({ count: this.#count });
    if (this.#filter.value.startsWith(CLASS)) query.set("name", this.#filter.value.slice(CLASS.length));
    ({ tiles: this.#tiles, total: this.#total } = await request(`review?${query}`));
    this.onLoad();
  }

  relabel(rows, label) {
    for (const tile of this.#tiles) if (rows.includes(tile.row)) tile.label = label;
    this.onLoad();
  }

  offer(classes) {
    const names = classes.map((each) => each.name);
    const chosen = this.#filter.value;
    fill(this.#filter, names, () => [
      element("option", { value: ALL }, "All classes"),
      ...names.map((name) => element("option", { value: CLASS + name }, name)),
      element("option", { value: CLASS }, "Skipped images"),
    ]);
    if ([...this.#filter.options].some((option) => option.value === chosen)) this.#filter.value = chosen;
  }

  get view() {
    const suspects = this.#tiles.filter((tile) => tile.doubt);
    const others = this.#tiles.filter((tile) => !tile.doubt);
    const groups = [
      { title: "Worth a second look", tiles: suspects },
      { title: suspects.length ? "The others" : "", tiles: others },
    ];
    return {
      heading: "Your labels",
      advice: this.#total
        ? "Labels that the model doubts come first, and then the newest. Pick an image to change its class."
        : "There is nothing here yet.",
      groups: groups.filter((group) => group.tiles.length),
      hasMore: this.#total > this.#tiles.length,
    };
  }
}
