// Trades that wait for someone, a trade's story, and the steps that this firm can take.

import { Ask, close, nameField, open, useFollowed } from "./dialog.js";
import { needed } from "./fields.js";
import { useKept, useSettled, useView, versions } from "./link.js";
import { html, useState } from "./preact.js";
import { isEntering } from "./sending.js";
import { Advice, fromTrade, SIDE_FIELDS, termFields, toTrade, useAdvice, useTicket } from "./terms.js";
import { brief, timeLeft, when } from "./time.js";
import {
  badge, Button, Card, Facts, grouped, lines, listed, Paged, Pager, Search, warning,
} from "./ui.js";

const usePending = (query, keep) => useView("pending", query, { on: versions().pending, keep });
const useStory = (subject) => useView("story", { subject }, { on: versions().reports });

export function PendingCard({ title, status, none }) {
  const [[text, setText], [skip, setSkip]] = [useKept(title, ""), useState(0)];
  const found = usePending({ status, skip, text: useSettled(text) }, true);
  const draw = (row) => html`
    <li key=${`${row.key} ${row.revision}`}>
      <div>
        <${Button} tone="link" onClick=${() => openStory(row.trade_ref)}>${row.words}<//>
        <${Waits} row=${row} />
      </div>
      <${Steps} row=${row} />
    </li>`;
  const search = (text || found.total > 8) && html`<${Search} value=${text} set=${setText} />`;
  return html`
    <${Card} title=${title} count=${found.total} tools=${search} kind="capped">
      ${listed(found.rows, text ? "No trade matches." : none, (rows) => html`
        <ul class="rows">${rows.map(draw)}</ul>
        <${Pager} skip=${found.skip} count=${rows.length} total=${found.total} set=${setSkip} />`)}
    <//>`;
}

const Waits = ({ row }) => html`
  <small>${row.waits}${row.deadline && ` · by ${when(row.deadline)}, ${timeLeft(row.deadline)}`}</small>`;

const Steps = ({ row }) => html`
  <div class="actions">
    ${row.trade && html`<${Button} about=${row.words} onClick=${() => open(ChangeDialog, { first: row })}>Change<//>`}
    ${row.steps.map(({ verb, tone }) => html`
      <${Button} key=${verb} tone=${tone === "primary" ? tone : ""} about=${row.words}
        onClick=${() => open(StepDialog, { first: row, verb })}>${verb}<//>`)}
  </div>`;

const termsOf = (row) => JSON.stringify([row.words, row.facts, row.revision, row.steps]);

function StepDialog({ first, verb }) {
  const rows = usePending({ subject: first.key }).rows?.filter((row) => row.steps.some((each) => each.verb === verb));
  const [row, terms] = useFollowed(first, rows, termsOf);
  return html`
    <${StepForm} step=${row.steps.find((each) => each.verb === verb)} about=${row} terms=${terms}
      gone="The trade no longer waits for this."><${Waits} row=${row} /><//>`;
}

function ActionDialog({ subject, first, verb }) {
  const story = useStory(subject);
  const rows = story.actions?.filter((each) => each.verb === verb).map((step) => ({ ...story, step, key: verb }));
  const [row, terms] = useFollowed({ ...first, key: verb }, rows, (each) => JSON.stringify([each.words, each.facts]));
  return html`<${StepForm} step=${row.step} about=${row} terms=${terms} gone=${`The trade is now ${story.state}.`} />`;
}

const STEP_FIELDS = { ...SIDE_FIELDS, to: needed("to", "To firm", "code"), reason: needed("reason", "Reason", "text", { wide: true }) };

