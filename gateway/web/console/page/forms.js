// Fields. They are built once and never patched, so no refresh touches what has been typed.

import { h } from "./ui.js";

const KINDS = {
  text: {},
  code: { class: "code", autocapitalize: "characters" },
  user: { pattern: "[A-Za-z0-9._\\-]{1,32}", title: "Up to 32 of A-Z a-z 0-9 . _ -" },
  count: { pattern: "[0-9]{1,9}", inputmode: "numeric", title: "Digits only, such as 1000" },
  // In Frankfurt, 1.000 is a thousand.
  amount: { pattern: "[0-9]+(\\.[0-9]{1,2})?", title: "No thousands separators: write 1000" },
  price: { pattern: "-?[0-9]+(\\.[0-9]+)?", title: "Digits and a point, such as 12200.5" },
};

export function field(label, name, kind, attributes = {}) {
  const plain = { name, autocomplete: "off", spellcheck: "false", "data-kind": kind };
  return h("label", {}, label, h("input", { ...plain, ...KINDS[kind], ...attributes }));
}

export function choice(label, name, options, chosen) {
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  const select = h("select", { name, "aria-label": label }, Object.entries(options).map(option));
  return h("label", {}, label, select);
}

export const tick = (label, name) =>
  h("label", { class: "tick" }, h("input", { type: "checkbox", name, "data-kind": "tick" }), label);

// What is filled in, as a message has it. Prices stay text.
export function values(form) {
  // GBp is pence, which must not become pounds.
  const code = (text) => (/^[A-Z]{2}[a-z]$/.test(text) ? text : text.toUpperCase());
  const read = { code, count: Number, tick: () => true };
  const filled = [...new FormData(form)].filter(([, text]) => text.trim());
  return Object.fromEntries(filled.map(([name, text]) =>
    [name, (read[form.elements[name].dataset?.kind] ?? String)(text.trim())]));
}

// Who works at this tab, as the last request that went through named them.
export const recall = (name) => sessionStorage.getItem(`field.${name}`);

export function remember(given) {
  for (const name of given.by ? ["by"] : given.account ? ["trader", "account"] : []) {
    if (given[name]) sessionStorage.setItem(`field.${name}`, given[name]);
  }
}

export const ownSide = () => [
  field("Trader", "trader", "user", { required: true, value: recall("trader") }),
  field("Account", "account", "code", { required: true, value: recall("account") }),
];

export const openClose = () =>
  choice("Open or close", "open_close", { open: "Open", close: "Close" });
