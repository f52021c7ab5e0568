// The signal check: a trace and a verdict for each channel, and their places on the head.

import { $, html, svg } from "./dom.js";

const VERDICTS = { good: "", noisy: "noisy", mains: "mains hum", flat: "flat", missing: "missing", unknown: "no signal" };
const NOTHING = { verdict: "unknown", trace: [] };

export class Channels {
  #cards = [];

  /** `onChange` gets the names of the channels that are unticked. */
  constructor(channels, onChange) {
    const unticked = () => this.#cards.filter(({ tick }) => !tick.checked).map(({ name }) => name);
    this.#cards = channels.map(({ name, place }) => {
      const tick = html("input", { type: "checkbox" });
      tick.onchange = () => onChange(unticked());
      const [reading, line] = [html("output", { "aria-live": "off" }), svg("polyline")];
      const plot = svg("svg", { viewBox: "0 -100 1 200", preserveAspectRatio: "none" }, line);
      const card = html("div", { class: "channel" }, html("label", { class: "tick" }, tick, name), reading, plot);
      const dot = place && svg("circle", { cx: place[0], cy: -place[1], r: 0.065 }, svg("title", {}, name));
      return { name, tick, reading, line, card, dot };
    });
    $("#channels").replaceChildren(...this.#cards.map(({ card }) => card));
    $("#channels").classList.toggle("few", channels.length <= 10);
    $("#head").replaceChildren(
      svg("circle", { class: "outline", r: 1.12 }),
      svg("path", { class: "outline", d: "M-.16 -1.11L0 -1.32L.16 -1.11M-1.1 -.2c-.2 -.1 -.2 .5 0 .4M1.1 -.2c.2 -.1 .2 .5 0 .4" }),
      ...this.#cards.flatMap(({ dot }) => dot ?? []));
    $("#head").toggleAttribute("hidden", !this.#cards.some(({ dot }) => dot));
  }

  tick(excluded) {
    for (const { name, tick } of this.#cards) tick.checked = !excluded.includes(name);
  }

  /** Without readings, no trace and no verdict is left standing. */
  update(readings) {
    this.#cards.forEach(({ reading, line, card, dot }, index) => {
      const { verdict, amplitude, unit, trace } = readings[index] ?? NOTHING;
      card.className = `channel ${verdict}`;
      dot?.setAttribute("class", `electrode ${verdict}`);
      reading.textContent = `${VERDICTS[verdict]} ${["missing", "unknown"].includes(verdict) ? "" : `${amplitude} ${unit}`}`;
      line.setAttribute("points", trace.map((value, at) => `${at / (trace.length - 1)},${-value}`).join(" "));
    });
  }
}
