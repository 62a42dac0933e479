// The parts that views are made of. Strings only ever become text nodes and attribute values.

import { html } from "./dom.js";

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function h(tag, { onclick, ...attributes }, ...children) {
  const given = Object.entries(attributes).filter(([, value]) => value != null && value !== false);
  const node = html(tag, Object.fromEntries(given), ...present(children));
  node.onclick = onclick ?? null;
  return node;
}

// Changes only what differs, so that focus and a selection survive a refresh. A node with a
// `data-key` is never reused for another, so the button under a finger keeps its meaning.
export function patch(parent, ...children) {
  const fresh = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const kind = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;
  const old = Map.groupBy(parent.childNodes, kind);
  const kept = fresh.map((node) => update(old.get(kind(node))?.shift(), node));
  for (const node of [...old.values()].flat()) node.remove();
  kept.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index]);
  });
}

function update(node, fresh) {
  if (!node) return fresh;
  if (node instanceof Text) {
    if (node.data !== fresh.data) node.data = fresh.data;
    return node;
  }
  for (const name of node.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") node.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  node.onclick = fresh.onclick;
  patch(node, ...fresh.childNodes);
  return node;
}

export const byId = (id) => document.getElementById(id);
export const muted = (...text) => h("span", { class: "muted" }, text);
export const small = (...text) => h("small", {}, text);
export const badge = (text, tone) => h("span", { class: `badge ${tone}` }, text);
export const actions = (...buttons) => h("div", { class: "actions" }, buttons);
export const empty = (text) => h("p", { class: "empty" }, text);

// `about` tells a screen reader which row's button it is.
export function button(text, onclick, tone = "", about = "") {
  const name = about ? `${text} ${about}` : null;
  const attributes = { type: "button", class: tone, "aria-label": name, "data-key": text };
  return h("button", { ...attributes, onclick }, text);
}

export function card(title, extra, ...body) {
  const heading = h("div", { class: "heading" }, h("h2", {}, title), extra);
  return h("section", { "aria-label": title, "data-key": title }, heading, body);
}

const MOST_ITEMS = 200;

// Each row gives a key, what it says, and its buttons.
export function list(rows, row, none) {
  if (!rows.length) return empty(none);
  const items = rows.slice(0, MOST_ITEMS).map(row).map(([key, text, ...buttons]) =>
    h("li", { "data-key": key }, h("div", {}, text), actions(buttons)));
  const more = rows.length - MOST_ITEMS;
  return [h("ul", { class: "rows" }, items), more > 0 && empty(`And ${more} more.`)];
}

export const listCard = (title, rows, row, none) =>
  card(title, rows.length > 0 && badge(String(rows.length), "plain"), list(rows, row, none));

// `columns` gives each heading its class. Each row gives its attributes, and then its cells.
export function table(name, columns, rows) {
  const heads = Object.entries(columns);
  const cell = (content, index) =>
    h("td", { class: heads[index][1], "data-label": heads[index][0] }, content);
  return h("table", { class: name },
    h("thead", {}, h("tr", {}, heads.map(([text, kind]) => h("th", { class: kind }, text)))),
    h("tbody", {}, rows.map(([attributes, ...cells]) => h("tr", attributes, cells.map(cell)))));
}

// For drawing and ordering only. A limit of 0 is full.
export const share = (used, limit) => (Number(limit) > 0 ? Number(used) / Number(limit) : 1);

export function meter(part, text) {
  const tone = part >= 0.95 ? "bad" : part >= 0.8 ? "warn" : "";
  return h("div", { class: `meter ${tone}` },
    h("span", {}, text),
    h("progress", { max: 1, value: Math.min(part, 1), "aria-hidden": "true" }),
    h("b", {}, `${Math.floor(part * 100 + 1e-9)}%`));
}
