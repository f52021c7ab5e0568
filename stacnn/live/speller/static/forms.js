// The forms hold no settings of their own: each change goes to the session, and comes back from it.

import { $, html } from "./dom.js";

const fields = () => document.querySelectorAll("#calibration [name], #spelling [name]");

function valueOf(field) {
  if (field.type === "checkbox") return field.checked;
  if (field.type === "number") return field.valueAsNumber;
  return field.name === "language" ? field.value || null : field.value;
}

export const valuesOf = (form) =>
  Object.fromEntries([...form.querySelectorAll("[name]")].map((field) => [field.name, valueOf(field)]));

/** Call `set` with each valid change. */
export function watch(set) {
  for (const field of fields()) field.onchange = () => field.reportValidity() && set({ [field.name]: valueOf(field) });
}

/** Fill in the settings that differ from `before`, so that a field being typed in is left alone. */
export function showSettings({ settings }, before = {}) {
  for (const field of fields()) {
    const value = settings[field.name];
    if (value !== before[field.name]) field[field.type === "checkbox" ? "checked" : "value"] = value ?? "";
  }
}

export function showChoices({ design, options }) {
  const option = ([value, title]) => html("option", { value }, title);
  $("#paradigm").replaceChildren(...options.paradigms.map(option));
  const names = new Intl.DisplayNames("en", { type: "language" });
  const title = (code) => (/^[a-z]{2,3}$/.test(code) ? names.of(code) : code);
  const languages = options.languages.map((code) => [code, title(code)]).sort((a, b) => a[1].localeCompare(b[1]));
  $("#spelling").elements.language.replaceChildren(...[["", "None"], ...languages].map(option));
  $("#language").hidden = $("#own-texts").hidden = design.words;
  $("#flashing").hidden = !design.any_order;
  for (const element of document.querySelectorAll(".instruction")) element.textContent = design.instruction;
}
