// Decisions: the filtered list, and the history of one.

import { close, show } from "./dialog.js";
import { choice, field, values } from "./forms.js";
import { reasons } from "./requests.js";
import { latestOnly, state } from "./state.js";
import { actions, badge, button, byId, card, empty, h, list, patch, small, table } from "./ui.js";
import { about, exactly, fields, grouped, join, remaining, sides, spaced, when } from "./words.js";

const TONES = {
  accepted: "good", transferred: "good", rejected: "bad", pending: "warn", notice: "warn",
  applied: "plain", expired: "plain", cancelled: "plain", reversed: "plain", duplicate: "plain",
};
const statusBadge = (status) => badge(status, TONES[status] ?? "plain");

const statuses = Object.fromEntries(Object.keys(TONES).map((status) => [status, status]));
const filter = h("form", {},
  field("Filter", "text", "text", { type: "search", placeholder: "any words" }),
  choice("Status", "status", { "": "any", ...statuses }));
byId("filter").append(filter);
filter.onsubmit = (event) => event.preventDefault();
filter.oninput = pollDecisions;

let found = null;
let foundFor = null;
const search = latestOnly("decisions", (answer) => {
  found = answer ?? found;
  if (!answer) foundFor = null;
});

export function pollDecisions() {
  const wanted = JSON.stringify([state.desk.log_version, values(filter)]);
  if (wanted !== foundFor && state.desk.log_version !== null) search(values(filter));
  foundFor = wanted;
}

export const focusFilter = () => filter.elements.text.focus();

const opener = (entry) => h(
  "button", { class: "link", onclick: () => openHistory(entry.subject, entry) }, about(entry.report));
const why = ({ reasons = [], note }) => reasons.map((each) => each.message).join("; ") || note;
const who = ({ sender, request }) => join([sender, request && spaced(request)]);

export function drawDecisions() {
  if (!found) return patch(byId("found"), empty("Reading the reports…"));
  const rows = found.entries.map((entry) => [
    { "data-key": entry.number },
    when(entry.time_ms), statusBadge(entry.status), who(entry.report),
    [opener(entry), why(entry.report) && small(why(entry.report))],
  ]);
  const columns = { Time: "time", Status: "state", From: "from", What: "what" };
  patch(byId("found"),
    rows.length ? table("decisions", columns, rows) : empty("No decision matches."),
    empty(join([
      found.more && `These are the latest ${rows.length}. Narrow the filter for earlier ones.`,
      found.since && `Reports before ${when(found.since)} may be missing. A date in the filter leads to that day.`,
    ])));
}

export const reportsCard = (title, entries, none) => card(title, null, list(entries, (entry) => [
  entry.number,
  [opener(entry), small(join([when(entry.time_ms), why(entry.report)], " · "))],
  entries.some((each) => each.status !== "rejected") && statusBadge(entry.status),
], state.desk.log_version === null ? "Reading the reports…" : none));

const facts = (pairs) => h("dl", {}, pairs.filter(([, text]) => text).map(([name, text]) =>
  [h("dt", {}, name), h("dd", {}, text)]));

// What `terms` says, and the parties, which `partyFacts` does.
const IN_TERMS = ["type", "id", "facility", "product", "expiry", "strike", "put_call", "price",
  "quantity", "legs", "buyer", "seller", "buyers", "sellers"];

const otherTerms = (trade) => Object.entries(trade).filter(([name]) => !IN_TERMS.includes(name))
  .map(([name, value]) => [spaced(name), typeof value === "object" ? fields(value) : `${value}`]);

const partyFacts = (trade) => ["buyer", "seller"].flatMap((role) => sides(trade, role).map(
  ({ participant, ...own }) => [role, fields(own) && `${participant}: ${fields(own)}`]));

export const tradeFacts = (trade) => facts([...partyFacts(trade), ...otherTerms(trade)]);

function step({ number, status, report }, index, all) {
  const { interval, trade } = report;
  const fees = Object.entries(report.fees ?? {}).flatMap(([side, fee]) => [fee].flat()
    .filter(Boolean).map((each) => `${spaced(side)} ${grouped(each.amount)} ${each.currency}`));
  const isNews = index === 0 || about(all[index - 1].report) !== about(report);
  return h("li", { "data-key": number },
    h("div", { class: "heading" },
      statusBadge(status), h("b", {}, who(report)), small(exactly(report.time))),
    isNews && h("p", {}, about(report)),
    reasons(report.reasons),
    facts([
      ["asked by", report.content?.by],
      ["note", report.note],
      ["still in force", remaining(report.remaining)],
      ["not checked", report.unchecked?.join(", ")],
      ["awaits", join([report.awaiting?.join(", "), report.deadline && when(report.deadline)], " by ")],
      ["interval", interval && [`${interval.low} to ${interval.high}`,
        small(join([interval.rule, interval.inputs && fields(interval.inputs)], ": "))]],
      ["waived", report.waived?.map((each) => each.message).join("; ")],
      ...(trade ? [...partyFacts(trade), ...otherTerms(trade)] : []),
      ["fees", fees.join(", ")],
    ]),
    h("details", {}, h("summary", {}, "As published"), h("pre", {}, JSON.stringify(report, null, 2))));
}

export function openHistory(subject, entry = null) {
  let history = subject ? null : { entries: [entry] };
  const body = h("div", {});
  const load = latestOnly("history", (answer) => (history = answer ?? history));
  const poll = () => subject && load({ subject });
  const draw = () => patch(body,
    h("p", { class: "lead" }, subject),
    history?.more && empty("Only the latest steps are shown."),
    history?.entries.length
      ? h("ol", { class: "history" }, history.entries.map(step))
      : empty(history ? "The record holds none of its reports." : "Reading…"));
  show("History", [body, actions(button("Close", close))], { draw, poll }, "broad");
  draw();
  poll();
}
