// The second click: every action is spelt out in a dialog, which then shows its outcome.

import { remember, values } from "./forms.js";
import { isOpen, leave, outcome, send, wentThrough } from "./requests.js";
import { changed, onChange } from "./state.js";
import { actions, button, byId, h, patch } from "./ui.js";

const dialog = byId("dialog");
let current = null;

// A double click or a held key is one act, and must not also answer the question that it raised.
dialog.addEventListener("click", (event) => {
  if (event.detail < 2 || !event.target.closest("button")) return;
  event.preventDefault();
  event.stopPropagation();
}, true);
addEventListener("keydown", (event) => {
  if (event.repeat && event.key === "Enter") event.preventDefault();
});
dialog.addEventListener("close", () => dialog.open || end());
onChange(() => current?.draw());

function end() {
  const ended = current;
  current = null;
  ended?.end?.();
}

// `hooks` has `draw`, and may have `poll` and `end`.
export function show(title, body, hooks, kind = "") {
  end();
  current = hooks;
  dialog.className = kind;
  dialog.replaceChildren(h("h2", { id: "dialog-title" }, title), ...body);
  dialog.showModal();
}

export const close = () => dialog.close();
export const pollDialog = () => current?.poll?.();

// `build` turns the fields' values into the message.
export function ask({ title, text, fields = [], verb, tone = "primary", build, label }) {
  let sent = null;
  const inputs = h("fieldset", {}, fields);
  const result = h("div", { role: "status" });
  const go = h("button", { class: tone }, verb);
  const back = button("Cancel", close);
  const lead = h("div", { class: "lead" }, text);
  const form = h("form", {}, lead, inputs, result, actions(back, go));

  form.onsubmit = (event) => {
    event.preventDefault();
    if (go.hidden) return;
    if (sent) leave(sent);
    const given = values(form);
    sent = Object.assign(send(build(given), label), { given });
    changed();
  };

  function draw() {
    if (!sent) return;
    patch(result, outcome(sent));
    if (wentThrough(sent)) remember(sent.given);
    // After a refusal the fields can be corrected. Otherwise there is nothing more to send.
    const isOver = isOpen(sent) || wentThrough(sent);
    back.textContent = "Close";
    if (isOver && !go.hidden) back.focus();
    go.hidden = inputs.disabled = isOver;
    inputs.hidden = lead.hidden = wentThrough(sent);
    if (isOver) byId("dialog-title").textContent = title.replace(/\?$/, "");
  }

  show(title, [form], { draw, end: () => sent && leave(sent) });
  const first = [...inputs.elements].find((e) => e.autofocus || (e.required && !e.value));
  (first ?? go).focus();
  first?.select?.();
  return form;
}
