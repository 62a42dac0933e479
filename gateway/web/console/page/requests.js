// Requests from this tab. One whose outcome is unknown is kept, also over a reload, until its
// decision arrives or the user gives it up.

import { call, changed, Denied, now } from "./state.js";
import { actions, button, h, small } from "./ui.js";
import {
  exactly, figureAt, grouped, join, remaining, request, target, USED, verdict, when,
} from "./words.js";

const RELOADED = { unknown: "the page was reloaded before the answer came" };

// Each has a `label`, a `message` and, once it is no longer in flight, an `answer`.
export const requests = JSON.parse(sessionStorage.getItem("requests") ?? "[]")
  .map((sent) => ({ ...sent, answer: sent.answer ?? RELOADED, isShown: false }));

export const isOpen = (sent) => !sent.answer || "unknown" in sent.answer;
export const wentThrough = (sent) =>
  Boolean(sent.answer?.decision) && verdict(sent.answer.decision) !== "rejected";

function save() {
  const open = requests.filter((sent) => isOpen(sent) && sent.message.type !== "check");
  sessionStorage.setItem("requests", JSON.stringify(open));
  changed();
}

// `isShown` says that a dialog or the ticket shows it. The tray shows the others.
export function send(fields, label = request(fields)) {
  const message = { id: crypto.randomUUID().replaceAll("-", "").slice(0, 16), ...fields };
  const sent = { label, message, firstSent: new Date(now()).toISOString(), isShown: true };
  requests.push(sent);
  post(sent, {});
  return sent;
}

async function post(sent, query) {
  sent.answer = null;
  save();
  const answer = await call("request", query, sent.message).catch((error) =>
    error instanceof Denied ? { unsent: error.message } : { unknown: "the console did not answer" });
  // That a retry was not sent says nothing about the first attempt.
  sent.answer = answer.unsent && query.first_sent ? { unknown: answer.unsent } : answer;
  save();
}

function forget(sent) {
  if (requests.includes(sent)) requests.splice(requests.indexOf(sent), 1);
  save();
}

// For when its dialog closes.
export function leave(sent) {
  sent.isShown = false;
  if (isOpen(sent) && sent.message.type !== "check") changed();
  else forget(sent);
}

export const unknownIds = () =>
  requests.filter((sent) => sent.answer?.unknown).map((sent) => sent.message.id);

export function settle(answers, shards) {
  for (const sent of requests) {
    const decision = sent.answer?.unknown && answers[sent.message.id];
    if (!decision) continue;
    sent.answer = { decision, is_partial: sent.message.type === "stop" && shards !== 1 };
    save();
  }
}

export const reasons = (found = []) => found.map((reason) =>
  h("p", { class: "reason" }, reason.message, small(`${reason.code} · ${reason.rule}`)));

export function outcome(sent) {
  const { answer, message } = sent;
  const box = (tone, title, ...rest) => h("div", { class: `outcome ${tone}`, "data-key": message.id },
    h("b", {}, title), small(sent.label), rest);
  if (!answer) return box("", "Sent. Waiting for the decision…");
  if (answer.unsent) return box("bad", "Not sent", h("p", {}, answer.unsent));
  if (answer.unknown && message.type === "check") return box("warn", "No answer to the dry run");
  if (answer.unknown) {
    return box("warn", "Outcome unknown",
      h("p", {}, `It may still take effect: ${answer.unknown}. Asking again never enters it twice.`),
      actions(
        button("Ask again", () => post(sent, { first_sent: sent.firstSent }), "primary"),
        !sent.isShown && button("Forget it", () => forget(sent))));
  }
  const { decision } = answer;
  const { interval, note } = decision;
  const margin = (each) => h("p", {}, `${USED[each.figure ?? "max_margin"]} of ${each.participant}: `
    + `${grouped(each.before)} → ${grouped(each.after)} of ${grouped(each.allowance)} ${each.currency}`);
  return box(...headline(message, answer), reasons(decision.reasons),
    note && verdict(decision) !== "pending" && h("p", {}, note),
    interval && h("p", {}, `Judged against ${interval.low} to ${interval.high}`),
    decision.margins?.map(margin),
    decision.remaining?.length > 0 && h("p", {}, `Still in force: ${remaining(decision.remaining)}`),
    decision.unchecked?.length > 0
      && h("p", {}, `Not checked: the private limits and stops of ${decision.unchecked.join(", ")}`),
    !sent.isShown && actions(button("Dismiss", () => forget(sent))));
}

function headline(message, { decision, is_partial, staying }) {
  const status = verdict(decision);
  const tone = { rejected: "bad", expired: "bad", pending: "warn" }[status] ?? "good";
  if (message.type === "check") {
    const words = { rejected: "be refused", pending: "pass, and wait for confirmation" };
    return [status === "rejected" ? "bad" : "", `Dry run: it would ${words[status] ?? "pass"}`];
  }
  if (status === "rejected") return [tone, "Refused"];
  if (decision.status === "duplicate" && message.type !== "stop") {
    const first = `The first attempt had arrived, and was answered: ${status}`;
    const present = decision.trade_status ?? status;
    if (present === status) return [tone, first];
    return [present === "accepted" ? "good" : "warn", `${first}. The trade is now ${present}`];
  }
  if (status === "pending") {
    const until = decision.deadline && `until ${when(decision.deadline)}`;
    const who = decision.awaiting?.join(", ") ?? (message.by && "a second person");
    if (!who) return [tone, join(["Pending", decision.note], ": ")];
    return [tone, join(["Waits for", who, until])];
  }
  if (staying?.length) {
    const figures = staying.map((each) => join([figureAt(each.figure, each.value), each.currency]));
    return ["warn", `The limit for all firms stays: ${figures.join(", ")}`];
  }
  if (decision.remaining?.length) return ["warn", `Applied at ${when(decision.time)}, but a stop remains`];
  if (message.type === "stop") {
    if (is_partial) return ["warn", "The stop has bound in shard 0. Others have not confirmed it."];
    const time = `${decision.status === "duplicate" ? "by" : "at"} ${exactly(decision.time)}`;
    return [tone, `The stop on ${target(message)} has bound, ${time}`];
  }
  return [tone, `${status[0].toUpperCase()}${status.slice(1)} at ${when(decision.time)}`];
}
