// Numbers and times, for reading.

import { html } from "./dom.js";

export const NONE = "–";

export const count = (number) => number.toLocaleString("en");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function duration(ms) {
  if (ms === null) return NONE;
  if (ms < 1) return "<1 ms";
  return ms < 10_000 ? `${Math.round(ms)} ms` : `${count(Math.round(ms / 1000))} s`;
}

export const size = (bytes) => (bytes === null ? NONE : `${(bytes / 1000).toFixed(1)} kB`);

export const gigabytes = (bytes) => `${(bytes / 1e9).toFixed(1)} GB`;

export const fullMoment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

/** Without the date, if it is today's. */
export function moment(time) {
  const date = new Date(time);
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : fullMoment(time);
}

export const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");

/**
 * An amount, from its decimal string; it never becomes a number. The style sheet spaces the groups
 * of digits, so that there is no separator to misread and a copy can be pasted back.
 */
export function money(amount) {
  const groups = amount.split(/(?<!\..*)(?=(?:\d{3})+(?:\.|$))/);
  return html("span", {}, ...groups.map((group) => html("span", { class: "digits" }, group)));
}
