// The table of limits, and setting them.

import { Ask, nameField, open, useFollowed } from "./dialog.js";
import { field, needed } from "./fields.js";
import { ASSET_CLASSES, FIGURES, IN_CURRENCY, SPANS, UNITS } from "./figures.js";
import { isClearer, isOperator, me, state, useView, versions } from "./link.js";
import { html } from "./preact.js";
import { toField, when } from "./time.js";
import { badge, Button, capital, join, listed, Paged } from "./ui.js";

// Of one firm or, without one, the defaults.
export const useFirm = (firm, more = {}) => useView(firm ? "firm" : "defaults", { firm, ...more },
  { on: versions().answers, everyMs: 2000 });

export const everyone = () => (isOperator() ? "all firms" : "all clients");

const figureField = (name, more) => field(name, FIGURES[name] + (UNITS[name] === "percent" ? " %" : ""),
  UNITS[name] === "amount" ? "amount" : "count", more);
const binding = () => (state.screen.four_eyes
  ? "A lower limit binds at once. A higher one, or a removal, waits for a second person."
  : "It binds at once.");

export function LimitTable({ firm, limits }) {
  const row = (each) => html`
    <tr key=${each.key} class=${each.idle && "idle"}>
      <td>${each.label}${each.where && html`<span class="where">${each.where}</span>`}
        <small>${capital(each.set_by.replace(/^the /, ""))}</small></td>
      <td class="number">
        ${each.binds && badge("binds", "good")} <b>${each.value}</b>
        ${each.limit.until && html`<small class="warn">
          until ${when(each.limit.until)}, then ${each.then ?? "the wider limit"}</small>`}
        ${each.idle && html`<small>${each.idle}</small>`}
      </td>
      <td class="end">${each.scope && html`
        <${Button} about=${join([each.label, each.where, `of ${each.whom}`])}
          onClick=${() => open(EditDialog, { firm, first: each })}>Edit<//>`}</td>
    </tr>`;
  return listed(limits, "No limit is set.", () => html`
    <${Paged} rows=${limits} draw=${(shown) => html`
      <div class="scroll"><table class="limits">
        <thead><tr><th>Limit, and who set it</th><th class="number">Value</th><th /></tr></thead>
        <tbody>${shown.map(row)}</tbody>
      </table></div>`} />`);
}

// The message is for just the row's own scope, which may be wider than the firm that lists it.
function EditDialog({ firm, first }) {
  const [row, terms] = useFollowed(first, useFirm(firm).limits, (each) => JSON.stringify(each.limit));
  const { figure, value, currency, shard_percents, until, then } = row.limit;
  const shownEnd = until ? toField(until) : "";
  const acts = until
    ? { change: "Change the raise", end: `End the raise now: back to ${row.then ?? "the wider limit"}` }
    : { change: "Change it", remove: "Remove it" };
  const fields = (values) => [
    field("act", "What to do", "choice", { options: acts, wide: true }),
    ...(values.act !== "change" ? [] : [
      figureField(figure, { required: true, "data-first": true }),
      currency && needed("currency", "Currency", "code"),
      field("until", until ? "Raised until" : "Raise only until", "instant"),
    ]),
    nameField(false),
  ];
  function build({ act, ...given }, typed) {
    const message = { type: "limit", ...row.scope, ...given };
    if (act === "change") {
      return { ...message, shard_percents, until: typed.until === shownEnd ? until : given.until };
    }
    if (act === "remove" || !then) return { ...message, [figure]: null };
    const { value: lasting, ...units } = then;
    return { ...message, ...units, [figure]: UNITS[figure] === "amount" ? lasting : Number(lasting) };
  }
  return html`
    <${Ask} title=${`Limit on ${join([row.whom, row.where], ", ")}`} fields=${fields} build=${build}
      initial=${{ act: "change", [figure]: value, currency, until: shownEnd }} terms=${terms}
      gone="This limit is no longer set."
      verb=${(values) => ({ change: "Set limit", end: "End the raise", remove: "Remove limit" })[values.act]}>
      ${(values) => html`
        <p>${row.label}: <b>${row.value}</b>${until && ` until ${when(until)}, then ${row.then ?? "the wider limit"}`}.</p>
        ${!row.scope.participant && html`<p>This is the limit for <b>${row.whom}</b> that have none of their own.</p>`}
        ${until && values.act === "change" && !values.until
          && html`<p class="notice warn">Without an end, the new value lasts.</p>`}
        <small>${binding()}</small>`}
    <//>`;
}

export const setLimits = (firm) => open(SetDialog, { firm });

function SetDialog({ firm }) {
  const { limits = [] } = useFirm(firm);
  const whom = firm ? { participant: firm } : isClearer() ? { clearing_member: me() } : {};
  const all = { placeholder: "all" };
  function fields(values) {
    const upper = (name) => values[name]?.trim().toUpperCase() || undefined;
    const [isPersonal, isNarrow] = [upper("trader") || upper("account"), upper("product") || upper("asset_class")];
    const present = (name) => limits?.find(({ scope, limit }) => limit.figure === name && scope
      && scope.participant === (firm ?? undefined)
      && ["product", "asset_class", "trader", "account"].every((key) => scope[key]?.toUpperCase() === upper(key)));
    const placeholder = (row) => row && `now ${row.value.replace(" EUR", "")}${row.limit.until ? " (raised)" : ""}`;
    const figures = Object.keys(FIGURES).filter((name) =>
      (isPersonal ? SPANS[name] === "trade" : !isNarrow || SPANS[name] !== "firm")
      && (state.screen.role !== "participant" || UNITS[name] !== "percent" || SPANS[name] !== "firm"));
    const amounts = figures.filter((name) => IN_CURRENCY.includes(name) && values[name]);
    const isOverAll = amounts.some((name) => SPANS[name] === "firm");
    return [
      field("product", "Product", "code", { ...all, "data-first": true }),
      field("asset_class", "Or asset class", "choice", { options: ASSET_CLASSES, blank: "all" }),
      firm && field("trader", "Trader", "user", all),
      field("account", firm ? "Or account" : "Account", "code", all),
      ...figures.map((name, place) =>
        figureField(name, { placeholder: placeholder(present(name)), "data-rule": place === 0 || null })),
      amounts.length > 0 && field("currency", "Currency", "code", { required: isOverAll }),
      isOverAll && state.screen.shards > 1 && field("parts", "Each shard's percent", "text",
        { placeholder: "equal", pattern: "[0-9]+( [0-9]+)*", title: "Such as 60 40" }),
      field("until", "Raise only until", "instant"),
      nameField(false),
    ];
  }
  const build = ({ parts, ...given }) =>
    ({ type: "limit", ...whom, ...given, shard_percents: parts?.split(" ").map(Number) });
  return html`
    <${Ask} title=${`Limits on ${firm ?? everyone()}`} fields=${fields} build=${build} verb="Set limits"
      initial=${{ currency: "EUR" }}>
      <small>Figures that you leave empty stay as they are. ${binding()}</small>
    <//>`;
}
