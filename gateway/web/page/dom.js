// Strings only ever become text nodes here, so nothing that a firm sends can become markup.

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Leaves alone what has not changed, so that a selection or an open list survives a refresh.
export function fill(id, ...children) {
  const node = document.getElementById(id);
  const fresh = node.cloneNode();
  fresh.append(...children);
  if (!fresh.isEqualNode(node)) node.replaceChildren(...fresh.childNodes);
}

const frankfurt = (options) =>
  new Intl.DateTimeFormat("en-GB", { timeZone: "Europe/Berlin", ...options }).format;

export const day = frankfurt({ weekday: "short", day: "numeric", month: "short", year: "numeric" });
export const minute = frankfurt({ timeStyle: "short" });
export const second = frankfurt({ timeStyle: "medium" });
export const count = new Intl.NumberFormat("en-GB").format;

// The gateway's sentences give times in UTC.
export const inFrankfurt = (text) => text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) =>
  (Date.parse(time) ? `${second(new Date(time))} on ${day(new Date(time))}` : time));
