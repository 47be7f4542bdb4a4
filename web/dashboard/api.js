// Calls to the node. Paths are relative, so the page works under any prefix.

import { html } from "./dom.js";
import { sentence } from "./format.js";

/** A failed call. `status` is 0 if the node gave no answer. */
export class ApiError extends Error {
  constructor(status, detail, code) {
    super(sentence(detail));
    this.status = status;
    this.code = code;
  }
}

// The half of the session that is not in the cookie. Only this origin can read it, so no other
// site, and no other port of this host, can make a call that the node accepts.
const GUARD = `qaat-guard ${location.pathname}`;

export const hasSession = () => localStorage.getItem(GUARD) !== null;

/** The response to a call that succeeded. A `signal` replaces the usual time limit. */
export async function request(method, path, { body, headers, signal } = {}) {
  const response = await fetch(`v1/${path}`, {
    method,
    body: body instanceof Blob ? body : body && JSON.stringify(body),
    headers: { "Qaat-Session": localStorage.getItem(GUARD) ?? "", ...headers },
    signal: signal ?? AbortSignal.timeout(method === "GET" ? 5000 : 20_000),
  }).catch(() => {
    throw new ApiError(0, "the node does not answer");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail || `the answer was HTTP ${response.status}`, problem.code);
}

export async function call(method, path, options) {
  return (await request(method, path, options)).json();
}

export async function signIn(token) {
  if (/[^ -~]/.test(token)) throw new ApiError(401, "the token is not this node's");
  const { guard } = await call("POST", "session", { headers: { Authorization: `Bearer ${token}` } });
  localStorage.setItem(GUARD, guard);
}

/** Without the guard the cookie is useless, so this holds even if the node is out of reach. */
export async function signOut() {
  const removal = request("DELETE", "session");
  localStorage.removeItem(GUARD);
  await removal.catch(() => {});
}

/** For a call whose time follows the length of a file, or of the history. */
export const patiently = () => ({ signal: AbortSignal.timeout(600_000) });

/** The query of those `parameters` that have a value. */
export const query = (parameters) => new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));

export async function download(path, filename) {
  const file = await (await request("GET", path, patiently())).blob();
  // Without the mark, a spreadsheet may take UTF-8 for another encoding.
  const parts = filename.endsWith(".csv") ? ["\ufeff", file] : [file];
  const href = URL.createObjectURL(new Blob(parts, { type: file.type }));
  html("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Yields the update of each proof event. Unlike `EventSource`, `fetch` can send the guard. */
export async function* proofEvents(signal) {
  const { body } = await request("GET", "events?kind=proof", { signal });
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const events = (unfinished + chunk.value).split("\n\n");
    unfinished = events.pop();
    for (const event of events) {
      const [, data] = event.split("\nevent: proof\ndata: ");
      if (data) yield JSON.parse(data);
    }
  }
}
