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

export const glyph = (symbol) => ({ "<": "←" })[symbol] ?? symbol;

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
