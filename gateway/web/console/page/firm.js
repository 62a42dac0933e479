// One firm: how full its limits are, the day's course, its limits and its positions.

import { RequestList } from "./approvals.js";
import { Course } from "./course.js";
import { everyone, LimitTable, setLimits, useFirm } from "./limits.js";
import { isClearer, isOperator, me, useKept, useSettled } from "./link.js";
import { ON_A_FIRM, otherRequest } from "./other.js";
import { html, useState } from "./preact.js";
import { stop, StopList, useControls } from "./stops.js";
import { when } from "./time.js";
import { Button, Card, empty, grouped, join, known, listed, Meter, Paged, Pager, warning, whole } from "./ui.js";

// So many positions come in one answer of a shard.
const AT_ONCE = 1000;

export function Firm({ firm, row, back }) {
  const found = useFirm(firm);
  const { stops = [], requests = [] } = useControls();
  const [part, setPart] = useKept("part of a firm", "Limits");
  const controls = isOperator() || isClearer();
  const own = stops.filter((each) => each.participant === firm
    || (row && each.clearing_member === row.clearing_member));
  const asked = requests.filter((each) => each.participant === firm);
  const tools = html`
    ${back}
    <${Button} onClick=${() => setLimits(firm)}>Set limits<//>
    ${controls && html`<${Button} onClick=${() => otherRequest(ON_A_FIRM, { participant: firm })}>More…<//>`}
    ${isOperator() && row?.clearing_member === firm
      && html`<${Button} tone="danger" onClick=${() => stop({ clearing_member: firm })}>Stop with clients<//>`}
    ${controls && html`<${Button} tone="danger" onClick=${() => stop({ participant: firm })}>Stop<//>`}`;
  const tab = (name) => html`<${Button} tone="tab" aria-pressed=${part === name} onClick=${() => setPart(name)}>${name}<//>`;
  return html`
    <${Card} title=${firm} tools=${tools} kind="detail">
      ${warning(found.error ?? found.fault)}
      ${controls && own.length > 0 && html`<${StopList} rows=${own} size=${3} />`}
      ${asked.length > 0 && html`<${RequestList} rows=${asked} />`}
      ${!found.limits ? !found.fault && empty("Waiting for the answer…") : html`
        <${Summary} found=${found} />
        ${Object.keys(found.lines).length > 0 && html`<${Course} found=${found} />`}
        <div class="tabs">
          ${tab("Limits")}${tab("Positions")}
          <a href=${`#blotter/${firm}`}>Trades</a><a href=${`#changes/${firm}`}>Changes</a>
        </div>
        ${part === "Limits" ? html`<${LimitTable} firm=${firm} limits=${found.limits} />`
          : html`<${Positions} firm=${firm} now=${found} />`}`}
    <//>`;
}

function Summary({ found }) {
  const { margin, result, currency, missing, uses } = found;
  const partial = missing.length > 0 ? " (partial)" : "";
  return html`
    <dl class="figures">
      <div><dt>Margin${partial}</dt><dd>${known(margin, partial)} <small>${currency}</small></dd></div>
      <div><dt>Day's ${result < 0 ? "loss" : "result"}${partial}</dt>
        <dd class=${result < 0 && "bad"}>${known(Math.abs(result), partial)} <small>${currency}</small></dd></div>
      ${found.time_ms && html`<small>as of ${when(found.time_ms)}</small>`}
    </dl>
    ${missing.map(warning)}
    <${Paged} rows=${uses} size=${6}
      draw=${(shown) => html`<div class="meters">${shown.map((use) => html`<${Meter} use=${use} />`)}</div>`} />`;
}

function Positions({ firm, now }) {
  const [[typed, setShock], [skip, setSkip]] = [useState(""), useState(0)];
  const move = useSettled(typed.trim().replace(/^\+| *%$/g, ""));
  const shock = /^-?\d+(\.\d+)?$/.test(move) ? move : undefined;
  const isUnreadable = !shock && !/^-?(\d+\.)?$/.test(move);
  const found = useFirm(firm, { name: "positions", shock, skip: skip || undefined });
  const position = (each) => html`
    <tr>
      <td>${each.product}</td><td>${join([each.series, each.flexible && "flexible", each.exercise])}</td>
      <td class="number"><b>${grouped(each.quantity)}</b></td>
      <td class="number wide">${grouped(each.stated ?? 0)}</td><td class="number">${each.mark ?? "none"}</td>
    </tr>`;
  const family = (each) => html`
    <tr>
      <td>${each.family}</td>
      <td class="number">${whole(each.margin)}${each.is_partial && " (partial)"}</td>
      <td class="number">${each.result ? whole(each.result) : "unknown"}</td><td class="wide">${each.currency}</td>
    </tr>`;
  return html`
    <div class="bar">
      <small>${now.statement ? `Last statement ${now.statement}.` : "No statement."} ${
        now.carry ? "Positions are carried over night." : "It starts each day flat."}</small>
      <label class="inline">If prices move by
        <input name="shock" size="4" value=${typed} onInput=${(event) => setShock(event.target.value)} /> %</label>
    </div>
    ${shock && warning(found.fault)}
    ${isUnreadable && warning("These are the figures without a move. Write it with digits and a point, such as -2.5.")}
    ${shock && found.limits && html`
      <div class="shocked"><b>After a move of ${shock}%</b><${Summary} found=${{ ...found, time_ms: null }} /></div>`}
    ${found.families?.length > 0 && html`<${Paged} rows=${found.families} size=${15} draw=${(shown) => html`
      <div class="scroll"><table>
        <thead><tr><th>Family</th><th class="number">Margin</th>
          <th class="number">Day's result</th><th class="wide" /></tr></thead>
        <tbody>${shown.map(family)}</tbody>
      </table></div>`} />`}
    ${found.nets?.length > 0 && html`<p class="bar"><small>Net, with options by their delta: ${
      found.nets.map((each) => `${each.product} ${grouped(each.net ?? "unknown")}`).join(" · ")}</small></p>`}
    ${!(shock && found.fault) && listed(found.positions, "It holds no position.", (rows) => html`
      <${Paged} rows=${rows} draw=${(shown) => html`
        <div class="scroll"><table class="positions">
          <thead><tr><th>Product</th><th>Series</th><th class="number">Position</th>
            <th class="number wide">At the start</th><th class="number">Mark</th></tr></thead>
          <tbody>${shown.map(position)}</tbody>
        </table></div>`} />
      <${Pager} skip=${skip} count=${rows.length} more=${found.more_positions > 0} size=${AT_ONCE} set=${setSkip} />`)}`;
}

export function Defaults({ back }) {
  const found = useFirm(null);
  const tools = html`
    ${back}<${Button} onClick=${() => setLimits(null)}>Set limits<//>
    ${isClearer() && html`<${Button} tone="danger" onClick=${() => stop({ clearing_member: me() })}>Stop all<//>`}`;
  return html`
    <${Card} title=${`Limits for ${everyone()}`} tools=${tools} kind="detail">
      <p class="bar"><small>Each holds for a firm that has no such figure of its own at the same level.</small></p>
      ${warning(found.error ?? found.fault) || html`<${LimitTable} firm=${null} limits=${found.limits} />`}
    <//>`;
}
