// What the console last said, and the way to ask it.

export const state = { desk: null, heardAt: 0, fault: null };

const listeners = [];
export const onChange = (listener) => listeners.push(listener);
export const changed = () => listeners.forEach((listener) => listener());

// The token leaves the address bar, where a shared screen would show it.
export function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  sessionStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname);
}

export class Denied extends Error {}

export async function call(path, query = {}, message = null) {
  const response = await fetch(`/api/${path}?${new URLSearchParams(query)}`, {
    headers: { Authorization: `Bearer ${sessionStorage.getItem("token")}` },
    // Under the page's own policy, some browsers would not name the origin.
    referrerPolicy: "same-origin",
    ...(message
      ? { method: "POST", body: JSON.stringify(message) }
      : { signal: AbortSignal.timeout(5000) }),
  });
  if (response.status === 401) throw new Denied("open the address that gateway console printed");
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// Gives a function that asks, and drops an answer that a later question has outdated.
export function latestOnly(path, take) {
  let wanted = null;
  return async (query) => {
    const asked = (wanted = JSON.stringify(query));
    const answer = await call(path, query).catch(() => null);
    if (asked !== wanted) return;
    take(answer, query);
    changed();
  };
}

export function now() {
  const { desk, heardAt } = state;
  return desk.now_ms + (desk.simulation ? 0 : Date.now() - heardAt);
}

export const me = () => state.desk.firm;
export const part = (name) => state.desk.overview?.[name] ?? [];
export const summary = (firm) => part("firms").find((each) => each.participant === firm);
export const isOperator = () => me() === "OPERATOR";
export const isClearer = () => summary(me())?.clearing_member === me();
export const myLevel = () =>
  isOperator() ? "exchange" : isClearer() ? "clearing_member" : "participant";
