// The keyboard. A key that would change labels does not repeat when it is held down.

import { find } from "./dom.js";

export function connectKeys(board, commands) {
  const moves = {
    ArrowLeft: () => board.step(-1),
    ArrowRight: () => board.step(1),
    ArrowUp: () => board.stepLine(-1),
    ArrowDown: () => board.stepLine(1),
  };
  const anywhere = { h: commands.heatMap, n: commands.typeClass, s: commands.skip, u: commands.undo, z: commands.zoom };
  const outsideZoom = {
    a: () => board.selectGroup(),
    escape: () => board.selectNone(),
    f: commands.addClass,
    v: commands.switchView,
  };

  function commandFor(event) {
    const key = event.key.toLowerCase();
    if (event.ctrlKey || event.metaKey) return key === "z" && !event.shiftKey ? commands.undo : null;
    // By its place, a digit also works on a keyboard that needs Shift for it.
    const digit = /^Digit([1-9])$/.exec(event.code)?.[1] ?? /^[1-9]$/.exec(key)?.[0];
    if (digit) return () => commands.labelByKey(digit - 1);
    if (find("#zoom").open) return anywhere[key];
    if (key === "enter") return event.target.matches("body, .picture, [type=radio]") ? commands.accept : null;
    return anywhere[key] ?? outsideZoom[key];
  }

  document.addEventListener("keydown", (event) => {
    if (event.altKey || find("#picker").open || event.target.matches("select")) return;
    const move = event.target.matches("[type=radio]") ? null : moves[event.key];
    const command = move ?? commandFor(event);
    if (!command) return;
    event.preventDefault();
    if (move || !event.repeat) command();
  });
}
