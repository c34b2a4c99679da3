// The enlarged image. It follows the cursor, so the arrows and the keys of the classes work in it too.

import { element, fill, find, imageAddress, write } from "./dom.js";
import { request } from "./server.js";

const dialog = find("#zoom");
let showsHeat = false;

export function toggleZoom(tile) {
  if (dialog.open || !tile) return dialog.close();
  open(tile, false);
}

/** Show or hide the heat map, and enlarge the image first if need be. */
export function toggleHeatMap(tile) {
  if (!tile) return;
  if (!dialog.open) return open(tile, true);
  setHeat(!showsHeat);
  followZoom(tile);
}

function open(tile, withHeat) {
  setActualSize(false);
  setHeat(withHeat);
  dialog.showModal();
  followZoom(tile);
}

export function followZoom(tile) {
  if (!dialog.open) return;
  if (!tile) return dialog.close();
  write(dialog.querySelector("strong"), describe(tile));
  write(dialog.querySelector(".path"), tile.file);
  const label = tile.label || tile.guess || "";
  fill(dialog.querySelector(".frame"), [tile.row, showsHeat && label], () => {
    const image = element("img", { src: imageAddress("full", tile.row), alt: tile.file, onclick: toggleSize });
    write(find("#zoom-note"), showsHeat ? "Drawing the heat map…" : "");
    if (showsHeat) drawHeatMap(image, tile.row, label);
    return [image];
  });
}

async function drawHeatMap(image, row, label) {
  let note = `Red and yellow speak for ${label || "the model's guess"}.`;
  try {
    image.src = (await request(`heat-map?${new URLSearchParams({ row, label })}`)).address;
  } catch (refusal) {
    note = refusal.message;
  }
  if (image.isConnected) write(find("#zoom-note"), note); // or else the cursor has moved on
}

function setHeat(isShown) {
  showsHeat = isShown;
  find("#zoom-heat").setAttribute("aria-pressed", isShown);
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
