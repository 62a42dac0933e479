// Asks the console once a second, and draws the view that is open.

import { stop } from "./controls.js";
import { drawDecisions, focusFilter, pollDecisions } from "./decisions.js";
import { pollDialog } from "./dialog.js";
import { firmsView } from "./firms.js";
import { marketView } from "./market.js";
import { awaitingMe } from "./pending.js";
import { outcome, requests, settle, unknownIds } from "./requests.js";
import {
  call, changed, Denied, isClearer, isOperator, me, onChange, part, state, takeToken,
} from "./state.js";
import { drawTicket, pollTicket } from "./ticket.js";
import { actions, badge, button, byId, empty, h, patch, small } from "./ui.js";
import { when } from "./words.js";

const POLL_MS = 1000;
const SILENCE_MS = 5000;

// Each tab with its name, and how many things wait in it. The first is the role's own.
function tabs() {
  const [approvals, trade] = [part("approvals").length, ["Trade", awaitingMe().length]];
  const decisions = ["Decisions", 0];
  if (isOperator()) {
    return { market: ["Market", approvals + part("held").length], firms: ["Firms", 0], decisions };
  }
  if (isClearer()) return { firms: ["Clients", approvals], trade, decisions };
  return { trade, firms: ["Limits", approvals], decisions };
}

function openTab() {
  const wanted = location.hash.slice(1);
  if (Object.hasOwn(tabs(), wanted)) return wanted;
  // Until the gateway has answered, the role is not known.
  return state.desk.overview ? Object.keys(tabs())[0] : null;
}

function whyStale() {
  const isSilent = state.desk && Date.now() - state.heardAt > SILENCE_MS;
  return state.fault ?? (isSilent ? "waiting for the console" : state.desk?.stale);
}

function header(open, stale) {
  const { overview, overview_ms, simulation } = state.desk;
  const role = isOperator() ? "Clearing house" : isClearer() ? "Clearing Member" : "Participant";
  const link = ([id, [name, count]], index) => h("a", {
    href: `#${id}`, "aria-current": id === open && "page", "aria-keyshortcuts": index + 1,
    "data-key": id,
  }, name, count > 0 && badge(String(count), "warn"));
  const [word, tone] = stale ? ["stale", "bad solid"]
    : overview ? [simulation ? "simulation" : "live", "good"] : ["connecting", "plain"];
  return [
    h("h1", {}, me(), overview && small(role)),
    h("nav", {}, Object.entries(tabs()).map(link)),
    h("p", { id: "state" }, badge(word, tone),
      overview && small(`as of ${when(overview_ms)} Frankfurt`)),
    actions(
      button("Stop…", () => stop(), "danger"),
      isClearer() && button("Stop all", () => stop({ clearing_member: me() }), "danger")),
  ];
}

function draw() {
  const stale = whyStale();
  const since = state.desk?.overview ? `This is how things stood at ${when(state.desk.overview_ms)}`
    : "There is no data yet";
  document.body.classList.toggle("stale", Boolean(stale));
  patch(byId("tray"),
    stale && h("div", { class: "outcome bad", "data-key": "stale" },
      h("b", {}, "Not up to date"), h("p", {}, `${since}: ${stale}.`)),
    state.desk && requests.filter((sent) => !sent.isShown).map(outcome));
  if (!state.desk) return;

  const open = openTab();
  const waiting = Object.values(tabs()).reduce((sum, [, count]) => sum + count, 0);
  document.title = `${stale ? "(stale) " : waiting ? `(${waiting}) ` : ""}${me()} console`;
  patch(byId("top"), header(open, stale));
  for (const id of ["trade", "decisions"]) byId(id).hidden = open !== id;
  const view = { firms: firmsView, market: marketView }[open];
  // Without an answer, an empty list would read as "nothing is stopped".
  patch(byId("view"), state.desk.overview ? view?.() : empty("Waiting for the gateway…"));
  if (open === "trade") drawTicket();
  if (open === "decisions") drawDecisions();
}

async function poll() {
  try {
    state.desk = await call("desk", unknownIds().map((id) => ["unknown", id]));
    [state.heardAt, state.fault] = [Date.now(), null];
  } catch (error) {
    state.fault = error instanceof Denied ? error.message : "the console does not answer";
  }
  if (!state.fault) {
    settle(state.desk.answers, state.desk.overview?.shards);
    ({ trade: pollTicket, decisions: pollDecisions })[openTab()]?.();
    pollDialog();
  }
  changed();
}

addEventListener("hashchange", () => {
  takeToken();
  changed();
  poll();
});

addEventListener("keydown", (event) => {
  const isTyping = event.target.closest("input, select") || byId("dialog").open;
  if (!state.desk || isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  const tab = event.key === "/" ? "decisions" : Object.keys(tabs())[event.key - 1];
  if (!tab) return;
  event.preventDefault();
  location.hash = tab;
  changed();
  if (event.key === "/") focusFilter();
});

// The tray lies over the page's end, which must still be reachable.
new ResizeObserver(([{ target }]) => {
  document.body.style.paddingBottom = `${target.offsetHeight}px`;
}).observe(byId("tray"));

takeToken();
onChange(draw);
for (;;) {
  await poll().catch(reportError);
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
