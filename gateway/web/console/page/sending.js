// Requests from this page. The console follows each whose outcome is unknown, and all pages show it.

import { changed, Denied, me, now, post, state, useView, versions } from "./link.js";
import { html } from "./preact.js";
import { brief, when } from "./time.js";
import { Button, capital, lines } from "./ui.js";

const SENDING = { state: "sending", tone: "plain", title: "Sent. Waiting for the decision…", lines: [] };
const UNHEARD = {
  state: "unknown", tone: "warn", title: "Outcome unknown",
  lines: ["The console did not answer. It may still take effect."],
};

// Those in flight or unknown, and those whose answer nobody has seen. An orphan is one that the
// console may not know of.
const own = new Set(JSON.parse(sessionStorage.getItem("requests") ?? "[]")
  .filter((sent) => sent.first_ms)
  .map((sent) => ({ ...sent, outcome: UNHEARD, isOrphan: true })));

export const isOpen = (sent) => ["sending", "unknown"].includes(sent?.outcome.state);
export const isDone = (sent) => sent?.outcome.state === "done";

// A second trade would have another id.
export const isEntering = () => state.screen.is_entering
  || [...own].some((sent) => isOpen(sent) && ["trade", "change"].includes(sent.message.type));

const theirs = (sent) => state.screen.sent.find((each) => each.message.id === sent.message.id);
const about = (sent) => ({ label: sent.label, first_sent: new Date(sent.first_ms).toISOString() });

function save() {
  const unsure = [...own].filter((sent) => sent.isOrphan || sent.isInFlight);
  const kept = unsure.map(({ message, label, first_ms }) => ({ message, label, first_ms }));
  sessionStorage.setItem("requests", JSON.stringify(kept));
  changed();
}

// Whoever sends it shows its outcome, until `leave`.
export function send(fields, label) {
  const message = { id: crypto.randomUUID().replaceAll("-", "").slice(0, 16), ...fields };
  const sent = { message, label, first_ms: now(), isShown: true };
  if (message.type !== "check") own.add(sent);
  attempt(sent, { label });
  return sent;
}

async function attempt(sent, query) {
  Object.assign(sent, { outcome: SENDING, isInFlight: true });
  save();
  const answer = await post("/api/request", query, sent.message).catch((error) => {
    // That a retry was not sent says nothing about the first attempt.
    const isUnsent = error instanceof Denied && !query.first_sent;
    return isUnsent ? { outcome: { state: "refused", tone: "bad", title: "Not sent", lines: [error.message] } }
      : { outcome: UNHEARD, isOrphan: true };
  });
  Object.assign(sent, { isOrphan: false, isInFlight: false, answeredAt: Date.now() }, answer);
  if (sent.isShown && !isOpen(sent)) own.delete(sent);
  // The last poll may have caught it in flight.
  if (!isOpen(sent)) state.screen.sent = state.screen.sent.filter((each) => each !== theirs(sent));
  save();
}

function again(listed) {
  const sent = [...own].find((each) => each.message.id === listed.message.id) ?? { ...listed };
  own.add(sent);
  attempt(sent, about(sent));
}

export function leave(sent) {
  if (sent) sent.isShown = false;
}

async function dismiss({ message }) {
  await post("/page/dismiss", { id: message.id }).catch(() => null);
  state.screen.sent = state.screen.sent.filter((each) => each.message.id !== message.id);
  for (const sent of own) if (sent.message.id === message.id) forget(sent);
  save();
}

function forget(sent) {
  own.delete(sent);
  sent.isDismissed = true;
}

// After each poll, which was begun at `askedAt`.
export function settle(askedAt) {
  for (const sent of own) {
    if (sent.isInFlight || sent.answeredAt >= askedAt) continue;
    const known = theirs(sent);
    if (known && known.outcome.state !== "sending") {
      Object.assign(sent, { outcome: known.outcome, trade_ref: known.trade_ref, isOrphan: false, isListed: true });
    } else if (sent.isOrphan) {
      post("/page/unknown", about(sent), sent.message).catch(() => null);
    } else if (!known && (sent.isListed || isOpen(sent))) {
      forget(sent);
    }
  }
  save();
}

// What has become of an entry, or of a request that waited, since its answer, once anything has.
function useLater({ outcome, message, trade_ref }) {
  const isEntry = ["trade", "change", "confirm"].includes(message.type);
  const subject = outcome.state === "done"
    && (isEntry ? trade_ref : !trade_ref && outcome.tone === "warn" && `${me()}:${message.id}`);
  const { state: now, tone, steps, words } = useView("story", subject ? { subject } : null, { on: versions().reports });
  const own = steps?.findIndex((step) => step.id === message.id);
  if (!now || own < 0 || own === steps.length - 1) return null;
  return { ...outcome, tone, title: capital(now), lines: steps.at(-1).told.lines, words: isEntry ? words : null };
}

export function Outcome({ sent, isInTray = false, isNamed = false }) {
  const [outcome, { message }] = [useLater(sent) ?? sent.outcome, sent];
  if (message.type === "check" && outcome.state === "unknown") {
    return html`<div class="outcome warn"><b>No answer to the dry run</b></div>`;
  }
  const retry = { unknown: "Ask again", lost: "Send again" }[outcome.state];
  const what = outcome.words ?? sent.label;
  const canEnd = isInTray && outcome.state !== "sending";
  return html`
    <div class="outcome ${outcome.tone}">
      <div>
        <b>${brief(outcome.title)}</b>
        ${isInTray && html`<p>${brief(what ?? `Your ${message.type}`)}, sent at ${when(sent.first_ms)}</p>`}
        ${isNamed && what && html`<p>${what}</p>`}
        ${lines(outcome.lines)}
      </div>
      <div class="actions">
        ${retry && html`<${Button} tone="primary" title="This never carries it out twice"
          onClick=${() => again(sent)}>${retry}<//>`}
        ${canEnd && html`<${Button} onClick=${() => dismiss(sent)}>${isOpen(sent) ? "Stop following" : "Dismiss"}<//>`}
      </div>
    </div>`;
}

export function inTray() {
  const listed = new Map(state.screen.sent.map((each) => [each.message.id, each]));
  for (const sent of own) {
    const isNews = sent.isInFlight || sent.isOrphan || !listed.has(sent.message.id);
    const isMine = sent.isShown && !sent.isListed && sent.outcome.state !== "unknown";
    if (isMine) listed.delete(sent.message.id);
    else if (isNews) listed.set(sent.message.id, { ...listed.get(sent.message.id), ...sent });
  }
  return [...listed.values()];
}
