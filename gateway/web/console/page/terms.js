// A trade's terms as fields, for the ticket and for a change, with the interval beside the price.

import { field, needed, read } from "./fields.js";
import { FACILITIES, PARTS } from "./figures.js";
import { me, useKept, useView } from "./link.js";
import { html } from "./preact.js";
import { when } from "./time.js";
import { capital, grouped, join } from "./ui.js";

const [BUY_SELL, CALL_PUT, OPEN_CLOSE] = [["buy", "sell"], ["call", "put"], ["open", "close"]];

export const SIDE_FIELDS = {
  trader: needed("trader", "Trader", "user"),
  account: needed("account", "Account", "code"),
  open_close: needed("open_close", "Open or close", "choice", { options: OPEN_CLOSE }),
  settlement_institution: field("settlement_institution", "Settlement institution", "text"),
  reference: field("reference", "Your reference", "text"),
  text: field("text", "Text", "text"),
  lei: field("lei", "LEI", "code"),
  uti: field("uti", "UTI", "text"),
};

// By product, future or option, as far as the gateway has said.
const kinds = new Map();

const optional = (each) => ({ ...each, required: false });
const isOwn = (values) => (values.firm?.trim().toUpperCase() || me()) === me();
const isMultilateral = (values) => values.facility === "block" && values.others?.length > 0;
const isStrategy = (values) => values.facility === "block" && values.legs?.length > 0;

// The buyer enters a trade between two firms, but any firm a multilateral one.
export const isListedSale = (values) => values.side === "sell" && !isMultilateral(values)
  && !FACILITIES[values.facility].seller_enters && isOwn(values);

export const useTicket = () => useKept("ticket", { side: "buy", facility: "block", product: "", open_close: "open" });

// In the order of the form. `kind` is the product's, if that is known.
export function termFields(values, kind) {
  const { facility } = values;
  const { fields: parts, needs } = FACILITIES[facility];
  const isOption = kind !== "future" && (facility === "block" || facility === "flexible");
  const series = [
    facility === "flexible" ? needed("expiry", "Last day", "date")
      : needed("expiry", "Expiry", "text", { list: "expiries", placeholder: "YYYY-MM" }),
    isOption && field("strike", "Strike", "price", { list: "strikes", required: kind === "option" }),
    isOption && field("put_call", "Call or put", "choice", { options: CALL_PUT, required: kind === "option" }),
  ].filter(Boolean);
  const legs = field("legs", "Legs, as the strategy's buyer has them", "rows", {
    noun: "leg",
    blank: { side: "buy", ratio: 1, expiry: values.legs?.at(-1)?.expiry },
    fields: [needed("side", "Side", "choice", { options: BUY_SELL }), needed("ratio", "Ratio", "count"), ...series],
  });
  const party = [
    needed("side", "Side", "choice", { options: BUY_SELL }), needed("participant", "Firm", "code"),
    needed("quantity", "Share", "count"),
  ];
  const part = (name) => parts.includes(name) && (name !== "exercise" || isOption)
    && { ...PARTS[name], required: name === needs || name === "exercise" };
  const { trader, account, open_close, settlement_institution, reference, text, lei, uti } = SIDE_FIELDS;
  return {
    contract: isStrategy(values) ? [legs] : series,
    size: [needed("quantity", "Quantity", "count"), needed("price", isStrategy(values) ? "Net price" : "Price", "price")],
    parts: Object.keys(PARTS).filter((name) => !name.endsWith("_leg")).reverse().map(part),
    parties: isMultilateral(values)
      ? [needed("share", "Your share", "count"),
        field("others", "The other parties", "rows", { noun: "party", fields: party, blank: { side: "sell" } })]
      : [needed("counterparty", values.side === "buy" ? "Seller" : "Buyer", "code")],
    own: [...[trader, account, open_close].map((each) => (isOwn(values) ? each : optional(each))), reference,
      parts.includes("cash") && settlement_institution],
    notes: [text, lei, uti],
    more: [
      field("version", "Contract version", "count"), field("firm", "As broker for", "code"),
      !isMultilateral(values) && field("theirs", "The other side, for a firm that approves in advance", "group",
        { fields: [trader, account, open_close].map(optional) }),
      isOption && part("futures_leg"), isOption && part("share_leg"),
    ],
  };
}

