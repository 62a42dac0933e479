// The operator's view: stops, held prices, and products that lack an input.

import { approvalsCard, stop, stopsCard } from "./controls.js";
import { reportsCard } from "./decisions.js";
import { ask } from "./dialog.js";
import { choice, field } from "./forms.js";
import { part, state } from "./state.js";
import { button, h, listCard, small } from "./ui.js";
import { join, series, spaced, when } from "./words.js";

export const marketView = () => h("div", { class: "columns", "data-key": "market" },
  h("div", { class: "stack" },
    listCard("Held prices", part("held"), heldRow, "No price is held."),
    listCard("Products that are not ready", part("unready"), unreadyRow,
      "Every product with a listing or market data is ready."),
    reportsCard("Latest refusals", state.desk.refused, "Nothing has been refused.")),
  h("div", { class: "stack" }, approvalsCard(), stopsCard()));

function heldRow(held) {
  const { product, held_id } = held;
  const what = join([product, series(held), spaced(held.kind), held.date, "at", held.price]);
  const step = (verb, type, effect) => button(verb, () => ask({
    title: `${verb} this price?`,
    text: [h("b", {}, what), small(`The reference is ${held.reference}. ${effect}`)],
    verb,
    label: `${verb}: ${what}`,
    build: () => ({ type, product, held_id }),
  }), "", what);
  const waits = held.needs_operator ? "waits for you" : "further prices can confirm it";
  return [
    `${product} ${held_id}`,
    [h("b", {}, what), small(`Reference ${held.reference} · since ${when(held.time)} · ${waits}`)],
    step("Release", "release_price", "The price will count, and can move intervals."),
    step("Drop", "drop_price", "The price will be forgotten."),
  ];
}

const required = true;
const INPUTS = {
  settlement: () => [
    field("Expiry", "expiry", "text", { required, placeholder: "YYYY-MM" }),
    field("Settled on", "date", "text", { required, type: "date" }),
    field("Price", "price", "price", { required }),
  ],
  margin_parameter: () => [
    field("Value", "value", "price", { required }),
    choice("Unit", "unit", { percent: "Percent", points: "Points" }),
  ],
  underlying_close: () => [
    field("Closed on", "date", "text", { required, type: "date" }),
    field("Price", "price", "price", { required }),
  ],
  volatility: () => [
    field("Expiry", "expiry", "text", { required, placeholder: "YYYY-MM" }),
    field("Percent a year", "value", "price", { required }),
  ],
};

function giveInput(product, lacks) {
  const kinds = Object.fromEntries(Object.keys(INPUTS).map((type) => [type, spaced(type)]));
  const first = Object.keys(kinds).find((type) => lacks.includes(kinds[type])) ?? "settlement";
  const inputs = h("div", { class: "contents" }, INPUTS[first]());
  const { type } = ask({
    title: `Give ${product} an input`,
    text: [`It lacks ${lacks}.`, small("What you give meets the same guard as the feed.")],
    fields: [choice("Input", "type", kinds, first), inputs],
    verb: "Send",
    build: (given) => ({ product, ...given }),
  }).elements;
  type.onchange = () => inputs.replaceChildren(...INPUTS[type.value]());
}

function unreadyRow({ product, lacks }) {
  const text = lacks.join("; ").replaceAll("`", "");
  return [
    product,
    [h("b", {}, product), small(`Lacks ${text}`)],
    button("Give input", () => giveInput(product, text), "", product),
    button("Stop", () => stop({ product }), "danger", product),
  ];
}
