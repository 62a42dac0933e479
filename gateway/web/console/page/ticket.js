// The trader's view: a ticket with the live interval, and the trades that wait.

import { reportsCard } from "./decisions.js";
import { svg } from "./dom.js";
import { choice, field, openClose, ownSide, remember, values } from "./forms.js";
import { awaitingMe, awaitsMe, pendingCard } from "./pending.js";
import { isOpen, leave, outcome, requests, send, wentThrough } from "./requests.js";
import { changed, latestOnly, me, part, state } from "./state.js";
import { actions, byId, h, patch, small } from "./ui.js";
import { when } from "./words.js";

const required = true;
const lists = Object.fromEntries(
  ["products", "expiries", "strikes"].map((id) => [id, h("datalist", { id })]));
const band = h("div", { id: "interval" });
const result = h("div", { role: "status" });
const enter = h("button", { value: "trade", class: "primary" }, "Enter trade");
const form = h("form", {},
  small("The buyer enters it. A sale comes to you to confirm."),
  h("fieldset", {},
    field("Product", "product", "code", { required, list: "products" }),
    field("Expiry", "expiry", "text", { required, list: "expiries", placeholder: "YYYY-MM" }),
    field("Strike", "strike", "price", { list: "strikes", placeholder: "options only" }),
    choice("Call or put", "put_call", { "": "", call: "Call", put: "Put" }),
    field("Quantity", "quantity", "count", { required }),
    field("Price", "price", "price", { required }),
    band,
    field("Seller", "counterparty", "code", { required }),
    openClose(), ownSide()),
  // The first button is the one that Enter presses.
  actions(h("button", { value: "check" }, "Dry run"), enter),
  result, Object.values(lists));
byId("ticket").append(form);

let sent = null;
let choices = null;
let choicesFor = null;

// A second click would be a second trade, under another id.
const isBlocked = () => requests.some((each) => each.message.type === "trade" && isOpen(each));

form.onsubmit = (event) => {
  event.preventDefault();
  const type = event.submitter.value;
  if (type === "trade" && isBlocked()) return;
  const given = values(form);
  const { counterparty, trader, account, open_close, ...terms } = given;
  const buyer = { participant: me(), trader, account, open_close };
  const seller = { participant: counterparty };
  if (sent) leave(sent);
  sent = Object.assign(send({ type, facility: "block", ...terms, buyer, seller }), { given });
  changed();
};

form.oninput = () => {
  // A dry run says nothing about other terms.
  if (sent?.message.type === "check") {
    leave(sent);
    sent = null;
  }
  pollTicket();
  changed();
};

function contract() {
  const { product = "", expiry = "", strike = "", put_call = "" } = values(form);
  return { product, expiry, strike, put_call };
}

const look = latestOnly("intervals", (answer, query) => {
  const isNewProduct = query.product !== choicesFor?.product || !choices?.expiries.length;
  [choices, choicesFor] = [answer?.choices, query];
  const { expiry } = form.elements;
  if (isNewProduct && choices?.expiries.length && !expiry.value && expiry !== document.activeElement) {
    expiry.value = choices.expiries[0];
    pollTicket();
  }
});

export const pollTicket = () => look(contract());

export function drawTicket() {
  if (sent && !requests.includes(sent)) sent = null;
  if (sent?.answer?.unknown && sent.message.type === "trade") sent.isShown = false;
  if (sent?.given && wentThrough(sent)) {
    remember(sent.given);
    // So that it takes new figures to enter another. What has been typed since stays.
    for (const name of sent.message.type === "trade" ? ["quantity", "price"] : []) {
      if (values(form)[name] === sent.given[name]) form.elements[name].value = "";
    }
    sent.given = null;
  }
  enter.setAttribute("aria-disabled", isBlocked());
  for (const [name, list] of Object.entries(lists)) {
    patch(list, choices?.[name].map((value) => h("option", { value })));
  }
  patch(band, interval());
  patch(result, sent?.isShown ? outcome(sent)
    : isBlocked() && small("No trade can be entered until the last one's outcome is known."));
  const others = part("pending").filter((row) => !awaitsMe(row));
  patch(byId("blotter"), state.desk.overview && [
    pendingCard("Waiting for you", awaitingMe(), "No trade waits for you."),
    pendingCard("Waiting for others", others, "No trade waits for another firm."),
    reportsCard("Latest decisions", state.desk.latest, "No decision yet."),
  ]);
}

function scaled(text) {
  const [units, decimals = ""] = text.split(".");
  return BigInt(units + decimals.padEnd(120, "0").slice(0, 120));
}

function interval() {
  const asked = contract();
  if (!asked.product || !asked.expiry) return small("Name a contract to see its interval.");
  if (choices?.fault) return small(`The interval cannot be read: ${choices.fault}`);
  if (!choices?.is_loaded || JSON.stringify(asked) !== JSON.stringify(choicesFor)) {
    return small("Reading the interval…");
  }
  const { current, strikes } = choices;
  if (!current && strikes.length && !(asked.strike && asked.put_call)) {
    return small("Give the strike, and call or put.");
  }
  if (!current) return small("No interval is published for this contract. A dry run gives it.");
  if (!current.interval) return small(`There is no interval: ${current.missing}`);

  const { low, high } = current.interval;
  const price = form.elements.price.validity.valid && values(form).price;
  const isInside = price && scaled(low) <= scaled(price) && scaled(price) <= scaled(high);
  const place = 10 + (80 * (price - low)) / (high - low || 1);
  const tone = isInside ? "good" : "bad";
  return [
    h("div", { class: "ends" }, h("b", {}, low), h("b", {}, high)),
    svg("svg", { "aria-hidden": "true" },
      svg("rect", { class: "track", width: "100%", y: 6, height: 2 }),
      svg("rect", { class: "band", x: "10%", width: "80%", y: 3, height: 8, rx: 4 }),
      price ? svg("circle", { class: tone, cx: `${Math.min(Math.max(place, 2), 98)}%`, cy: 7, r: 6 })
        : ""),
    small(`Entry interval since ${when(current.time)}`,
      price && [" · ", h("b", { class: tone }, isInside ? "price inside" : "price outside")]),
  ];
}