function StepForm({ step, about, terms, gone, children }) {
  const isReversal = step.message.type === "cancel" && !step.message.only_pending;
  const product = step.message.trade_ref.split(":")[1];
  const { cancellation_fee: fee, currency } = useView("terms", isReversal ? { product } : null, { everyMs: 1000 }).terms ?? {};
  const [usual] = useTicket();
  const given = Object.entries(step.fields).filter(([, value]) => value !== null);
  const initial = { trader: usual.trader, account: usual.account, open_close: "open", ...Object.fromEntries(given) };
  const fields = Object.keys(step.fields).map((name) => (name === "by" ? nameField(true) : STEP_FIELDS[name]));
  return html`
    <${Ask} title=${step.verb} verb=${step.verb} tone=${step.tone === "danger" ? "danger solid" : "primary"}
      label=${`${step.verb}: ${about.words}`} ...${{ terms, gone, fields, initial }} keeps=${Object.keys(step.fields)}
      build=${(filled) => ({ ...step.message, ...filled })}>
      <b>${about.words}</b>${children}<${Facts} facts=${about.facts} />
      <p>${step.effect} ${fee && `Each party pays a cancellation fee of ${grouped(fee)} ${currency}.`}</p>
    <//>`;
}

const ChangeAdvice = ({ values }) => html`<${Advice} found=${useAdvice(values)} values=${values} />`;

function ChangeDialog({ first }) {
  const [row, terms] = useFollowed(first, usePending({ subject: first.key }).rows, termsOf);
  const { trade, trade_ref } = row;
  const kind = (trade.legs?.[0] ?? trade).strike ? "option" : "future";
  function fields(values) {
    const { contract, size, parts, parties, own, more } = termFields(values, kind);
    const given = more.filter((each) => each && each.name in trade);
    // A change keeps the parties.
    return [...size, ...contract, ...parts, ...given, ...(values.others ? parties : []), ...own];
  }
  return html`
    <${Ask} title="Change the trade" verb="Change" terms=${terms} gone="The trade is no longer pending."
      initial=${fromTrade(trade)} fields=${fields}
      isBlocked=${isEntering() && "The outcome of another entry is not known yet."}
      build=${(_, values) => ({ type: "change", trade_ref, ...toTrade(values, kind) })}>
      ${(values) => html`
        <b>${row.words}</b><small>It is checked as new, and the others confirm it again.</small>
        <${ChangeAdvice} values=${values} />`}
    <//>`;
}

export const openStory = (subject) => open(StoryDialog, { subject });

function StoryDialog({ subject }) {
  const story = useStory(subject);
  const isTrade = subject.split(":").length === 4;
  const { rows = [] } = usePending(isTrade ? { subject } : null);
  const isUnderWay = ({ message }) => rows.some((row) =>
    row.key.includes({ cancel: " reversal", give_up: ` give_up ${message.side}` }[message.type]));
  const draw = ({ number, time_ms, by, told, rules }) => html`
    <li key=${number}>
      <time>${when(time_ms)}</time>
      <div>
        <p>${badge(told.label, told.tone)} ${by}</p>
        ${told.words !== story.words && html`<p>${brief(told.words)}</p>`}${lines([...told.lines, ...rules])}
      </div>
    </li>`;
  return html`
    <div class="story">
      <h2 id="dialog-title">${brief(story.words ?? "History")} ${story.state && badge(story.state, story.tone)}</h2>
      ${warning(story.error)}
      <${Facts} facts=${[...story.facts ?? [], [isTrade ? "Trade" : "Request", subject]]} />
      ${rows.length > 0 && html`<ul class="rows">${rows.map((row) =>
        html`<li key=${row.key}><div><${Waits} row=${row} /></div><${Steps} row=${row} /></li>`)}</ul>`}
      ${listed(story.steps, "The record has nothing on it.", (steps) => html`
        <${Paged} rows=${steps} draw=${(shown) => html`<ol class="history">${shown.map(draw)}</ol>`} />`)}
      <div class="actions">
        <${Button} data-back onClick=${close}>Close<//>
        ${story.actions?.filter((step) => !isUnderWay(step)).map((step) => html`
          <${Button} key=${step.verb} tone=${step.tone}
            onClick=${() => open(ActionDialog, { subject, first: { ...story, step }, verb: step.verb })}>${step.verb}<//>`)}
      </div>
    </div>`;
}
