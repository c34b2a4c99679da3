// The page: it draws the server's state, and turns clicks and keys into actions.

import { Board } from "./board.js";
import { counted, find, write } from "./dom.js";
import { gridView } from "./grid_view.js";
import { connectKeys } from "./keys.js";
import { connectOutputs } from "./outputs.js";
import { showPalette } from "./palette.js";
import { showPanel } from "./panel.js";
import { pickClass } from "./picker.js";
import { Review } from "./review_view.js";
import { Connection } from "./server.js";
import { firstTileBelow, fitTiles, scrollToTop, usualTiles } from "./sight.js";
import { followZoom, toggleHeatMap, toggleZoom } from "./zoom.js";

const POLL_MS = 1000, WAITING_POLL_MS = 250, NOTICE_MS = 7000;
const BAD_REQUEST = 400;

const connection = new Connection(onState);
const board = new Board(find("#tiles"), { onChange: drawControls, onZoom: zoom });
const review = new Review(draw);
let isReviewing = false;
let isAccepting = false;
let isGridSeen = false;
let noticeTimer = null;

const view = () => (isReviewing ? review.view : gridView(connection.state));
const classNames = () => connection.state.classes.map((each) => each.name);
const canAddClass = () => !isReviewing && connection.state?.reads_text && connection.state.counts.left > 0;

function onState(state, isFromElsewhere) {
  showProblem(state.problems.join(" "));
  review.offer(state.classes);
  draw();
  if (isFromElsewhere) reloadReview();
}

function draw() {
  const { heading, advice, groups, hasMore } = view();
  write(find("#heading"), heading);
  write(find("#advice"), advice);
  find("#show-grid").ariaPressed = !isReviewing;
  find("#show-review").ariaPressed = isReviewing;
  find("#filter-box").hidden = !isReviewing;
  find("#add-class").hidden = !canAddClass();
  find("#more").hidden = !hasMore;
  const isNew = board.show(groups);
  showPanel(connection.state, { onRename: rename, onRemove: removeClass });
  drawControls();
  if (isNew) arrangeTiles();
}

function arrangeTiles() {
  if (isReviewing) return usualTiles();
  fitTiles();
  scrollToTop();
  isGridSeen = false;
  drawAccept();
}

function refit() {
  if (!isReviewing) fitTiles();
  drawAccept();
}

function drawControls() {
  showPalette(connection.state.classes, board.targets.length, label);
  followZoom(board.current);
  find("#undo").disabled = !connection.state.can_undo;
  drawAccept();
}

function drawAccept() {
  if (!connection.state) return;
  const { accept, isUnfinished } = view();
  isGridSeen ||= !firstTileBelow();
  Object.assign(find("#accept"), { hidden: !accept, disabled: !accept || isAccepting || !board.isLoaded });
  find("#accept").classList.toggle("primary", isGridSeen && !isUnfinished);
  write(find("#accept span"), isGridSeen ? (accept ?? "") : "Show the rest");
}

function showProblem(text) {
  write(find("#problem"), text);
  find("#problem").hidden = !text;
}

function notify(text) {
  find("#notice").textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (find("#notice").textContent = ""), NOTICE_MS);
}

function report(refusal) {
  notify(refusal.message);
  poll();
}

/** Report a refusal, except that of a typed name, whose message is returned for the dialog to show. */
function reportUnlessName(refusal) {
  return refusal.status === BAD_REQUEST ? refusal.message : report(refusal);
}

function reloadReview(options) {
  if (isReviewing) review.load(options).catch(report);
}

async function give(rows, name) {
  if (!rows.length) return;
  board.advance();
  await (name === "" ? connection.act("skip", { rows }) : connection.act("label", { rows, name }));
  review.relabel(rows, name);
}

function label(name) {
  give(board.targets, name).catch(report);
}

function typeClass() {
  const rows = board.targets;
  if (!rows.length) return;
  pickClass({
    title: `Which class ${rows.length > 1 ? `are these ${counted(rows.length, "image")}` : "is this image"} in?`,
    hint: classNames().length ? "Type a new name, or pick a class." : "Type a name, such as fox or empty.",
    names: classNames(),
    fresh: (name) => `New class “${name}”`,
    existing: (name) => name,
    submit: (name) => give(rows, name).catch(reportUnlessName),
  });
}

function addClass() {
  if (!canAddClass()) return;
  pickClass({
    title: "Find a class by name",
    hint: "Type what the images show, such as red fox. English works best.",
    names: connection.state.classes.filter((each) => each.search === "failed").map((each) => each.name),
    fresh: (name) => `Find “${name}”`,
    existing: (name) => `Try “${name}” again`,
    submit: (name) => connection.act("add-class", { name }).catch(reportUnlessName),
  });
}

function removeClass(name) {
  connection.act("remove-class", { name }).catch(report);
}

function rename(old) {
  pickClass({
    title: `Rename “${old}”`,
    hint: "Type a new name, or pick a class to merge it into. You can undo either.",
    value: old,
    names: classNames().filter((name) => name !== old),
    fresh: (name) => (name === old ? "Keep the name" : `Rename to “${name}”`),
    existing: (name) => `Merge into “${name}”`,
    submit: (name) => connection.act("rename", { old, name }).then(() => reloadReview(), reportUnlessName),
  });
}

async function accept() {
  if (find("#accept").disabled) return;
  if (!isGridSeen) return firstTileBelow()?.scrollIntoView();
  isAccepting = true;
  drawAccept();
  await connection.act("accept").catch(report);
  isAccepting = false;
  drawAccept();
  board.focus({ preventScroll: true });
}

function undo() {
  connection.act("undo").then(() => reloadReview(), report);
  board.focus({ preventScroll: true });
}

function zoom() {
  toggleZoom(board.current);
}

async function showView(wantsReview) {
  if (wantsReview) await review.load({ anew: true }).catch(report);
  isReviewing = wantsReview;
  draw();
  scrollToTop();
  board.focus({ preventScroll: true });
}

async function poll() {
  await connection.poll().catch((refusal) => showProblem(refusal.message));
}

async function keepPolling() {
  // While a dialog hides the tiles, a change from another tab must not pass for seen.
  if (!find("#picker").open) await poll();
  const isWaiting = connection.state && !connection.state.grid && connection.state.counts.left;
  setTimeout(keepPolling, isWaiting ? WAITING_POLL_MS : POLL_MS);
}

const commands = {
  accept,
  undo,
  zoom,
  heatMap: () => toggleHeatMap(board.current),
  typeClass,
  addClass,
  skip: () => label(""),
  labelByKey: (index) => index < classNames().length && label(classNames()[index]),
  switchView: () => showView(!isReviewing),
};
find("#accept").onclick = accept;
find("#undo").onclick = undo;
find("#skip").onclick = commands.skip;
find("#new-class").onclick = typeClass;
find("#add-class").onclick = addClass;
find("#show-grid").onclick = () => showView(false);
find("#show-review").onclick = () => showView(true);
find("#more").onclick = () => reloadReview({ more: true });
find("#filter").onchange = () => reloadReview({ anew: true });
find("#aim").onchange = (event) => connection.act("aim", { aim: event.target.value }).catch(report);
find("#zoom-heat").onclick = () => toggleHeatMap(board.current);
find("#zoom").onclose = () => board.focus();
addEventListener("scroll", drawAccept, { capture: true });
new ResizeObserver(refit).observe(find(".columns"));
connectKeys(board, commands);
connectOutputs();
history.replaceState(null, "", "/"); // a cookie holds the token by now
keepPolling();
