// The firm's decisions and warnings, the latest first.

import { useKept, useSettled, useView, versions } from "./link.js";
import { openStory } from "./pending.js";
import { html, useState } from "./preact.js";
import { brief, local, when } from "./time.js";
import { badge, Button, Card, lines, listed, Pager, Search, Select, warning } from "./ui.js";

const STATUSES = {
  "": "All", accepted: "Accepted", rejected: "Refused", pending: "Entered or asked", applied: "Applied",
  reversed: "Reversed", transferred: "Given up", cancelled: "Cancelled", expired: "Expired", notice: "Notices",
};

const Table = ({ rows }) => html`
  <table class="decisions"><tbody>${rows.map(({ number, time_ms, subject, sender, told }) => html`
    <tr key=${number}>
      <td class="muted time">${when(time_ms)}</td>
      <td class="label">${badge(told.label, told.tone)}</td>
      <td class="what">
        ${subject ? html`<${Button} tone="link" onClick=${() => openStory(subject)}>${brief(told.words)}<//>` : brief(told.words)}
        ${lines(told.lines)}
      </td>
      <td class="muted wide">${sender}</td>
    </tr>`)}
  </tbody></table>`;

export function LatestDecisions({ title, status = "" }) {
  const { rows } = useView("decisions", { status }, { on: versions().reports });
  return html`
    <${Card} title=${title} tools=${html`<a href="#decisions">All decisions</a>`}>
      ${listed(rows, "There is none yet.", () => html`<${Table} rows=${rows.slice(0, 8)} />`)}
    <//>`;
}

export function DecisionsView() {
  const [[typed, setText], [status, setStatus]] = [useKept("decision search", ""), useKept("decision status", "")];
  const text = useSettled(typed);
  // Beyond the first page the list stands still.
  const [page, setPage] = useState({});
  const { skip = 0, upto } = page.text === text && page.status === status ? page : {};
  const found = useView("decisions", { text, status, skip, upto }, { on: upto ?? versions().reports, keep: true });
  const turn = (to) => setPage(to ? { text, status, skip: to, upto: found.upto } : {});
  const tools = html`
    <${Search} value=${typed} set=${setText} label="Search, or give a date" />
    <${Select} label="Status" value=${status} set=${setStatus} options=${STATUSES} />`;
  return html`
    <${Card} title="Decisions" tools=${tools} kind=${found.isOld ? "old" : ""}>
      ${warning(found.error)}
      ${listed(found.rows, "Nothing matches.", (rows) => html`
        <${Table} rows=${rows} /><${Pager} skip=${skip} count=${rows.length} more=${found.more} set=${turn} />`)}
      ${found.since && !found.more && html`<p class="bar"><small>
        The search went back to ${local(found.since)}. A date such as 2017-07-28 starts it there.</small></p>`}
    <//>`;
}
