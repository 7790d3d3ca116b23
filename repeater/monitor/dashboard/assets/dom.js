// Text from nodes reaches the page through textContent alone, so it can never become markup.

export const find = (selector, within = document) => within.querySelector(selector);

export const fromTemplate = (id) => find(`#${id}`).content.firstElementChild.cloneNode(true);

export function make(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Rebuild an element's children only when `key` changes, so that focus and scrolling survive.
export function refill(element, key, children) {
  const text = JSON.stringify(key);
  if (element.key === text) return;
  element.key = text;
  element.replaceChildren(...children());
}

const known = (format) => (value) => (typeof value === "number" ? format(value) : "–");
export const plain = (digits) => known((value) => `${Number(value.toPrecision(digits))}`);
export const fixed = (digits) => known((value) => value.toFixed(digits));
export const tiny = known((value) => (value ? value.toExponential(1) : "0"));
export const percent = known((value) => `${(100 * value).toFixed(0)}%`);
export const milliseconds = known((value) => `${(1000 * value).toFixed(0)} ms`);
export const count = known((value) => Math.round(value).toLocaleString("en"));
export const seconds = known((value) => (value < 100 ? `${value.toFixed(0)} s` : `${count(value / 60)} min`));
// Rounded down, so that only a node that missed nothing has 100%.
export const share = known((value) => `${Math.floor(1000 * value) / 10}%`);

// Why a node has no present figures, or "" while samples pass through it.
export function absence(node) {
  if (node.state === "silent") return "not heard from";
  if (node.state === "ended") return "has ended";
  if (node.idle === null) return "";
  return node.samples ? `no signal for ${seconds(node.idle)}` : "no signal yet";
}
