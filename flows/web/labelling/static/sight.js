// Making sure that a whole grid is seen before it is accepted. Guesses that pass unseen would spoil the estimate too.

import { find } from "./dom.js";

const WIDEST = 320, NARROWEST = 120, STEP = 4;
const main = find("main");

/** Make the tiles as large as they can be without scrolling. On a phone the style sheet decides instead. */
export function fitTiles() {
  if (getComputedStyle(main).overflowY === "visible") return usualTiles();
  for (let width = WIDEST; width >= NARROWEST; width -= STEP) {
    find("#tiles").style.setProperty("--width", `${width}px`);
    if (main.scrollHeight <= main.clientHeight) return;
  }
}

export function usualTiles() {
  find("#tiles").style.removeProperty("--width");
}

/** Return the first tile that is not wholly above the bar at the foot, if there is one. */
export function firstTileBelow() {
  const edge = find("footer").getBoundingClientRect().top;
  return [...document.querySelectorAll(".tile")].find((tile) => tile.getBoundingClientRect().bottom > edge + 1);
}

export function scrollToTop() {
  for (const scroller of [window, main]) scroller.scrollTo(0, 0);
}
