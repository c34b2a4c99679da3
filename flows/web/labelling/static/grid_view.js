// What the view "To label" shows for a state of the server.

import { counted } from "./dom.js";

// Steps of the golden angle keep the colours of any number of classes apart.
const FIRST_HUE = 230, HUE_STEP = 137.5;

export function gridView({ grid, classes, counts, awaited }) {
  if (!grid) return { ...withoutGrid(counts, awaited), groups: [] };
  if (grid.every((tile) => tile.guess === null)) return naming(grid, classes);
  const names = new Set([...classes.map((each) => each.name), ...grid.map((tile) => tile.guess)]);
  const groups = [...names].map((title, index) => ({
    title,
    hue: FIRST_HUE + index * HUE_STEP,
    tiles: grid.filter((tile) => tile.guess === title),
  }));
  const nGuesses = grid.filter((tile) => tile.label === null).length;
  return {
    heading: "Are these guesses right?",
    advice: "Pick any image whose guess is wrong, and give it its class. Then accept the rest.",
    groups: groups.filter((group) => group.tiles.length),
    accept: nGuesses ? `Accept ${nGuesses === grid.length ? "all" : "the other"} ${nGuesses}` : "Continue",
  };
}

function naming(grid, classes) {
  const nLeft = grid.filter((tile) => tile.label === null).length;
  const need = classes.length === 1 ? " The model starts to guess once there are two classes." : "";
  return {
    heading: "What is in these images?",
    advice: `They were chosen to show the variety of your folder. Give each a class, and name new classes as you go.${need}`,
    groups: [{ title: "", tiles: grid }],
    accept: nLeft ? `Skip ${nLeft} and continue` : "Continue",
    isUnfinished: nLeft > 0,
  };
}

function withoutGrid({ left, labelled, skipped, read, images }, awaited) {
  if (left && awaited.length) {
    const sought = awaited.length === 1 ? `“${awaited[0]}”` : counted(awaited.length, "name");
    return { heading: `Looking for ${sought}…`, advice: "You can name more classes meanwhile." };
  }
  if (left && read < images) return { heading: "Reading your images…", advice: "You can start in a moment." };
  if (left) return { heading: "Choosing the next images…", advice: "" };
  if (!labelled && !skipped) return { heading: "None of the images can be read", advice: "" };
  const others = skipped ? `, and skipped ${counted(skipped, "image")}` : "";
  return {
    heading: "All done",
    advice:
      `You have labelled ${counted(labelled, "image")}${others}. Look through them under “Labelled”, where any that ` +
      "look wrong come first. Then copy them into sorted folders, or save the model.",
  };
}
