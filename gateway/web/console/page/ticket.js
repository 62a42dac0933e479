// The trader's view: a ticket, and the trades that wait.

import { LatestDecisions } from "./decisions.js";
import { Fields, field, needed, read } from "./fields.js";
import { FACILITIES } from "./figures.js";
import { useKept } from "./link.js";
import { PendingCard } from "./pending.js";
import { html, useLayoutEffect, useRef, useState } from "./preact.js";
import { inTray, isDone, isEntering, leave, Outcome, send } from "./sending.js";
import { Advice, isListedSale, termFields, toTrade, useAdvice, useTicket } from "./terms.js";
import { badge, Button, capital, Card } from "./ui.js";

// An override is given for a trade that is named in advance.
const ID = field("id", "Trade ID", "text", { placeholder: "a new one" });
const BLOCKED = "No trade can be entered until the last one's outcome is known.";

export const TradeView = () => html`
  <div class="columns ticket-first">
    <${Ticket} />
    <div class="stack">
      <${PendingCard} title="Waiting for you" status="mine" none="No trade waits for you." />
      <${PendingCard} title="Waiting for others" status="others" none="No trade waits for another firm." />
      <${LatestDecisions} title="Latest decisions" />
    </div>
  </div>`;

// All that an interval depends on.
const contractOf = ({ facility, product, expiry, strike, put_call, legs, version, exercise }) =>
  JSON.stringify([facility, product, expiry, strike, put_call, legs, version, exercise]);

function Ticket() {
  const [values, set] = useTicket();
  // A dry run has a place of its own, so that it never stands in for a trade in flight.
  const [[entry, setEntry], [dryRun, setDryRun]] = [useKept("entry", null), useKept("dry run", null)];
  const [isTyping, setTyping] = useState(false);
  const judged = dryRun && contractOf(dryRun.values) === contractOf(values) ? dryRun.decision?.interval : null;
  const found = useAdvice(values, { judged, isTyping });
  const groups = termFields(values, found.kind);
  const show = (fields) => html`<${Fields} fields=${fields} values=${values} set=${set} />`;
  const further = [ID, ...groups.notes, ...groups.more];
  const isBlock = values.facility === "block";
  const isBarred = !isBlock && isListedSale(values);

  // A product that has just been named gets its nearest expiry, unless one is given.
  const named = useRef(found.product);
  useLayoutEffect(() => {
    if (found.isOld || !found.terms || named.current === found.product) return;
    named.current = found.product;
    const expiries = Object.keys(found.terms.expiries);
    const isLeft = document.activeElement.name === "expiry" || values.facility === "flexible";
    if (!isLeft && !values.expiry && expiries.length) set((old) => ({ ...old, expiry: found.choices.expiries[0] ?? expiries[0] }));
  });

  // So that it takes new figures to enter another. What has been typed since stays.
  useLayoutEffect(() => {
    if (!isDone(entry) || entry.isCleared) return;
    entry.isCleared = true;
    const same = ["quantity", "price", "reference", "uti", "id"].filter((name) => values[name] === entry.values[name]);
    set((old) => ({ ...old, ...Object.fromEntries(same.map((name) => [name, ""])) }));
  });
  useLayoutEffect(() => () => leave(entry), [entry]);

  function submit(event) {
    event.preventDefault();
    const type = event.submitter.value;
    if (isBarred || isEntering()) return;
    const sent = Object.assign(send({ type, ...read([ID], values), ...toTrade(values, found.kind) }), { values });
    setDryRun(type === "check" ? sent : null);
    if (type === "trade") setEntry(sent);
  }

  const side = (name) => html`
    <label class=${name}><input type="radio" name="side" checked=${values.side === name}
      onChange=${() => set((old) => ({ ...old, side: name }))} />${capital(name)}</label>`;
  const add = (name, text, rows) => isBlock && !values[name]?.length
    && html`<${Button} tone="link" onClick=${() => set((old) => ({ ...old, [name]: rows }))}>${text}<//>`;
  const { expiry, strike, put_call, counterparty } = values;
  const opposite = values.side === "buy" ? "sell" : "buy";
  const titles = Object.fromEntries(Object.entries(FACILITIES).map(([name, each]) => [name, each.title]));
  const isListed = entry && inTray().some((each) => each.message.id === entry.message.id);
  // A dry run says nothing about other terms.
  const result = dryRun?.values === values ? html`<${Outcome} sent=${dryRun} />`
    : entry && !entry.isDismissed && !isListed && html`<${Outcome} sent=${entry} isNamed />`;
  return html`
    <${Card} title="Ticket" kind="ticket" tools=${html`<div class="sides">${side("buy")}${side("sell")}</div>`}>
      <form onSubmit=${submit}>
        <div class="fields">
          ${show([
            needed("product", "Product", "code",
              { list: "products", onFocus: () => setTyping(true), onBlur: () => setTyping(false) }),
            field("facility", "Facility", "choice", { options: titles }),
          ])}
          ${show(groups.contract)}${show(groups.size)}
          <${Advice} found=${found} values=${values} />
          ${show(groups.parts)}${show(groups.parties)}${show(groups.own)}
        </div>
        <div class="links">
          ${add("legs", "Make it a strategy",
            [{ side: "buy", ratio: 1, expiry, strike, put_call }, { side: "sell", ratio: 1, expiry, put_call }])}
          ${add("others", "More parties", [{ side: opposite, participant: counterparty }, { side: opposite }])}
        </div>
        <details>
          <summary>More terms ${Object.keys(read(further, values)).length > 0 && badge("in use", "warn")}</summary>
          <div class="fields">${show(further)}</div>
        </details>
        ${isListedSale(values) && html`<p class="notice plain">${isBlock
          ? "Only the buyer can enter a bilateral block, so a sale goes in as a multilateral one, whose fee may have no cap."
          : "Only the buyer can enter this kind of trade. It then comes to you to confirm."}</p>`}
        <div class="actions">
          <button type="submit" value="check" aria-disabled=${isBarred || isEntering()}>Dry run</button>
          <button type="submit" value="trade" class="primary" aria-disabled=${isBarred || isEntering()}>
            ${`Enter ${values.side === "buy" ? "purchase" : "sale"}`}</button>
        </div>
        <div role="status">${result || (isEntering() && html`<p class="notice warn">${BLOCKED}</p>`)}</div>
      </form>
    <//>`;
}
