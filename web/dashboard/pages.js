// The two pages. They share one document, and the style sheet hides what belongs to the other.

import { $ } from "./dom.js";
import { refresh } from "./live.js";

export const isPaymentsPage = () => $("app").dataset.shows === "payments";

/** Shows the page that the address names, or else `usual`. */
export function showPage(usual) {
  const links = [...$("pages").children];
  const hash = links.some((link) => link.hash === location.hash) ? location.hash : `#${usual}`;
  for (const link of links) link.setAttribute("aria-current", link.hash === hash ? "page" : "false");
  $("app").dataset.shows = hash.slice(1);
  refresh();
}
