// The dialog in which a class is typed or found. What was typed comes first, so Enter never takes a longer name.

import { element, find } from "./dom.js";

const dialog = find("#picker");
const input = dialog.querySelector("input");
const list = find("#options");
let asked = null;
let options = [];
let active = 0;

/** Ask for a class. `submit` gets its name, and the dialog stays open if that is refused as a name. */
export function pickClass(question) {
  asked = question;
  find("#picker-title").textContent = question.title;
  find("#picker-hint").textContent = question.hint;
  input.value = question.value ?? "";
  offer();
  dialog.showModal();
  input.select();
}

function offer() {
  const typed = input.value.trim();
  const folded = typed.toLowerCase();
  const isUntouched = typed === asked.value;
  const matches = asked.names.filter((name) => isUntouched || name.toLowerCase().includes(folded));
  const same = matches.filter((name) => name.toLowerCase() === folded);
  const existing = [...new Set([...same, ...matches])].map((name) => ({ name, text: asked.existing(name) }));
  const isNew = typed && !matches.includes(typed) && (!same.length || typed.length === 1);
  options = [...(isNew ? [{ name: typed, text: asked.fresh(typed) }] : []), ...existing];
  find("#picker-error").textContent = "";
  list.replaceChildren(
    ...options.map(({ name, text }, index) =>
      element("li", { id: `option-${index}`, role: "option", onclick: () => choose(name) }, text),
    ),
  );
  activate(typed ? 0 : -1);
}

function activate(index) {
  active = Math.min(index, options.length - 1);
  [...list.children].forEach((node, each) => (node.ariaSelected = each === active));
  list.children[active]?.scrollIntoView({ block: "nearest" });
  input.setAttribute("aria-activedescendant", list.children[active]?.id ?? "");
}

async function choose(name) {
  // It closes at once, so that the next keys of a quick typist reach the grid.
  const question = asked;
  dialog.close();
  const refusal = await question.submit(name);
  if (!refusal) return;
  pickClass({ ...question, value: name });
  find("#picker-error").textContent = refusal;
}

input.oninput = offer;
input.onkeydown = (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  activate(Math.max(active + step, 0));
};
dialog.querySelector("form").onsubmit = (event) => {
  event.preventDefault();
  if (options[active]) choose(options[active].name);
};
find("#picker-cancel").onclick = () => dialog.close();
