// Forms. A field is described as in figures.js, and what is typed stays text until `read`.

import { html } from "./preact.js";
import { fromField } from "./time.js";
import { Button, capital, Select, spaced } from "./ui.js";

const INPUTS = {
  text: {},
  code: { class: "code", autocapitalize: "characters" },
  user: { pattern: "[A-Za-z0-9._\\-]{1,32}", title: "Up to 32 of A-Z a-z 0-9 . _ -" },
  count: { pattern: "-?[0-9]{1,9}", inputmode: "numeric", title: "Digits only, such as 1000" },
  // In Frankfurt, 1.000 is a thousand.
  amount: { pattern: "[0-9]+(\\.[0-9]{1,2})?", title: "No thousands separators: write 1000" },
  price: { pattern: "-?[0-9]+(\\.[0-9]+)?", title: "Digits and a point, such as 12200.5" },
  date: { type: "date" },
  instant: { type: "datetime-local", max: "2199-12-31T23:59" },
};

export const field = (name, label, kind, more = {}) => ({ name, label, kind, ...more });
export const needed = (name, label, kind, more = {}) => field(name, label, kind, { required: true, ...more });

// `values` is an object, and `set` takes a function from it to the next.
export function Fields({ fields, values = {}, set, path = "" }) {
  return fields.filter(Boolean).map((each) => {
    const change = (next) => set((old = {}) =>
      ({ ...old, [each.name]: typeof next === "function" ? next(old[each.name]) : next }));
    const Kind = SPECIAL[each.kind] ?? Input;
    return html`<${Kind} key=${each.name} ...${each} name=${path + each.name}
      value=${values[each.name]} set=${change} />`;
  });
}

const Input = ({ label, kind, value = "", set, wide, ...rest }) => html`
  <label class=${wide && "whole"}>
    <span>${label}${kind === "instant" && " (Frankfurt)"}</span>
    <input autocomplete="off" spellcheck=${false} ...${INPUTS[kind]} ...${rest} value=${value ?? ""}
      data-empty=${!value || null} onInput=${(event) => set(event.target.value)} />
  </label>`;

const titled = (name) => capital(spaced(name).replace(/\b(etf|fx|irs|kospi|ldx|msci|ta35)\b/g, (word) => word.toUpperCase()));

function Choice({ label, kind, options, value, wide, blank = "", ...rest }) {
  const named = Array.isArray(options)
    ? { "": blank, ...Object.fromEntries(options.map((each) => [each, titled(each)])) }
    : options;
  return html`<label class=${wide && "whole"}><span>${label}</span>
    <${Select} label=${label} options=${named} value=${value ?? ""} ...${rest} /></label>`;
}

const Tick = ({ label, name, value, set }) => html`
  <label class="tick whole">
    <input type="checkbox" name=${name} checked=${Boolean(value)} onChange=${(e) => set(e.target.checked)} />
    ${label}
  </label>`;

const Group = ({ label, children }) => html`
  <fieldset class="whole group"><legend>${label}</legend><div class="fields">${children}</div></fieldset>`;

// Nothing in a part is required until something in it is filled in.
const inside = (fields, isNeeded) => fields.map((each) => ({ ...each, required: isNeeded && each.required }));

const SPECIAL = {
  choice: Choice,
  tick: Tick,
  yes_no: (props) => html`<${Choice} ...${props} options=${["yes", "no"]} />`,
  ticks: ({ label, name, options, value = [], set }) => html`
    <${Group} label=${label}>${options.map((each) => html`
      <${Tick} label=${capital(spaced(each))} name=${`${name}.${each}`} value=${value.includes(each)}
        set=${(is) => set(options.filter((one) => (one === each ? is : value.includes(one))))} />`)}<//>`,
  group: ({ label, name, fields, required, value, set }) => html`
    <${Group} label=${label}>
      <${Fields} fields=${inside(fields, required || Boolean(readOne({ kind: "group", fields }, value)))}
        values=${value} set=${set} path=${`${name}.`} />
    <//>`,
  either: (props) => html`<${SPECIAL.group} ...${props} fields=${variant(props, props.value)} />`,
  rows({ label, name, fields, value = [], set, noun = "row", blank = {} }) {
    const change = (place) => (next) => set((old) => old.map((row, n) => (n === place ? next(row) : row)));
    return html`
      <fieldset class="whole group"><legend>${label}</legend>
        ${value.map((row, place) => html`
          <div class="fields row">
            <${Fields} fields=${fields} values=${row} set=${change(place)} path=${`${name}.${place}.`} />
            <${Button} tone="quiet" aria-label=${`Remove ${noun} ${place + 1}`}
              onClick=${() => set(value.filter((_, n) => n !== place))}>×<//>
          </div>`)}
        <${Button} tone="link" onClick=${() => set([...value, blank])}>${`Add a ${noun}`}<//>
      </fieldset>`;
  },
};

const variant = ({ variants }, value) =>
  [needed("kind", "Kind", "choice", { options: Object.keys(variants) }), ...(variants[value?.kind] ?? [])];

// What is filled in, as a message has it. Prices stay text.
export function read(fields, values = {}) {
  const pairs = fields.filter(Boolean).map((each) => [each.name, readOne(each, values[each.name])]);
  return Object.fromEntries(pairs.filter(([, value]) => value !== undefined));
}

function readOne(each, value) {
  const text = String(value ?? "").trim();
  if (!text) return undefined;
  switch (each.kind) {
    // GBp is pence, which must not become pounds.
    case "code": return each.name === "currency" && /^[A-Z]{2}[a-z]$/.test(text) ? text : text.toUpperCase();
    case "count": return Number(text);
    case "instant": return fromField(text);
    case "tick": return value || undefined;
    case "yes_no": return ["yes", "true"].includes(text);
    case "ticks": return value;
    case "rows": return value.map((row) => read(each.fields, row));
    case "either": return readOne({ kind: "group", fields: variant(each, value) }, value);
    case "group": {
      const found = read(each.fields, value);
      return Object.keys(found).length ? found : undefined;
    }
    default: return text;
  }
}
