// The operator's view: held prices, and products that lack an input.

import { LatestDecisions } from "./decisions.js";
import { Ask, open, useFollowed } from "./dialog.js";
import { useView, versions } from "./link.js";
import { ON_THE_MARKET, otherRequest } from "./other.js";
import { html } from "./preact.js";
import { stop } from "./stops.js";
import { when } from "./time.js";
import { Button, Card, listed, Paged, spaced } from "./ui.js";

const useMarket = () => useView("market", {}, { on: versions().controls, everyMs: 1000 });

const EFFECTS = { Release: "will count, and can move intervals", Drop: "will be forgotten" };

const Price = ({ held }) => html`
  <div>
    <p>${held.words}</p>
    <small>Reference ${held.reference} · since ${when(held.time)} · ${
      held.needs_operator ? "waits for you" : "further prices can confirm it"}</small>
  </div>`;

// It names the last price that is shown, so one that is held meanwhile is left alone.
function HeldDialog({ verb, product, prices }) {
  const ids = prices.map((each) => each.held_id);
  const still = useMarket().held?.map((each) => ({
    key: each.product, prices: each.prices.filter((held) => ids.includes(held.held_id)),
  })).filter((each) => each.prices.length);
  const [row, terms] = useFollowed({ key: product, prices }, still, (each) => String(each.prices.length));
  const message = { type: `${verb.toLowerCase()}_price`, product, held_id: row.prices.at(-1).held_id };
  const what = prices.length > 1 ? `${row.prices.length} held prices of ${product}` : prices[0].words;
  return html`
    <${Ask} title=${`${verb} ${what}`} verb=${verb} terms=${terms} gone="It is no longer held."
      label=${`${verb} ${what}`} build=${() => ({ ...message, all: prices.length > 1 })}>
      <${Paged} rows=${row.prices} size=${8}
        draw=${(shown) => html`<ul class="rows">${shown.map((held) => html`<li><${Price} held=${held} /></li>`)}</ul>`} />
      <p>${prices.length > 1 ? "They" : "The price"} ${EFFECTS[verb]}.</p>
    <//>`;
}

function Held({ product, prices }) {
  const verbs = (some, about, all = "") => Object.keys(EFFECTS).map((verb) => html`
    <${Button} about=${about} onClick=${() => open(HeldDialog, { verb, product, prices: some })}>${verb + all}<//>`);
  return html`
    <ul class="rows">
      <li class="first">
        <div><b>${product}</b> ${prices.length} held</div>
        <div class="actions">
          ${prices.length > 1 && verbs(prices, product, " all")}
          <${Button} about=${product} onClick=${() => otherRequest(["reset_range"], { product })}>Reset range<//>
        </div>
      </li>
    </ul>
    <${Paged} rows=${prices} size=${5} draw=${(shown) => html`
      <ul class="rows">${shown.map((held) => html`
        <li key=${held.held_id}><${Price} held=${held} /><div class="actions">${verbs([held], held.words)}</div></li>`)}
      </ul>`} />`;
}

function unready({ product, lacks }) {
  const type = ON_THE_MARKET.find((each) => lacks.includes(spaced(each))) ?? "settlement";
  // Held prices have their own buttons, above.
  const needsInput = lacks.split("; ").some((each) => !each.includes("held prices"));
  return html`
    <li key=${product}>
      <div><b>${product}</b><small>Lacks ${lacks}</small></div>
      <div class="actions">
        ${needsInput && html`<${Button} about=${product}
          onClick=${() => otherRequest(ON_THE_MARKET, { type, product }, `${product} lacks ${lacks}.`)}>Give input<//>`}
        <${Button} tone="danger" about=${product} onClick=${() => stop({ product })}>Stop<//>
      </div>
    </li>`;
}

export function MarketView() {
  const found = useMarket();
  const tools = html`
    <${Button} onClick=${() => otherRequest(["reset_range"])}>Reset a range<//>
    <${Button} onClick=${() => otherRequest(ON_THE_MARKET, { type: "interval_override" })}>More…<//>`;
  return html`
    <div class="columns">
      <div class="stack">
        <${Card} title="Held prices" tools=${tools} count=${found.held?.flatMap((each) => each.prices).length}>
          ${listed(found.held, "No price is held.", (rows) => html`
            <${Paged} rows=${rows} size=${8}
              draw=${(shown) => shown.map((each) => html`<${Held} key=${each.product} ...${each} />`)} />`)}
        <//>
        <${Card} title="Products that are not ready" count=${found.unready?.length}
          tools=${found.time_ms && html`<small>as of ${when(found.time_ms)}</small>`}>
          ${listed(found.unready, "Every product with a listing or market data is ready.", (rows) => html`
            <${Paged} rows=${rows} size=${10} draw=${(shown) => html`<ul class="rows">${shown.map(unready)}</ul>`} />`)}
        <//>
      </div>
      <${LatestDecisions} title="Latest refusals" status="rejected" />
    </div>`;
}
