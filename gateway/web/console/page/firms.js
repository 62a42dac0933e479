// The risk desk's view: every firm that the user answers for, and one of them in full.

import { approvalsCard, editLimit, stop, stopsCard } from "./controls.js";
import { reportsCard } from "./decisions.js";
import { FIGURES } from "./figures.js";
import { pendingCard } from "./pending.js";
import { changed, isClearer, isOperator, me, myLevel, part, state, summary } from "./state.js";
import { actions, badge, button, card, empty, h, meter, muted, share, small, table } from "./ui.js";
import { amount, grouped, join, LEVELS, scope, sides, USED, when, whole } from "./words.js";

let chosen = null;

export function firmsView() {
  // By name, so that no row moves under the pointer.
  const firms = part("firms").toSorted((a, b) =>
    (a.participant === me()) - (b.participant === me()) || (a.participant < b.participant ? -1 : 1));
  const shown = summary(chosen) ?? firms[0];
  const columns = {
    Firm: "name", State: "state", "Margin and loss": "wide", "Fullest daily limit": "wide",
    Pending: "number", "Refused today": "number", Action: "end",
  };
  const title = isOperator() ? "Firms" : isClearer() ? "Clients" : "Your firm";
  return h("div", { class: "columns", "data-key": "firms" },
    h("div", { class: "stack" },
      card(title, null, firms.length
        ? table("firms", columns, firms.map((firm) => row(firm, firm === shown)))
        : empty("No firm has been admitted.")),
      shown && details(shown)),
    h("div", { class: "stack" },
      approvalsCard(), stopsCard(),
      pendingCard("Pending trades", part("pending"), "No trade is pending."),
      reportsCard("Latest refusals", state.desk.refused, "Nothing has been refused.")));
}

function row(firm, isShown) {
  const id = firm.participant;
  const choose = () => {
    chosen = id;
    changed();
  };
  const names = ({ trade }) => [...sides(trade, "buyer"), ...sides(trade, "seller")];
  const pending = part("pending").filter((each) => names(each).some((s) => s.participant === id));
  const fullest = (uses) => uses.length && meter(...uses.reduce((a, b) => (b[0] > a[0] ? b : a)));
  const uses = ofShards(firm, "limits");
  const isUnknown = uses.some((use) => use.used === undefined);
  // A client can stop its own traders and products, but not itself.
  const mayStopAll = isOperator() || isClearer();
  return [
    { "data-key": id, class: isShown ? "chosen" : null },
    [
      h("button", { class: "link", "aria-pressed": String(isShown), onclick: choose }, id),
      isOperator() ? small(`via ${firm.clearing_member}`) : id === me() && small("own trades"),
    ],
    standing(firm),
    [
      isUnknown ? badge("input missing", "warn") : fullest(uses.map((use) => marginUse(use))) || muted("no limit"),
      firm.margins?.length > 0 && small(totals(firm, isUnknown || !uses.length)),
    ],
    fullest(firm.usage.flatMap((usage) => ["long", "short"]
      .filter((way) => `max_${way}` in usage)
      .map((way) => dailyUse(usage, way, `${usage.product} ${way} `)))) || muted("none in use"),
    pending.length || muted("0"),
    state.desk.refusals[id] ?? muted("0"),
    button("Stop", () => stop(mayStopAll ? { participant: id } : null), "danger", id),
  ];
}

function standing({ stops }) {
  const onAll = stops.filter((each) => !each.trader && !each.product);
  if (onAll.some((each) => !each.close_only)) return badge("stopped", "bad solid");
  if (onAll.length) return badge("close-only", "warn");
  return stops.length ? badge("partly stopped", "warn") : badge("trading", "good");
}

const ofShards = (firm, name) => (firm.margins ?? []).flatMap((margin) => margin[name]);

