// Building the page. Text is only ever added as text, so a label or a file's name cannot become markup.

export const find = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Fill a container anew only if what it shows has changed, so that polling disturbs neither focus nor clicks. */
export function fill(container, shown, build) {
  const key = JSON.stringify(shown);
  if (container.shownKey === key) return;
  const focused = [...container.querySelectorAll("button")].indexOf(document.activeElement);
  container.shownKey = key;
  container.replaceChildren(...build());
  container.querySelectorAll("button")[focused]?.focus();
}

/** Set a node's text unless it has it already, or a screen reader would repeat it. */
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const number = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const imageAddress = (size, row) => `/images/${document.body.dataset.run}/${size}/${row}`;
