// The buttons at the foot of the page that give a class to the chosen images.

import { element, fill, find, write } from "./dom.js";

const KEYS = 9;

export function showPalette(classes, nTargets, onLabel) {
  const names = classes.map((each) => each.name);
  find("#palette").hidden = !nTargets;
  write(find("#target"), nTargets > 1 ? `These ${nTargets} are` : "This image is");
  write(find("#new-class span"), names.length > KEYS ? "Find or add a class…" : "New class…");
  fill(find("#class-buttons"), names, () =>
    names.map((name, index) => {
      const key = index < KEYS ? [element("kbd", {}, `${index + 1}`)] : [];
      return element("button", { title: name, onclick: () => onLabel(name) }, ...key, element("span", {}, name));
    }),
  );
}
