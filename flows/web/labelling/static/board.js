// The tiles of images, with the cursor and the selection. A tile keeps its place when it gets a label.

import { element, fill, imageAddress, write } from "./dom.js";

export class Board {
  #tiles = [];
  #nodes = new Map();
  #groups = [];
  #selected = new Set();
  #cursor = null;

  /** `onChange` is called when the cursor moves, the selection changes, or an image has loaded. */
  constructor(container, { onChange, onZoom }) {
    Object.assign(this, { container, onChange, onZoom });
  }

  /** Show groups of tiles, each {title, tiles} with a `hue` if they are guesses. Return whether they are new. */
  show(groups) {
    this.#groups = groups;
    this.#tiles = groups.flatMap((group) => group.tiles);
    const layout = groups.map((group) => [group.title, group.tiles.map((tile) => tile.row)]);
    const hasFocus = this.container.contains(document.activeElement) || document.activeElement === document.body;
    let isRebuilt = false;
    fill(this.container, layout, () => {
      isRebuilt = true;
      this.#nodes.clear();
      this.#selected.clear();
      if (!this.current) this.#cursor = this.#tiles[0]?.row;
      return groups.map((group) => this.#section(group));
    });
    this.#paint();
    if (isRebuilt && hasFocus) this.focus({ preventScroll: true });
    return isRebuilt;
  }

  get current() {
    return this.#tiles.find((tile) => tile.row === this.#cursor);
  }

  /** The rows that a class would go to: the selected ones, or else the one under the cursor. */
  get targets() {
    if (this.#selected.size) return [...this.#selected];
    return this.current ? [this.#cursor] : [];
  }

  get isLoaded() {
    return [...this.container.querySelectorAll("img")].every((image) => image.complete);
  }

  focus(options) {
    this.#picture(this.#cursor)?.focus(options);
  }

  /** Go on after the targets have been dealt with. */
  advance() {
    this.#selected.clear();
    this.step(1);
  }

  step(by) {
    const next = this.#tiles[this.#tiles.indexOf(this.current) + by];
    this.#moveTo(next?.row ?? this.#cursor);
  }

  /** Move to the nearest tile of the next line above (-1) or below (1). */
  stepLine(direction) {
    const from = this.#nodes.get(this.#cursor)?.getBoundingClientRect();
    let nearest = { row: this.#cursor, distance: Infinity };
    for (const [row, node] of this.#nodes) {
      const box = node.getBoundingClientRect();
      const ahead = (box.top - from.top) * direction;
      const distance = 100 * ahead + Math.abs(box.left - from.left);
      if (ahead > from.height / 2 && distance < nearest.distance) nearest = { row, distance };
    }
    this.#moveTo(nearest.row);
  }

  selectGroup() {
    const group = this.#groups.find((each) => each.tiles.includes(this.current));
    group?.tiles.forEach((tile) => this.#selected.add(tile.row));
    this.#moveTo(this.#cursor);
  }

  selectNone() {
    this.#selected.clear();
    this.#moveTo(this.#cursor);
  }

  #toggle(row) {
    if (!this.#selected.delete(row)) this.#selected.add(row);
    this.#moveTo(row);
  }

  #moveTo(row) {
    this.#cursor = row;
    this.#paint();
    this.focus({ preventScroll: true });
    this.#nodes.get(row)?.scrollIntoView({ block: "nearest" });
    this.onChange();
  }

  #picture(row) {
    return this.#nodes.get(row)?.querySelector(".picture");
  }

  #section({ title, hue, tiles }) {
    const heading = title ? [element("h3", {}, title)] : [];
    const section = element("section", { className: "group" }, ...heading, ...tiles.map((tile) => this.#tile(tile)));
    if (hue !== undefined) {
      section.classList.add("guessed");
      section.style.setProperty("--hue", hue);
    }
    return section;
  }

  #tile({ row, file, guess }) {
    const loaded = () => this.onChange();
    const image = element("img", { src: imageAddress("small", row), alt: file, onload: loaded, onerror: loaded });
    const picture = element("button", { className: "picture", title: file, onclick: () => this.#toggle(row) }, image);
    const enlarge = element("button", { className: "enlarge", tabIndex: -1, title: "Enlarge", ariaLabel: "Enlarge" });
    enlarge.onclick = () => {
      this.#moveTo(row);
      this.onZoom();
    };
    const badge = element("span", { className: "badge", id: `badge-${row}` });
    const caption = element("span", { className: "guess", id: `guess-${row}`, title: guess ?? "" }, guess ?? "");
    const doubt = element("small", { className: "doubt" });
    picture.setAttribute("aria-describedby", `${caption.id} ${badge.id}`);
    const node = element("div", { className: "tile" }, caption, picture, enlarge, badge, doubt);
    this.#nodes.set(row, node);
    return node;
  }

  #paint() {
    for (const { row, label, guess, doubt } of this.#tiles) {
      const node = this.#nodes.get(row);
      node.classList.toggle("current", row === this.#cursor);
      node.classList.toggle("skipped", label === "");
      node.classList.toggle("corrected", label !== null && label !== guess);
      write(node.querySelector(".badge"), label === "" ? "Skipped" : (label ?? ""));
      write(node.querySelector(".doubt"), doubt ? `It ${doubt}` : "");
      this.#picture(row).tabIndex = row === this.#cursor ? 0 : -1;
      this.#picture(row).ariaPressed = this.#selected.has(row);
    }
  }
}
