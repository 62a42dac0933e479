// The way to ask the console, and what it last said of the whole desk.

import { useLayoutEffect, useRef, useState } from "./preact.js";

export const state = { screen: null, heardAt: 0, fault: null };

let draw = () => {};
export const onChange = (listener) => (draw = listener);
export const changed = () => draw();

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// The token leaves the address bar, where a shared screen would show it.
export function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  sessionStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname);
}

// The console has answered, and has done nothing.
export class Denied extends Error {}

export async function ask(path, query = {}, options = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  const response = await fetch(`${path}?${new URLSearchParams(given)}`, {
    headers: { Authorization: `Bearer ${sessionStorage.getItem("token")}` },
    // Under the page's own policy, some browsers would not name the origin.
    referrerPolicy: "same-origin",
    ...options,
  }).catch(() => null);
  if (response?.ok) return response;
  if (response?.status === 401) throw new Denied("open the address that gateway console printed");
  if (response?.status < 500) throw new Denied(await response.text());
  throw new Error("the console does not answer");
}

export const view = async (name, query, patienceMs = 60_000) =>
  (await ask(`/page/${name}`, query, { signal: AbortSignal.timeout(patienceMs) })).json();

export const post = async (path, query, message = {}) =>
  (await ask(path, query, { method: "POST", body: JSON.stringify(message) })).json();

// A view's data. It is asked for again when `on` changes, and after `everyMs`. The answer to an
// earlier query is given only with `keep`, and then as `isOld`.
export function useView(name, query, { on, everyMs = Infinity, keep = false } = {}) {
  const key = query && JSON.stringify([name, query]);
  const [got, setGot] = useState({});
  const wanted = useRef();
  wanted.current = String(on);
  useLayoutEffect(() => {
    let isOver = !key;
    (async () => {
      while (!isOver) {
        const [version, started] = [wanted.current, Date.now()];
        const found = await view(name, query).catch((error) => ({ error: error.message }));
        if (isOver) return;
        setGot((old) => ({ ...(found.error && old.key === key && old), ...found, key }));
        const isWhole = !found.error && !found.is_behind && Object.keys(found).length > 0;
        const due = Date.now() + Math.min(everyMs, isWhole ? Infinity : 500);
        await sleep(Math.min(Math.max(Date.now() - started, 100), 2000));
        while (!isOver && wanted.current === version && Date.now() < due) await sleep(50);
      }
    })();
    return () => (isOver = true);
  }, [key]);
  return got.key === key ? got : keep ? { ...got, isOld: true } : {};
}

const kept = new Map();

// State that outlasts a change of tab.
export function useKept(name, initial) {
  if (!kept.has(name)) kept.set(name, initial);
  const set = (value) => {
    kept.set(name, typeof value === "function" ? value(kept.get(name)) : value);
    changed();
  };
  return [kept.get(name), set];
}

export function useSettled(value) {
  const [settled, setSettled] = useState(value);
  useLayoutEffect(() => {
    const timer = setTimeout(() => setSettled(value), 200);
    return () => clearTimeout(timer);
  }, [value]);
  return settled;
}

export const me = () => state.screen.firm;
export const versions = () => state.screen.versions;
export const isOperator = () => me() === "OPERATOR";
export const isClearer = () => state.screen.role === "clearing_member";

export function now() {
  const { screen, heardAt } = state;
  return screen.now_ms + (screen.simulation ? 0 : Date.now() - heardAt);
}

// Only the field in the header sets it. A name that is typed in a dialog ends with the dialog.
export const myName = () => sessionStorage.getItem("name") ?? "";

export function setMyName(name) {
  sessionStorage.setItem("name", name);
  changed();
}

// The address is #tab or #tab/FIRM.
export const place = () => location.hash.slice(1).split("/");

export function go(tab, firm, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", `#${tab}${firm ? `/${firm}` : ""}`);
  changed();
}
