// Building the page. Text only ever becomes text nodes, never markup.

export const $ = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.filter((child) => child !== null));
  return element;
}

/** An HTML element. A function among the attributes is a listener for the event of that name. */
export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Leaves equal text alone, so that a selection holds and a screen reader does not repeat it. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Marks a button as unavailable without taking the keyboard's focus from it. */
export const setEnabled = (button, enabled) => button.setAttribute("aria-disabled", !enabled);
export const isEnabled = (button) => button.getAttribute("aria-disabled") !== "true";

/** Shows an outcome; `tone` is "good", "warn", "bad" or nothing. */
export function report(element, text, tone = "") {
  element.className = `result ${tone}`;
  setText(element, text);
}

const sources = new WeakMap();

/** Gives `parent` one child for each item. The child of an unchanged item stays, with its focus. */
export function sync(parent, items, build) {
  const existing = new Map([...parent.children].map((child) => [sources.get(child), child]));
  const children = items.map((item) => {
    const source = JSON.stringify(item);
    const child = existing.get(source) ?? build(item);
    existing.delete(source);
    sources.set(child, source);
    return child;
  });
  for (const child of [...parent.children]) if (!children.includes(child)) child.remove();
  children.forEach((child, index) => {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
  });
}

/** Asks before something that cannot be undone. `details` are elements to show above the consequence. */
export function confirmed(action, consequence, ...details) {
  const dialog = $("confirm");
  setText($("confirm-title"), `${action}?`);
  $("confirm-details").replaceChildren(...details);
  setText($("confirm-text"), consequence);
  setText($("confirm-yes"), action);
  // The second half of a double click can land on the button, and is no answer.
  $("confirm-yes").onclick = (click) => click.detail < 2;
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

/** Runs `action` on a press of `button`, and shows in `result` why it failed if it does. */
export function onPress(button, result, action) {
  button.addEventListener("click", async () => {
    if (!isEnabled(button)) return;
    report(result, "");
    try {
      await action();
    } catch (error) {
      report(result, error.message, "bad");
    }
  });
}
