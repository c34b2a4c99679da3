// The progress, the accuracy and the classes, above and beside the tiles.

import { counted, element, fill, find, number, write } from "./dom.js";

export function showPanel(state, actions) {
  showProgress(state.counts);
  showEstimate(state.estimate);
  showClasses(state.classes, actions);
  showDamaged(state);
  for (const node of document.querySelectorAll("#keys .by-name")) node.hidden = !state.reads_text;
  for (const id of ["#accuracy", "#aim", "#unfinished"]) find(id).hidden = !state.counts.left;
  find(`#aim [value=${state.aim}]`).checked = true;
}

function showProgress({ images, read, labelled, left }) {
  write(find("#tally"), `${number(labelled)} of ${number(images)} labelled`);
  Object.assign(find("#progress"), { max: images, value: images - left });
  find("#reading").hidden = read === images;
  Object.assign(find("#reading progress"), { max: images, value: read });
  write(find("#reading p"), `${number(read)} of ${number(images)}. The page works meanwhile.`);
}

function showEstimate(estimate) {
  find("#estimate").hidden = !estimate;
  find("#no-estimate").hidden = Boolean(estimate);
  if (!estimate) return;
  const { n_left: left, errors, fewest, most, n_checks: checks, n_right: right } = estimate;
  const share = (wrong) => (100 * (left - wrong)) / left;
  const [low, point, high] = [Math.floor(share(most)), Math.round(share(errors)), Math.ceil(share(fewest))];
  write(find("#share"), `About ${point}% right`);
  write(find("#share-of"), `${low} to ${high}%, on the ${number(left)} left`);
  Object.assign(find("#interval").style, { left: `${low}%`, width: `${high - low}%` });
  find("#point").style.left = `${point}%`;
  const range = `${number(fewest)} to ${number(most)}`;
  write(find("#errors"), `If you stopped now, about ${counted(errors, "error")} would remain (${range}).`);
  write(find("#checks"), `From ${number(checks)} random checks, ${number(right)} right`);
}

function showClasses(classes, actions) {
  find("#classes").hidden = !classes.length;
  fill(find("#classes ul"), classes, () => classes.map((each) => classItem(each, actions)));
}

/** A class that has nothing but its name has a `search`, and can be removed. */
function classItem({ name, size, search }, { onRename, onRemove }) {
  const link = (text, properties) => element("button", { className: "link", ...properties }, text);
  const count = element("span", { className: "quiet" }, number(size));
  const remove = link("Remove", { ariaLabel: `Remove ${name}`, onclick: () => onRemove(name) });
  const disabled = !size && !search;
  const rename = link("Rename", { ariaLabel: `Rename or merge ${name}`, disabled, onclick: () => onRename(name) });
  const note = search === "failed" ? [element("small", { className: "refused" }, "Not found by this name")] : [];
  return element("li", {}, element("span", {}, name), search ? remove : count, rename, ...note);
}

function showDamaged({ damaged, counts }) {
  find("#damaged").hidden = !counts.damaged;
  write(find("#damaged summary"), `${counted(counts.damaged, "file")} could not be read`);
  fill(find("#damaged ul"), damaged, () => damaged.map((file) => element("li", {}, file)));
}
