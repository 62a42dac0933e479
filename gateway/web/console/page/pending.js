// Trades that wait for someone, and what this firm can do about each.

import { openHistory, tradeFacts } from "./decisions.js";
import { ask } from "./dialog.js";
import { field, openClose, ownSide } from "./forms.js";
import { me, now, part } from "./state.js";
import { button, h, listCard, small } from "./ui.js";
import { giveUp, join, terms, timeLeft, when } from "./words.js";

export const awaitsMe = (row) => row.awaiting.includes(me());
export const awaitingMe = () => part("pending").filter(awaitsMe);

export const pendingCard = (title, rows, none) => listCard(title, rows, (row) => [
  // Changed terms make a new row, so that no click meant for the old ones lands on them.
  JSON.stringify([row.trade_ref, row.waits_for, row.revision, row.transfer]),
  [
    h("button", { class: "link", onclick: () => openHistory(row.trade_ref) },
      terms(row.trade, me())),
    small(waitsFor(row), row.deadline && [" · ", deadline(row)]),
  ],
  steps(row),
], none);

function waitsFor({ waits_for, awaiting, transfer, revision }) {
  const what = transfer
    ? giveUp(transfer)
    : waits_for === "reversal" ? "Reversal" : revision ? `Revision ${revision}` : "";
  return join([what, what ? "awaits" : "Awaits", awaiting.join(", ")]);
}

function deadline(row) {
  const seconds = Math.floor((Date.parse(row.deadline) - now()) / 1000);
  const text = `by ${when(row.deadline)}, ${timeLeft(seconds)}`;
  return h("span", { class: seconds < 300 ? "bad" : null }, text);
}

function steps(row) {
  const { trade, trade_ref, revision } = row;
  const what = terms(trade, me());
  const step = (verb, tone, message, fields = () => []) => button(verb, () => ask({
    title: `${verb}?`,
    text: [h("b", {}, what), small(waitsFor(row)), tradeFacts(trade)],
    fields: fields(),
    verb,
    tone: tone || "danger solid",
    label: `${verb}: ${what}`,
    build: (given) => ({ ...message, trade_ref, ...given }),
  }), tone, what);
  const decline = step("Decline", "", { type: "decline" });

  if (row.waits_for === "confirmation") {
    // The gateway refuses the confirmation if the terms are no longer those on the screen.
    const seen = { type: "confirm", revision, price: trade.price, quantity: trade.quantity };
    const settling = () =>
      trade.cash ? field("Settlement institution", "settlement_institution", "text") : [];
    return [
      awaitsMe(row) && step("Confirm", "primary", seen, () => [ownSide(), openClose(), settling()]),
      row.entered_by === me()
        ? step("Withdraw", "", { type: "cancel", only_pending: true })
        : awaitsMe(row) && decline,
    ];
  }
  if (!awaitsMe(row)) return [];
  if (row.waits_for === "reversal") return [step("Reverse", "", { type: "cancel" })];
  return [
    row.transfer.taker === me()
      ? step("Take up", "primary", { type: "take_up" }, ownSide)
      : step("Approve give-up", "primary", { type: "approve_give_up" }),
    decline,
  ];
}
