// The list of firms, the fullest first, with one firm's details beside it.

import { isDialogOpen } from "./dialog.js";
import { Defaults, Firm } from "./firm.js";
import { everyone } from "./limits.js";
import { go, isClearer, isOperator, me, place, useKept, useView, versions } from "./link.js";
import { html, useLayoutEffect, useRef } from "./preact.js";
import { stop } from "./stops.js";
import { when } from "./time.js";
import { badge, Button, Card, join, known, listed, Meter, Search, SortBy } from "./ui.js";

// In place of a firm, whose IDs have no small letters.
const DEFAULTS = "defaults";
// Rows do not move for so long after the pointer or a key has been on them.
const STILL_MS = 3000;

const KEYS = {
  firm: (row) => row.firm,
  state: (row) => row.gravity,
  fullest: (row) => row.fullest?.rank ?? -1,
  margin: (row) => row.margin,
  loss: (row) => row.loss,
  refused: (row) => row.refused,
};

function useOrder(rows, order, touchedAt) {
  const last = useRef({});
  const isStill = last.current.order === order && Date.now() - touchedAt < STILL_MS;
  const key = isStill ? (row) => last.current.places.get(row.firm) ?? Infinity : KEYS[order.replace("-", "")];
  const sign = !isStill && order.startsWith("-") ? -1 : 1;
  const sorted = rows?.toSorted((a, b) => sign * ((key(a) > key(b)) - (key(a) < key(b))));
  if (sorted) last.current = { order, places: new Map(sorted.map((row, n) => [row.firm, n])) };
  return sorted;
}

// From the search, or from nowhere in particular.
function enterList(event) {
  const isFromSearch = event.target.matches("[type=search]");
  const keys = isFromSearch ? ["ArrowDown", "Enter"] : event.target.matches("body, main, nav a") ? ["ArrowDown", "ArrowUp"] : [];
  const link = document.querySelector('.firms a[tabindex="0"]');
  if (!keys.includes(event.key) || isDialogOpen() || !link?.checkVisibility()) return;
  event.preventDefault();
  link.focus();
  if (event.key === "Enter") link.click();
}

export function FirmsView() {
  const { controls, fullness, pending, reports } = versions();
  const found = useView("firms", {}, { on: [controls, fullness, pending, reports], everyMs: 2000 });
  const [[text, setText], [order, setOrder]] = [useKept("firm search", ""), useKept("firm order", "-fullest")];
  const [touchedAt, first] = [useRef(0), useRef()];
  const all = useOrder(found.rows, order, touchedAt.current);
  const textOf = (row) => join([row.firm, row.state, row.fullest?.what, isOperator() && row.clearing_member]);
  const matching = (sought) => all?.filter((row) =>
    sought.toLowerCase().split(" ").every((word) => textOf(row).toLowerCase().includes(word)));
  const rows = matching(text);
  first.current ??= (rows?.[0] ?? all?.[0])?.firm;
  const named = place()[1];
  const chosen = named ?? first.current;
  // One row takes the Tab key, and the arrows move from there.
  const tabbed = rows?.some((row) => row.firm === chosen) ? chosen : rows?.[0]?.firm;
  const touch = () => (touchedAt.current = Date.now());

  // Or the buttons beside the one firm that was found would act on another.
  function search(sought) {
    const firms = matching(sought)?.map((row) => row.firm) ?? [];
    if (firms.length && !firms.includes(chosen)) {
      first.current = firms[0];
      if (named) go("firms", firms[0], { replace: true });
    }
    setText(sought);
  }

  useLayoutEffect(() => {
    addEventListener("keydown", enterList);
    return () => removeEventListener("keydown", enterList);
  }, []);

  function onKey(event) {
    touch();
    const step = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
    const next = step && event.target.closest("tr")[step];
    if (!next) return;
    event.preventDefault();
    next.querySelector("a").focus();
    go("firms", next.dataset.firm, { replace: true });
  }

  const draw = (row) => html`
    <tr key=${row.firm} data-firm=${row.firm} class=${row.firm === chosen && "chosen"}
      onClick=${(event) => event.target.closest("a, button") || go("firms", row.firm)}>
      <td>
        <a href=${`#firms/${row.firm}`} tabindex=${row.firm === tabbed ? 0 : -1}
          aria-current=${row.firm === chosen ? "true" : null}>${row.firm}</a>
        <small>${join([isOperator() ? row.clearing_member : row.firm === me() && "own trades",
          row.pending && `${row.pending} pending`], ", ")}</small>
        ${row.refused > 0 && html`<small class="cramped">${row.refused} refused</small>`}
      </td>
      <td class="state">${badge(row.state, row.tone)}</td>
      <td class="use">${row.fullest ? html`<${Meter} use=${row.fullest} />` : html`<small>none in use</small>`}</td>
      <td class="number wide">${known(row.margin, row.is_partial)}
        <small>${join([row.currency !== "EUR" && row.currency, row.is_partial && row.margin && "partial"])}</small></td>
      <td class="number wide ${row.loss ? "" : "muted"}">${known(row.loss, row.is_partial)}</td>
      <td class="number roomy ${row.refused ? "" : "muted"}">${row.refused}</td>
      <td class="end"><${Button} tone="danger" about=${row.firm} tabindex=${row.firm === tabbed ? 0 : -1}
        onClick=${() => stop({ participant: row.firm })}>Stop<//></td>
    </tr>`;
  const head = (name, title, kind, firstOrder = `-${name}`) =>
    html`<${SortBy} ...${{ name, order, kind }} set=${setOrder} first=${firstOrder}>${title}<//>`;
  const tools = html`
    ${found.time_ms && html`<small class="wide">as of ${when(found.time_ms)}</small>`}
    <${Search} value=${text} set=${search} />
    <a class="button" href=${`#firms/${DEFAULTS}`}>Limits for ${everyone()}</a>
    ${isClearer() && html`<${Button} tone="danger small-only" onClick=${() => stop({ clearing_member: me() })}>Stop all<//>`}`;
  const back = html`<a class="button back" href="#firms">‹ List</a>`;
  return html`
    <div class="panes ${named ? "has-detail" : ""}">
      <${Card} title=${isOperator() ? "Firms" : "Clients"} count=${rows?.length} tools=${tools} kind="list">
        ${listed(rows, "No firm matches.", () => html`
          <table class="firms">
            <thead><tr>
              ${head("firm", "Firm", "", "firm")}${head("state", "State")}${head("fullest", "Fullest limit")}
              ${head("margin", "Margin, EUR", "number wide")}${head("loss", "Loss", "number wide")}
              ${head("refused", "Refused", "number roomy")}<th />
            </tr></thead>
            <tbody onKeyDown=${onKey} onPointerMove=${touch}>${rows.map(draw)}</tbody>
          </table>`)}
      <//>
      ${chosen === DEFAULTS ? html`<${Defaults} back=${back} />` : chosen
        && html`<${Firm} key=${chosen} firm=${chosen} back=${back} row=${all?.find((row) => row.firm === chosen)} />`}
    </div>`;
}