// A gain in one shard offsets a loss in another, so it is the results that add up.
function totals(firm, withMargin) {
  const sum = (name) => firm.margins
    .reduce((total, each) => total + Number(each[name] ?? each[`partial_${name}`] ?? 0), 0);
  const isPartial = (name) => ofShards(firm, name).includes(undefined);
  const margin = known(sum("margin").toFixed(2), isPartial("margin"));
  const loss = known(Math.max(-sum("result"), 0).toFixed(2), isPartial("result"));
  return join([withMargin && `margin ${margin},`, `loss ${loss}`,
    loss !== "unknown" && (firm.margins[0].currency ?? "EUR")]);
}

const known = (money, isPartial) =>
  (!isPartial ? whole(money) : Number(money) ? `${whole(money)} (partial)` : "unknown");

const statement = ({ as_of, stated_by, carry }) => join([
  as_of ? `Last statement: as of ${as_of}, from ${stated_by}.` : "No statement of positions has come.",
  !carry && "Positions are not carried over.",
]);

const marginUse = (use, where = "in one shard") => [
  share(use.used, use.allowance),
  join([use.figure === "max_loss" && "loss", whole(use.used), "of", whole(use.allowance), use.currency,
    Number(use.allowance) !== Number(use.limit) && where]),
];

function dailyUse(usage, way, lead = "") {
  const [used, limit] = [usage[way], usage[`max_${way}`]];
  return [share(used, limit), `${lead}${grouped(used)} of ${grouped(limit)}`];
}

function details(firm) {
  const id = firm.participant;
  const limits = firm.limits.map((limit) => [
    { "data-key": JSON.stringify({ ...limit, value: null }) },
    FIGURES[limit.figure] ?? limit.figure,
    scope(limit) || muted("all products"),
    [LEVELS[limit.level], limit.clearing_member && muted(", for all clients")],
    [
      join([amount(limit.figure, limit.value), limit.currency]),
      limit.until && small(`until ${when(limit.until)}`),
    ],
    limit.level === myLevel() && limit.figure in FIGURES && button(
      "Edit", () => editLimit(id, limit), "", join([FIGURES[limit.figure], scope(limit)])),
  ]);
  const used = (usage, way) => (`max_${way}` in usage
    ? meter(...dailyUse(usage, way))
    : [grouped(usage[way]), muted(", no limit")]);
  const usage = firm.usage.map((each) =>
    [{}, h("b", {}, each.product), used(each, "long"), used(each, "short")]);
  const families = ofShards(firm, "families").map((each) => [
    {}, h("b", {}, each.family),
    ...["scan", "spread_charge", "pending"].map((name) => whole(each[name])),
    join([known(each.margin, each.is_partial), !each.is_partial && each.currency]),
    each.result === undefined ? muted("unknown") : `${whole(each.result)} ${each.currency}`,
  ]);
  const missing = ofShards(firm, "missing");
  // A firm under a limit has an entry from every shard, in their order.
  const uses = (firm.margins ?? []).flatMap((margin, shard) =>
    margin.limits.filter((use) => use.used !== undefined).map((use) => [
      {}, USED[use.figure ?? "max_margin"], LEVELS[use.level],
      meter(...marginUse(use, `in shard ${shard}`)),
    ]));
  const number = "number";
  return card(`Limits of ${id}`, actions(button("New limit", () => editLimit(id))),
    limits.length
      ? table("limits", { Limit: "name", For: "", "Set by": "", Value: number, Action: "end" }, limits)
      : empty("No limit is set."),
    h("h3", {}, "In use today"),
    usage.length
      ? table("usage", { Product: "name", Long: "wide", Short: "wide" }, usage)
      : empty("Nothing has been traded."),
    h("h3", {}, "Margin and loss"),
    empty(join([firm.margins?.length > 0 && `In all: ${totals(firm, true)}.`,
      firm.book ? statement(firm.book) : !families.length && "Nothing is held."])),
    uses.length > 0 && table("usage", { Limit: "name", "Set by": "", Used: "wide" }, uses),
    families.length > 0 && table("families", {
      Family: "name", Scan: number, Spread: number, Pending: number, Margin: number,
      "Day's result": number,
    }, families),
    missing.length > 0 && h("p", { class: "empty warn" }, `Not in the margin: ${missing.join("; ")}`),
    firm.is_cut && empty("These lists are cut short. gateway limits gives them in full."));
}