export function toTrade(values, kind) {
  const { own, notes, ...groups } = termFields(values, kind);
  const { counterparty, theirs, others, share, firm = me(), ...terms } = read(Object.values(groups).flat(), values);
  const { facility, side, customer_orders } = values;
  const mine = { participant: firm, ...read([...own, ...notes], values), customer_orders };
  const trade = { facility, product: values.product.trim().toUpperCase(), ...terms };
  const other = { participant: counterparty, ...theirs };
  if (!others && !(facility === "block" && isListedSale(values))) {
    return { ...trade, buyer: side === "buy" ? mine : other, seller: side === "buy" ? other : mine };
  }
  const all = [{ side, ...mine, quantity: share ?? terms.quantity },
    ...(others ?? [{ side: "buy", ...other, quantity: terms.quantity }])];
  const of = (wanted) => all.filter((each) => each.side === wanted).map((each) => ({ ...each, side: undefined }));
  return { ...trade, buyers: of("buy"), sellers: of("sell") };
}

export function fromTrade({ type, id, buyer, seller, buyers = [buyer], sellers = [seller], ...terms }) {
  const all = [...buyers.map((each) => ({ side: "buy", ...each })), ...sellers.map((each) => ({ side: "sell", ...each }))];
  const mine = all.find((each) => each.participant === me()) ?? all[0];
  const { participant, quantity, ...own } = mine;
  const others = all.filter((each) => each !== mine);
  const isPair = buyer || (others.length === 1 && own.side === "sell" && participant === me());
  return {
    ...terms, ...own, firm: participant === me() ? "" : participant,
    ...(isPair ? { counterparty: others[0].participant, theirs: others[0] } : { share: quantity, others }),
  };
}

// `judged` is the interval of a dry run, for terms that have none published.
export function useAdvice(values, { judged, isTyping = false } = {}) {
  const text = (each) => String(each ?? "").trim();
  const legs = isStrategy(values) ? values.legs : [values];
  const draft = JSON.stringify({
    facility: values.facility, price: text(values.price), quantity: text(values.quantity).slice(0, 12),
    legs: legs.map((leg) => [text(leg.expiry), Number.parseInt(leg.ratio, 10) || 1]),
    is_strategy: isStrategy(values), is_typing: isTyping,
  });
  const product = text(values.product).toUpperCase();
  const kind = kinds.get(product);
  const series = kind === "future" ? {} : { strike: text(legs[0].strike), put_call: legs[0].put_call };
  const query = { product, expiry: text(legs[0].expiry), ...series, draft, low: judged?.low, high: judged?.high };
  const found = useView("ticket", query, { everyMs: 1000, keep: true });
  if (found.terms && !found.isOld) kinds.set(product, found.terms.kind);
  return { ...found, product, kind: kinds.get(product) };
}

export function Advice({ found, values }) {
  const { advice, terms, choices, isOld } = found;
  const list = (id, options = []) => html`<datalist id=${id}>${options.map((value) => html`<option value=${value} />`)}</datalist>`;
  const tone = advice?.is_inside ? "good" : "bad";
  const why = !found.product ? "Name a contract to see its interval."
    : found.error ?? found.fault ?? (found.missing ? `There is no interval: ${found.missing}`
      : !choices?.is_loaded ? "Reading the interval…" : "A dry run gives the interval of these terms.");
  return html`
    <div id="interval" class="whole ${isOld ? "old" : ""}">
      ${advice?.low ? html`
        <div class="ends"><b>${advice.low}</b>
          <small>${found.since ? `Interval since ${when(found.since)}` : "Interval of the dry run"}</small>
          <b>${advice.high}</b></div>
        <svg aria-hidden="true">
          <rect class="track" width="100%" y="6" height="2" /><rect class="band" x="10%" width="80%" y="3" height="8" rx="4" />
          ${advice.place !== null && html`
            <circle class=${tone} cx=${`${Math.min(Math.max(10 + 0.8 * advice.place, 2), 98)}%`} cy="7" r="6" />`}
        </svg>` : html`<small>${why}</small>`}
      <small>
        ${join([advice?.tick && `Tick ${advice.tick}`, advice?.minimum && `minimum ${grouped(advice.minimum)}`,
          terms?.hours && `open ${terms.hours}`], " · ")}
        ${!isOld && advice?.is_inside && values.price && html` · <b class="good">price inside</b>`}
      </small>
      ${!isOld && advice?.faults.length > 0 && html`<b class="bad">${capital(advice.faults.join(", "))}</b>`}
      ${list("products", choices?.products)}${list("strikes", choices?.strikes)}
      ${list("expiries", terms ? Object.keys(terms.expiries) : choices?.expiries)}
    </div>`;
}
