// Asks the gateway for its figures once a second, and shows them.

import { drawChart } from "./chart.js";
import { count, day, fill, html, inFrankfurt, second } from "./dom.js";

const REFRESH_MS = 1000;
const TIMEOUT_MS = 5000;
// As in the alerts on limits.
const NEARLY_USED = 0.9;
const LEVELS = {
  exchange: "the exchange",
  clearing_member: "its Clearing Member",
  participant: "the participant",
};

const $ = (id) => document.getElementById(id);
const words = (...parts) => parts.filter(Boolean).join(" ");
const muted = (...children) => html("span", { class: "muted" }, ...children);
const badge = (status) => html("span", { class: `badge ${status}` }, status);

let latestRequest = 0;

async function refresh() {
  const request = ++latestRequest;
  const query = new URLSearchParams({ contract: location.hash.slice(1) });
  if ($("only-rejected").checked) query.set("rejected", "");
  const data = await fetch(`page.json?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => null);
  if (request !== latestRequest) return;
  document.body.classList.toggle("stale", !data);
  if (data) show(data);
  else showState("no answer from the gateway", "rejected");
}

function show(data) {
  if ($("paused").checked) showState("paused", "pending");
  else if (data.unready) showState(data.unready, "rejected");
  else showState(data.simulation ? "simulation" : "live", "accepted");
  fill("scope", scope(data));
  fill("clock", data.now_ms ? `${day(data.now_ms)}, ${second(data.now_ms)} Frankfurt` : "");
  fill("notice", notice(data));
  $("notice").hidden = !notice(data);
  fill("accepted", count(data.statuses.accepted ?? 0));
  fill("rejected", count(data.statuses.rejected ?? 0));
  fill("pending", count(data.pending));
  showChart(data);
  const more = data.stop_count - data.stops.length;
  const stops = [...data.stops.map((stop) => stopRow(stop, data.now_ms)), ...(more ? [note(`and ${more} more`)] : [])];
  fill("stops", ...(stops.length ? stops : [note("None in force.")]));
  fill("usage", ...(data.usage.length ? data.usage.map(usageRow) : [note("None is in use.")]));
  const none = html("tr", {}, html("td", { colspan: 8 }, muted("None since this process started.")));
  fill("decisions", ...(data.decisions.length ? data.decisions.map(decisionRow) : [none]));
}

const note = (text) => html("li", {}, muted(text));

function showState(text, kind) {
  $("state").className = `badge ${kind}`;
  fill("state", text);
}

function scope({ shards, shard_count }) {
  if (!shard_count || shards.length === shard_count) return "";
  if (!shards.length) return "standby: this process owns no shard";
  return `only shard ${shards.join(", ")} of ${shard_count}`;
}

function notice(data) {
  if (!data.now_ms) return "";
  if (data.is_closed_today) return "The exchange is closed today.";
  const products = data.without_interval.join(", ");
  return products && `No interval for the nearest expiry of ${products}.`;
}

function showChart({ chart, watch, now_ms }) {
  const options = (chart?.contracts ?? []).map((name) => (
    html("option", { value: name }, name.replace(":", " "))
  ));
  fill("contract", ...options);
  $("contract").hidden = !chart;
  if (chart && $("contract").value !== chart.contract) $("contract").value = chart.contract;
  const [, interval, range] = chart?.steps.at(-1) ?? [];
  fill("interval", interval?.join(" to ") ?? "");
  fill("range", range?.join(" to ") ?? "");
  if (!watch.length) {
    fill("chart", muted("Run with --watch PRODUCT to see a future's interval and trades here."));
  } else if (!chart) {
    fill("chart", muted(`This process has no listed future among ${watch.join(", ")}.`));
  } else if (!chart.steps.length && !chart.marks.length) {
    fill("chart", muted("No market data for this contract yet."));
  } else {
    fill("chart", drawChart(chart, now_ms, $("chart").clientWidth, $("chart").clientHeight));
  }
}

function target({ participant, trader, clearing_member, product }) {
  const who = words(participant, trader, clearing_member && `all of ${clearing_member}`);
  return [who, product].filter(Boolean).join(" in ");
}

function stopRow(stop, now) {
  const since = Date.parse(stop.since);
  const by = stop.by_margin ? "a step of its limit" : LEVELS[stop.level];
  const time = words(day(since) !== day(now) && day(since), second(since));
  const detail = muted(words(stop.close_only && "close-only", `by ${by}, ${time}`));
  return html("li", { title: `Since ${day(since)}` }, html("b", {}, target(stop)), detail);
}

function usageRow({ participant, clearing_member, what, used, limit }) {
  const max = Math.max(limit, 1);
  return html(
    "li",
    { title: `Cleared by ${clearing_member}` },
    html("span", {}, html("b", {}, participant), ` ${what}`),
    muted(`${count(used)} of ${count(limit)}`),
    html("progress", { value: used, max, class: used >= NEARLY_USED * max ? "high" : "" }),
  );
}

function subject({ trade, content, trade_ref }) {
  if (!trade) return trade_ref ?? (content ? target(content) : "");
  const { product, expiry, strike, put_call, legs } = trade;
  return words(product, expiry, strike, put_call, legs && `${legs.length} legs`);
}

function decisionRow(decision) {
  const { trade, request } = decision;
  const cell = (kind, ...children) => html("td", { class: kind }, ...children);
  const reasons = decision.reasons.map(({ code, rule, message }) => (
    html("div", { title: rule }, html("code", {}, code), " ", html("bdi", {}, inFrankfurt(message)))
  ));
  const awaiting = decision.awaiting ? [muted(`awaits ${decision.awaiting.join(", ")}`)] : [];
  return html(
    "tr",
    {},
    cell("muted", second(Date.parse(decision.time))),
    cell("", badge(decision.status)),
    cell("", decision.sender ?? ""),
    cell("", request === "trade" && trade ? trade.facility : request ?? "", " ", muted(decision.id ?? "")),
    cell("", subject(decision)),
    cell("number", trade ? count(trade.quantity) : ""),
    cell("number", trade?.price ?? ""),
    cell("reasons", ...reasons, ...awaiting),
  );
}

async function poll() {
  try {
    if (!document.hidden && !$("paused").checked) await refresh();
  } finally {
    setTimeout(poll, REFRESH_MS);
  }
}

$("contract").addEventListener("change", () => location.replace(`#${$("contract").value}`));
$("only-rejected").addEventListener("change", refresh);
$("paused").addEventListener("change", refresh);
addEventListener("hashchange", refresh);
poll();
