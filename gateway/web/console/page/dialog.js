// The second click: every action is spelt out in a dialog, which then shows its outcome.

import { field, Fields, read } from "./fields.js";
import { changed, myName, state } from "./link.js";
import { html, useLayoutEffect, useRef, useState } from "./preact.js";
import { isDone, isOpen, leave, Outcome, send } from "./sending.js";
import { Button } from "./ui.js";

let current = null;
let opened = 0;

export function open(Body, props = {}) {
  current = html`<${Body} key=${++opened} ...${props} />`;
  changed();
}

export function close() {
  current = null;
  changed();
}

export const isDialogOpen = () => current !== null;

// A double click or a held key is one act, and must not also answer the question that it raised.
function onlySingle(event) {
  if (event.detail < 2 || !event.target.closest("button:not(.link, .pager *)")) return;
  event.preventDefault();
  event.stopPropagation();
}

addEventListener("keydown", (event) => {
  if (event.repeat && event.key === "Enter") event.preventDefault();
});

export function DialogHost() {
  const node = useRef();
  useLayoutEffect(() => {
    const dialog = node.current;
    if (!current) return dialog.close();
    if (!dialog.open) dialog.showModal();
    const inputs = [...dialog.querySelectorAll("input, select")];
    const first = dialog.querySelector("[data-first]") ?? inputs.find((e) => e.required && !e.value);
    (first ?? dialog.querySelector("[type=submit]") ?? dialog.querySelector("[data-back]")).focus();
    first?.select?.();
  }, [current]);
  // A new element each time, since Preact would not draw the same one again.
  return html`
    <dialog ref=${node} aria-labelledby="dialog-title" onClickCapture=${onlySingle}
      onCancel=${(event) => { event.preventDefault(); close(); }}
      onClose=${() => node.current.open || close()}>
      ${current && html`<${current.type} key=${current.key} ...${current.props} />`}
    </dialog>`;
}

export const nameField = (required = state.screen.four_eyes) =>
  field("by", "Your name", "user", { required });

// `fields` can be a function of the values so far, and `build` turns what is read into the message.
// `terms` is what the request is about, as it stands now, or null once that is gone. When it has
// changed, nothing is sent until the person has said that they have read it. The fields then
// start anew, but for those in `keeps` that the person has filled in.
export function Ask(props) {
  const { initial, build, label, terms, gone, isBlocked, keeps = [], children } = props;
  const start = () => ({ by: myName(), ...initial });
  const [values, setValues] = useState(start);
  const [sent, setSent] = useState(null);
  const [seen, setSeen] = useState(terms);
  const typed = useRef(new Set());
  const [back, last] = [useRef(), useRef()];
  const at = (each) => (typeof each === "function" ? each(values) : each);
  const [title, fields = [], verb, tone = "primary"] = [props.title, props.fields, props.verb, props.tone].map(at);

  // After a refusal the fields can be corrected. Otherwise there is nothing more to send.
  const isOver = isOpen(sent) || isDone(sent) || sent?.outcome.state === "lost";
  const [isGone, isChanged] = [!isOver && terms === null, !isOver && terms !== seen];
  const canSend = !isOver && !isChanged && !isGone && !isBlocked;
  useLayoutEffect(() => () => leave(last.current), []);
  useLayoutEffect(() => {
    if (isOver) back.current.focus();
  }, [isOver]);

  function submit(event) {
    event.preventDefault();
    if (!canSend || isOpen(last.current)) return;
    leave(last.current);
    setSent((last.current = send(build(read(fields, values), values), label)));
  }

  function accept() {
    setSeen(terms);
    const own = keeps.filter((name) => typed.current.has(name)).map((name) => [name, values[name]]);
    setValues({ ...start(), ...Object.fromEntries(own), by: values.by });
    back.current.focus();
  }

  return html`
    <form onSubmit=${submit} onInput=${(event) => typed.current.add(event.target.name)}>
      <h2 id="dialog-title">${title}</h2>
      ${!isDone(sent) && html`
        <div class="lead">${at(children)}</div>
        <fieldset class="fields" disabled=${isOver || isChanged}>
          <${Fields} fields=${fields} values=${values} set=${setValues} />
        </fieldset>`}
      ${isDone(sent) && label && html`<p>${label}</p>`}
      <div role="status">
        ${isGone ? html`<p class="notice warn">${gone}</p>` : isChanged && html`
          <p class="notice warn">This has changed since you opened it.
            <${Button} onClick=${accept}>I have read it again<//></p>`}
        ${!isOver && isBlocked && html`<p class="notice warn">${isBlocked}</p>`}
        ${sent && html`<${Outcome} sent=${sent} />`}
      </div>
      <div class="actions">
        <button type="button" ref=${back} data-back onClick=${close}>${sent || isGone ? "Close" : "Cancel"}</button>
        ${!isOver && html`<button type="submit" class=${tone} aria-disabled=${!canSend}>${verb}</button>`}
      </div>
    </form>`;
}

// The row as it is now, or as it last was, and its `terms` for `Ask`. `rows` is missing until known.
export function useFollowed(first, rows, termsOf = JSON.stringify) {
  const last = useRef(first);
  const found = rows ? rows.find((each) => each.key === first.key) : last.current;
  if (found) last.current = found;
  return [last.current, found ? termsOf(found) : null];
}
