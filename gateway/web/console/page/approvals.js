// Requests that wait for a second person.

import { Ask, nameField, open, useFollowed } from "./dialog.js";
import { field } from "./fields.js";
import { myName } from "./link.js";
import { html } from "./preact.js";
import { useControls } from "./stops.js";
import { brief } from "./time.js";
import { Button, Paged } from "./ui.js";

const VERDICTS = {
  Approve: { type: "approve", tone: "primary", who: "Someone else must approve." },
  Refuse: { type: "refuse_request", tone: "danger solid", who: "Someone else can refuse it." },
  Withdraw: { type: "withdraw_request", tone: "danger solid", who: "Only who asked can withdraw it." },
};

const asker = (row) => `Asked by ${row.askers.join(", ")}${row.is_verified ? " (verified)" : ""}`;

const Changes = ({ row, size }) => html`
  <${Paged} rows=${row.changes} size=${size}
    draw=${(shown) => shown.map((text) => html`<p class="change">${brief(text)}</p>`)} />`;

function VerdictDialog({ first, verb }) {
  const [row, terms] = useFollowed(first, useControls().requests, (each) => each.digest);
  const { type, tone, who } = VERDICTS[verb];
  const hasAsked = row.askers.some((name) => name.toLowerCase() === myName().toLowerCase());
  const build = (given) => ({ type, ...row.names, ...given, ...(type === "approve" && { digest: row.digest }) });
  return html`
    <${Ask} title=${`${verb} the request`} verb=${verb} tone=${tone} terms=${terms} build=${build}
      label=${`${verb}: ${row.words}`} gone="This request no longer waits."
      initial=${hasAsked && verb !== "Withdraw" ? { by: "" } : {}}
      fields=${[nameField(true), type !== "approve" && field("reason", "Reason", "text")]}>
      <b>${brief(row.words)}</b>
      <div><${Changes} row=${row} size=${15} /></div>
      <small>${asker(row)}. ${who}</small>
    <//>`;
}

export const RequestList = ({ rows }) => html`
  <${Paged} rows=${rows} size=${20} draw=${(shown) => html`
    <ul class="rows">${shown.map((row) => html`
      <li key=${row.key}>
        <div><b>${brief(row.words)}</b><${Changes} row=${row} size=${6} /><small>${asker(row)}</small></div>
        <div class="actions">${Object.keys(VERDICTS).map((verb) => html`
          <${Button} tone=${verb === "Approve" ? "primary" : ""} about=${row.words}
            onClick=${() => open(VerdictDialog, { first: row, verb })}>${verb}<//>`)}
        </div>
      </li>`)}
    </ul>`} />`;
