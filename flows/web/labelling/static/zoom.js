// The enlarged image. It follows the cursor, so the arrows and the keys of the classes work in it too.

import { element, fill, find, imageAddress, write } from "./dom.js";

const dialog = find("#zoom");

export function toggleZoom(tile) {
  if (dialog.open || !tile) return dialog.close();
  setActualSize(false);
  dialog.showModal();
  followZoom(tile);
}

export function followZoom(tile) {
  if (!dialog.open) return;
  if (!tile) return dialog.close();
  write(dialog.querySelector("strong"), describe(tile));
  write(dialog.querySelector(".path"), tile.file);
  fill(dialog.querySelector(".frame"), tile.row, () => [
    element("img", { src: imageAddress("full", tile.row), alt: tile.file, onclick: toggleSize }),
  ]);
}

function describe({ label, guess }) {
  if (label === "") return "Skipped";
  return label ?? (guess ? `Guess: ${guess}` : "No class yet");
}

function setActualSize(isActual) {
  dialog.classList.toggle("actual", isActual);
  find("#zoom-size").textContent = isActual ? "Fit the window" : "Actual size";
}

function toggleSize() {
  setActualSize(!dialog.classList.contains("actual"));
}

find("#zoom-size").onclick = toggleSize;
find("#zoom-close").onclick = () => dialog.close();
