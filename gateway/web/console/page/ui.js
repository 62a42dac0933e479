// The small parts that all views are made of. Strings only ever become text, never markup.

import { html, useState } from "./preact.js";
import { brief } from "./time.js";

const PAGE_ROWS = 50;

export const join = (parts, between = " ") => parts.filter(Boolean).join(between);
export const spaced = (name) => name.replaceAll("_", " ");
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const grouped = (figure) =>
  String(figure).replace(/^-?\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
export const whole = (amount) => grouped(String(amount).split(".")[0]);

// Where inputs are missing, 0 would read as "no risk".
export const known = (amount, isPartial) => (isPartial && !amount ? "unknown" : grouped(amount));

export const badge = (text, tone = "plain") => html`<span class="badge ${tone}">${text}</span>`;
export const lines = (texts) => texts.map((text) => html`<small>${brief(text)}</small>`);
export const empty = (text) => html`<p class="empty">${text}</p>`;
export const warning = (text) => text && html`<p class="notice warn" role="status">${text}</p>`;

// `about` tells one row's button from the next for a screen reader.
export const Button = ({ tone = "", about, children, ...rest }) => html`
  <button type="button" class=${tone} aria-label=${about && `${children} ${about}`} ...${rest}>
    ${children}
  </button>`;

export const Card = ({ title, count, tools, kind = "", children }) => html`
  <section class="card ${kind}" aria-label=${title} tabindex="-1">
    <div class="heading">
      <h2>${title} ${count > 0 && badge(grouped(count))}</h2>
      <div class="tools">${tools}</div>
    </div>
    ${children}
  </section>`;

// Without an answer, an empty list would read as "there is none".
export const listed = (rows, none, draw) =>
  (!rows ? empty("Waiting for the answer…") : rows.length ? draw(rows) : empty(none));

export const Search = ({ value, set, label = "Search" }) => html`
  <input type="search" aria-label=${label} placeholder=${label} aria-keyshortcuts="/"
    autocomplete="off" spellcheck=${false} value=${value} onInput=${(e) => set(e.target.value)} />`;

export const Select = ({ value, set, label, options, ...rest }) => html`
  <select aria-label=${label} value=${value} onChange=${(e) => set(e.target.value)} ...${rest}>
    ${Object.entries(options).map(([each, text]) => html`<option value=${each}>${text}</option>`)}
  </select>`;

// With `more` in place of `total` where the end is not known.
export function Pager({ skip, count, total, more = skip + count < total, set, size = PAGE_ROWS }) {
  const step = (text, to, can) => html`
    <${Button} aria-disabled=${!can} onClick=${() => can && set(to)}>${text}<//>`;
  return (skip > 0 || more) && html`
    <div class="pager">
      <small>${grouped(skip + 1)} to ${grouped(skip + count)}${total && ` of ${grouped(total)}`}</small>
      ${step("Previous", Math.max(skip - size, 0), skip > 0)} ${step("Next", skip + size, more)}
    </div>`;
}

// Pages through rows that are all here.
export function Paged({ rows, size = PAGE_ROWS, draw }) {
  const [wanted, set] = useState(0);
  const skip = Math.min(wanted, Math.floor(Math.max(rows.length - 1, 0) / size) * size);
  const shown = rows.slice(skip, skip + size);
  return html`${draw(shown)}<${Pager} ...${{ skip, set, size }} count=${shown.length} total=${rows.length} />`;
}

// `order` is a column's name, after a minus if the highest comes first.
export function SortBy({ name, order, set, first = name, kind, children }) {
  const [isUp, isDown] = [order === name, order === `-${name}`];
  return html`
    <th class=${kind} aria-sort=${isUp ? "ascending" : isDown ? "descending" : null}>
      <${Button} tone="link" onClick=${() => set(isUp ? `-${name}` : isDown ? name : first)}>${children}<//>
    </th>`;
}

export const Meter = ({ use }) => html`
  <div class="meter ${use.tone}" title=${use.amounts}>
    <span class="what">${use.what}</span>
    <span class="amounts">${use.amounts}</span>
    <span class="track"><span style=${{ width: `${Math.min(use.rank, 100)}%` }} /></span>
    <b>${use.share}</b>
  </div>`;

export const Facts = ({ facts = [] }) => html`
  <dl class="facts">${facts.map(([name, text]) => html`<dt>${name}</dt><dd>${text}</dd>`)}</dl>`;
