// Every time on the page is Frankfurt's, wherever the browser is.

import { now } from "./link.js";

const format = new Intl.DateTimeFormat("sv-SE", {
  timeZone: "Europe/Berlin", dateStyle: "short", timeStyle: "medium",
}).format;

// 2017-07-28 10:00:00
export const local = (time) => format(new Date(time));
export const today = () => local(now()).slice(0, 10);

// Leaves out today's date before a time.
export const brief = (text) => text.replaceAll(new RegExp(`${today()} (?=\\d\\d:\\d\\d)`, "g"), "");
export const when = (time) => brief(local(time));

// For and from a field of the type datetime-local.
export const toField = (time) => local(time).slice(0, 16).replace(" ", "T");

export function fromField(text) {
  const wall = Date.parse(`${text}Z`);
  const offset = (time) => Date.parse(`${local(time).replace(" ", "T")}Z`) - time;
  return new Date(wall - offset(wall - offset(wall))).toISOString();
}

export function timeLeft(deadline) {
  const seconds = Math.floor((Date.parse(deadline) - now()) / 1000);
  if (seconds <= 0) return "time is up";
  if (seconds >= 3600) return `${Math.floor(seconds / 3600)} h left`;
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")} left`;
}
