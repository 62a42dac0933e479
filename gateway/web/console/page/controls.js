// Stops, releases, limits and second approvals.

import { ask } from "./dialog.js";
import { FIGURES, UNITS } from "./figures.js";
import { choice, field, recall, tick } from "./forms.js";
import { isClearer, isOperator, me, myLevel, now, part, summary } from "./state.js";
import { button, h, listCard, small } from "./ui.js";
import { amount, grouped, join, LEVELS, request, scope, stopped, target, when } from "./words.js";

const name = (required = summary(me())?.four_eyes, value = recall("by")) =>
  field("Your name", "by", "user", { required, value });

// With a `fixed` target nothing has to be typed, and nothing narrows the stop unless it is.
export function stop(fixed = null) {
  const optional = { placeholder: "all" };
  const hasFirm = !fixed || fixed.participant;
  ask({
    title: fixed ? `Stop ${target(fixed)}?` : "Stop a firm, a trader or a product",
    text: [
      "No trade can then be entered or confirmed, until you release it. Accepted trades stand.",
      !isOperator() && !isClearer()
        && small("Name a product or a trader. Only your Clearing Member can stop the whole firm."),
    ],
    fields: [
      !fixed && field("Firm", "participant", "code", {
        autofocus: true, required: !isOperator(), value: isOperator() || isClearer() ? "" : me(),
      }),
      !fixed?.product && field("Only in product", "product", "code", optional),
      hasFirm && field("Only trader", "trader", "user", optional),
      tick("Close-only: let trades pass that reduce positions", "close_only"),
    ],
    verb: "Stop now",
    tone: "danger solid",
    build: (given) => ({ type: "stop", by: recall("by") ?? undefined, ...fixed, ...given }),
  });
}

// A step's close-only ends by itself.
export const canRelease = (each) => !(each.by_margin && each.close_only)
  && (each.level === myLevel() || (each.level === "participant" && each.participant === me()));

export function release({ participant, trader, clearing_member, product, close_only }) {
  const message = { type: "release", participant, trader, clearing_member, product, close_only };
  ask({
    title: `${request(message)}?`,
    text: summary(me())?.four_eyes
      ? "The stop stays until a second person approves."
      : "Other stops stay in force.",
    fields: [name()],
    verb: "Release",
    build: (given) => ({ ...message, ...given }),
  });
}

export function editLimit(participant, limit = null) {
  const { product, asset_class, trader, account, currency, shard_percents } = limit ?? {};
  const fixed = { product, asset_class, trader, account };
  const units = UNITS[limit?.figure] === "amount" && { currency, shard_percents };
  const all = { placeholder: "all" };
  const form = ask({
    title: `Limit on ${join([participant, limit && scope(limit)], ", ")}`,
    text: join([
      limit && `${FIGURES[limit.figure]}: ${join([amount(limit.figure, limit.value), currency])}.`,
      limit?.until && `That is a raise until ${when(limit.until)}.`,
      !summary(me())?.four_eyes ? "It binds at once." : limit?.until
        ? "Any value above the limit from before the raise waits for a second person."
        : "A lower limit binds at once. A higher one waits for a second person.",
    ]),
    fields: [
      !limit && choice("Limit", "figure", FIGURES),
      field("New value", "value", "amount", { required: true }),
      !limit && [
        field("Product", "product", "code", all),
        field("Trader", "trader", "user", all),
        field("Currency", "currency", "code", { placeholder: "for margin or loss" }),
      ],
      field("Raise only for minutes", "minutes", "count", { placeholder: "no end" }),
      name(false),
      limit && !limit.clearing_member && tick(
        // An overview does not say whether the exchange's limit is for this firm alone.
        isOperator() ? `Remove ${participant}'s own limit. One for all firms stays.` : "Remove this limit",
        "remove"),
    ],
    verb: "Set limit",
    build: ({ figure = limit.figure, value, minutes, remove, ...given }) => ({
      type: "limit", participant, ...fixed, ...(!remove && units), ...given,
      [figure]: remove ? null : UNITS[figure] === "amount" ? value : Number(value),
      until: minutes === undefined ? undefined : new Date(now() + minutes * 60_000).toISOString(),
    }),
  });
  const { value, remove } = form.elements;
  remove?.addEventListener("change", () => (value.disabled = remove.checked));
}

const DIFFERENCES_IN_CARD = 5;

const value = (each) => join([each.value, each.currency, each.until && `until ${when(each.until)}`]);
const change = ({ field: what, old, displaces, new: next }) => h("div", {},
  `${FIGURES[what] ?? what}: ${old ? value(old) : displaces ? `${value(displaces)} by a wider limit` : "none"}`
  + ` → ${next ? value(next) : "none"}`);

// What a waiting request would change.
function differences({ statement, proposed = [] }, most = Infinity) {
  if (statement === undefined) {
    return [proposed.slice(0, most).map(change), proposed.length > most && small(`And ${proposed.length - most} more.`)];
  }
  if (statement === null) return small("It can no longer be applied.");
  const shown = statement.differences.slice(0, most);
  const more = statement.differences.length - shown.length + (statement.more_differences ?? 0);
  const line = (each) => h("div", {}, `${each.series}: ${grouped(each.carried)} → ${grouped(each.stated)}`);
  return [shown.length ? shown.map(line) : small("It equals the book."), more > 0 && small(`And ${more} more.`)];
}

const folded = (person) => person?.toLowerCase().replace(/[._-]/g, "");
const asker = (waiting) => `Asked by ${waiting.by}${waiting.asked_by?.verified ? " (verified)" : ""}`;

// Who asked withdraws it, and anyone else refuses it.
function dismiss(waiting) {
  ask({
    title: "End this request?",
    text: [h("b", {}, request(waiting)), small(`${asker(waiting)}. It will not be applied.`)],
    fields: [name(true), field("Reason", "reason", "text")],
    verb: "End it",
    tone: "danger solid",
    label: `End: ${request(waiting)}`,
    build: (given) => ({
      type: folded(given.by) === folded(waiting.by) ? "withdraw_request" : "refuse_request",
      request: waiting.id, ...given,
    }),
  });
}

function approve(waiting) {
  const isMine = folded(recall("by")) === folded(waiting.by);
  ask({
    title: "Give the second approval?",
    text: [
      h("b", {}, request(waiting)),
      h("div", { class: "differences" }, differences(waiting)),
      small(`${asker(waiting)}. Someone else must approve.`),
    ],
    fields: [name(true, isMine ? "" : recall("by"))],
    verb: "Approve",
    label: request(waiting),
    build: (given) => ({ type: "approve", request: waiting.id, digest: waiting.digest, ...given }),
  });
}

export const approvalsCard = () => part("approvals").length > 0 && listCard(
  "Waiting for a second person", part("approvals"), (each) => [
    each.digest ?? each.id,
    [h("b", {}, request(each)), differences(each, DIFFERENCES_IN_CARD), small(asker(each))],
    [
      button("Approve", () => approve(each), "primary", request(each)),
      button("End", () => dismiss(each), "", request(each)),
    ],
  ]);

export const stopsCard = () => listCard("Stops in force", part("stops"), (each) => [
  JSON.stringify(each),
  [
    h("b", { class: "bad" }, stopped(each)),
    small(join([`Set by ${LEVELS[each.level]}`, each.by_margin && "step of a limit", `since ${when(each.since)}`],
      " · ")),
  ],
  canRelease(each) && button("Release", () => release(each), "", target(each)),
], "Nothing is stopped.");
