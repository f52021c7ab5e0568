// Elements are only ever filled with text nodes, so no name or typed text can become markup.

export const $ = (selector) => document.querySelector(selector);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const LABELS = { "<": "←", "<word>": "←word", "<undo>": "undo", "<speak>": "speak", "<pause>": "pause" };

/** What a symbol looks like. A slot for a completion shows its word, or a dot while it is empty. */
export const glyph = (symbol, completions = {}) =>
  /^<\d+>$/.test(symbol) ? completions[symbol] ?? "·" : LABELS[symbol] ?? symbol;

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
