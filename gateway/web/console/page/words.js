// Messages in plain words. Figures stay text, so that no digit is rounded.

import { day, second } from "./dom.js";
import { FIGURES, UNITS } from "./figures.js";
import { now } from "./state.js";

export const LEVELS = {
  exchange: "Exchange",
  clearing_member: "Clearing Member",
  participant: "Participant",
};

// What is held against each limit in money.
export const USED = { max_margin: "Margin plus loss", max_loss: "Loss" };

export const join = (parts, between = " ") => parts.filter(Boolean).join(between);
export const spaced = (name) => name.replaceAll("_", " ");
export const grouped = (figure) =>
  String(figure).replace(/^-?\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
export const amount = (figure, value) => grouped(value) + (UNITS[figure] === "percent" ? "%" : "");
export const figureAt = (figure, value) => `${FIGURES[figure].toLowerCase()} ${amount(figure, value)}`;
export const whole = (money) => grouped(money.split(".")[0]);

export function when(time) {
  const date = new Date(time);
  return day(date) === day(now()) ? second(date) : `${day(date)} ${second(date)}`;
}

export const exactly = (time) => `${when(time)}.${new Date(time).toISOString().slice(20, 23)}`;

export function timeLeft(seconds) {
  if (seconds <= 0) return "time is up";
  if (seconds >= 3600) return `${Math.floor(seconds / 3600)} h left`;
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")} left`;
}

export const series = (each) => join([each.expiry, each.strike, each.put_call]);
export const sides = (trade, role) => trade[`${role}s`] ?? [trade[role]].filter(Boolean);

// For a `reader` on just one side, it says what that firm does.
export function terms(trade, reader = null) {
  const firms = (role) => sides(trade, role).map((side) => side.participant).join(" and ");
  const leg = (each) => `${each.side === "buy" ? "+" : "−"}${each.ratio ?? 1} ${series(each)}`;
  const [buyers, sellers] = [firms("buyer"), firms("seller")];
  const [who, other] = reader === sellers ? ["You sell", `to ${buyers}`]
    : [reader === buyers ? "You buy" : `${buyers} buys`, `from ${sellers}`];
  return join([
    who, grouped(trade.quantity), trade.product,
    trade.legs?.map(leg).join(", ") ?? series(trade),
    "at", trade.price, other,
    trade.facility !== "block" && `(${trade.facility})`,
  ]);
}

export const giveUp = ({ side, giver, taker }) =>
  `Give-up of the ${side} side from ${giver} to ${taker}`;

export function target(stop) {
  const all = stop.clearing_member && `${stop.clearing_member} and all its clients`;
  const who = join([stop.trader && `trader ${stop.trader} of`, stop.participant ?? all]);
  return join([who, stop.product], " in ");
}

export const stopped = (stop) => target(stop) + (stop.close_only ? " (close-only)" : "");

export const remaining = (stops = []) =>
  stops.map((each) => `${stopped(each)}, set by ${LEVELS[each.level]}`).join("; ");

export const scope = (limit) => join([
  limit.product ?? (limit.asset_class && spaced(limit.asset_class)),
  limit.trader && `trader ${limit.trader}`,
  limit.account && `account ${limit.account}`,
], ", ");

const HOUSEKEEPING = ["type", "id", "by", "time", "asked_by", "digest", "proposed"];

export function fields(message) {
  const text = (value) => (typeof value === "object" ? JSON.stringify(value) : value);
  const given = Object.entries(message).filter(([name]) => !HOUSEKEEPING.includes(name));
  const one = ([name, value]) =>
    (name === "open_close" ? `to ${value}` : `${spaced(name)} ${text(value)}`);
  return given.map(one).join(", ");
}

export function request(message) {
  if (message.facility && message.quantity) return terms(message);
  if (message.type === "stop") return `Stop ${stopped(message)}`;
  if (message.type === "release") return `Release ${stopped(message)}`;
  if (message.type === "positions") return `Positions of ${message.participant} as of ${message.as_of}`;
  if (message.type === "people") return `People of ${message.participant}`;
  if (message.type !== "limit") return `${spaced(message.type)}: ${fields(message)}`;
  // Whether a default stays in force, the message does not say.
  const removal = (words) =>
    (message.participant ? `no figure of its own for ${words}` : `${words} removed`);
  const figures = Object.keys(FIGURES).filter((name) => name in message).map((name) =>
    (message[name] === null ? removal(FIGURES[name].toLowerCase()) : figureAt(name, message[name])));
  const who = message.participant ?? (message.clearing_member ? "all clients" : "all firms");
  const until = message.until && `until ${when(message.until)}`;
  return join([`Limit on ${join([who, scope(message)], ", ")}:`, figures.join(", "),
    message.currency, until]);
}

const NOTICES = {
  limit_warning: (each) => {
    const net = each.figure === "max_net" && "net";
    return join([each.participant, "is", net, each.direction, grouped(each.used),
      `${each.product}, and its`, net, "limit is", grouped(each.limit)]);
  },
  margin_step: (each) => join([
    `${each.participant} has ${each.reached ? "reached" : "left"} the step ${spaced(each.step)}`,
    each.margin && `${USED[each.figure ?? "max_margin"].toLowerCase()} is ${whole(each.margin)} `
      + `of ${whole(each.allowance)} ${each.currency}`,
  ], ": "),
  request_lapsed: (each) => `Not approved (${spaced(each.cause)}): ${request(each.content)}`,
  held_price: (each) =>
    join([each.product, series(each), spaced(each.kind), "at", each.price, "is", each.state]),
};

// Without this, a pending or cancelled step would read as if the trade itself did not stand.
function afterAcceptance({ transfer, request, status }) {
  if (transfer) return giveUp(transfer);
  return request === "cancel" && status === "pending" && "Reversal";
}

export function about(report) {
  if (Object.hasOwn(NOTICES, report.type)) return NOTICES[report.type](report);
  if (report.type !== "decision") return `${spaced(report.type)}: ${fields(report)}`;
  if (report.trade) return join([afterAcceptance(report), terms(report.trade)], ": ");
  if (report.statement) return request({ type: "positions", ...report.statement });
  if (report.content?.type) return request(report.content);
  const what = report.request ? spaced(report.request) : "unreadable record";
  const product = report.trade_ref?.split(":")[1];
  return join([`${report.sender}'s ${what}`, report.id, product && `in ${product}`]);
}

// A repeat or a dry run counts as what it stands for.
export const verdict = (decision) => decision.outcome ?? decision.status;
