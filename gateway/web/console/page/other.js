// The rarer requests. Their fields come from the messages' own types.

import { Ask, nameField, open } from "./dialog.js";
import { field } from "./fields.js";
import { REQUESTS } from "./figures.js";
import { html } from "./preact.js";

const KINDS = {
  trade_override: ["Let one trade pass a check", "The trade is named as date:product:firm:id. A quantity of 0 revokes it."],
  position: ["State a position", "The day's first one for a firm drops the book that was carried over."],
  carrying: ["Carry positions over night", "If not, the firm starts each day flat unless it has a statement."],
  reset_range: ["Reset a range", "Forgets today's high and low of an expiry or of the underlying, or replaces them."],
  interval_override: ["Replace an interval", "It holds until its end."],
  settlement: ["Give a settlement price"],
  margin_parameter: ["Give a margin parameter"],
  underlying_close: ["Give an underlying's close"],
  underlying_price: ["Give an underlying's price"],
  volatility: ["Give a volatility", "In percent a year."],
  carry: ["Give interest and dividends", "Rates are continuous, in percent a year."],
  quote_spread: ["Give quote spreads", "In rising order."],
  market_bust: ["Cancel a print"],
  market_correction: ["Correct a print"],
  corporate_action: ["Enter a corporate action", "A two-for-one split has the factor 0.5."],
  exclusion: ["Bar a firm from a facility"],
  holiday: ["Close or open a day"],
  contract: ["List an expiry"],
  fx_rate: ["Give an exchange rate", "One unit of the base costs this many of the quote."],
  fee: ["Set a fee"],
  feed_guard: ["Set when prices are held"],
  settings: ["Change settings", "What you leave empty stays as it is."],
};

export const ON_A_FIRM = Object.keys(KINDS).slice(0, 3);
export const ON_THE_MARKET = Object.keys(KINDS).slice(3);
const NAMED = [...ON_A_FIRM, "settings"];

export const otherRequest = (types, initial = {}, lead = null) => open(OtherDialog, { types, initial, lead });

function OtherDialog({ types, initial, lead }) {
  const options = Object.fromEntries(types.map((type) => [type, KINDS[type][0]]));
  const fields = ({ type }) => [
    types.length > 1 && field("type", "Request", "choice", { options, wide: true, "data-first": true }),
    ...REQUESTS[type],
    NAMED.includes(type) && nameField(false),
  ];
  return html`
    <${Ask} title=${({ type }) => KINDS[type][0]} fields=${fields} initial=${{ type: types[0], ...initial }}
      verb="Send" build=${(given, { type }) => ({ type, ...given })}>
      ${({ type }) => html`${lead && html`<p>${lead}</p>`}<small>${KINDS[type][1]}</small>`}
    <//>`;
}
