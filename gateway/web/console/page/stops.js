// Stops and releases.

import { Ask, nameField, open, useFollowed } from "./dialog.js";
import { field } from "./fields.js";
import { isClearer, isOperator, me, state, useView, versions } from "./link.js";
import { html, useState } from "./preact.js";
import { when } from "./time.js";
import { badge, Button, Card, join, listed, Paged, Search } from "./ui.js";

export const useControls = () => useView("controls", {}, { on: versions().controls });

// With a `fixed` target nothing has to be typed, and nothing narrows the stop unless it is.
export const stop = (fixed = null) => open(StopDialog, { fixed });

function StopDialog({ fixed }) {
  const all = { placeholder: "all" };
  const isTrader = state.screen.role === "participant";
  const canTakeClients = (firm) => isOperator() || (isClearer() && firm.toUpperCase() === me());
  const isWhole = (values) => values.with_clients && canTakeClients(values.participant ?? "");
  const name = fixed?.clearing_member ? `${fixed.clearing_member} and all its clients`
    : fixed?.participant ?? fixed?.product;
  const fields = (values) => [
    !fixed && field("participant", "Firm", "code", {
      "data-first": true, required: !isOperator() || !values.product || isWhole(values),
    }),
    !fixed?.product && field("product", "Only in product", "code", all),
    (!fixed || fixed.participant) && !isWhole(values) && field("trader", "Only trader", "user", all),
    nameField(false),
    !fixed && canTakeClients(values.participant ?? "")
      && field("with_clients", "It is a Clearing Member: stop all its clients too", "tick"),
    field("close_only", "Close-only: let trades pass that reduce positions", "tick"),
  ];
  const build = ({ with_clients, participant, ...given }) =>
    ({ type: "stop", [with_clients ? "clearing_member" : "participant"]: participant, ...fixed, ...given });
  return html`
    <${Ask} title=${fixed ? `Stop ${name}` : "Stop a firm, a trader or a product"} fields=${fields}
      initial=${isTrader && !fixed ? { participant: me() } : {}} build=${build} tone="danger solid"
      verb=${(values) => (values.close_only ? "Make close-only" : "Stop now")}>
      ${(values) => html`
        <p>${values.close_only ? "Only trades that reduce positions then pass"
          : "No trade can then be entered or confirmed"}, until you release it. Accepted trades stand.</p>
        ${isTrader && html`<small>Name a product or a trader. Only your Clearing Member can stop the whole firm.</small>`}`}
    <//>`;
}

function ReleaseDialog({ first }) {
  const [row, terms] = useFollowed(first, useControls().stops);
  return html`
    <${Ask} title=${`Release ${row.target}`} verb="Release" fields=${[nameField()]} terms=${terms}
      gone="This stop has been released, or set anew." build=${(given) => ({ ...row.release, ...given })}>
      <p>${manner(row)} by ${row.by} since ${when(row.since)}.</p>
      <small>${state.screen.four_eyes ? "It stays until a second person approves." : "Other stops stay in force."}</small>
    <//>`;
}

const manner = (row) => (row.close_only ? "Close-only" : "Stopped");

export const StopList = ({ rows, size }) => html`
  <${Paged} rows=${rows} size=${size} draw=${(shown) => html`
    <ul class="rows">${shown.map((row) => html`
      <li key=${row.key}>
        ${row.close_only ? badge("close-only", "warn solid") : badge("stopped", "bad solid")}
        <div><b>${row.target}</b><small>By ${row.by}, since ${when(row.since)}${
          row.ends_itself && ". It ends by itself."}</small></div>
        ${row.release && html`<${Button} about=${join([row.target, row.close_only && "from close-only"])}
          onClick=${() => open(ReleaseDialog, { first: row })}>Release<//>`}
      </li>`)}
    </ul>`} />`;

export function StopsView() {
  const { stops } = useControls();
  const [text, set] = useState("");
  const words = text.toLowerCase().split(" ");
  const rows = stops?.filter((row) =>
    words.every((word) => `${manner(row)} ${row.target} ${row.by}`.toLowerCase().includes(word)));
  return html`
    <${Card} title="Stops in force" count=${stops?.length} kind="narrow"
      tools=${html`<${Search} value=${text} set=${set} />`}>
      ${listed(rows, text ? "No stop matches." : "Nothing is stopped.", () => html`<${StopList} rows=${rows} />`)}
    <//>`;
}

// On every tab, for the stops on the firm itself.
export function OwnStops() {
  const rows = state.screen.own_stops;
  const subject = (row) => `${row.target} ${row.clearing_member ? "are" : "is"}`;
  const sentence = (row) => (row.close_only
    ? `${subject(row)} close-only, set by ${row.by}: only trades that reduce positions pass.`
    : `${subject(row)} stopped by ${row.by}.`);
  if (rows.length > 3) return html`<p class="notice bad">${rows.length} stops are on your firm. <a href="#stops">See them</a></p>`;
  return rows.map((row) => html`
    <p key=${row.key} class="notice ${row.close_only ? "warn" : "bad"}">${sentence(row)} Since ${when(row.since)}.</p>`);
}
