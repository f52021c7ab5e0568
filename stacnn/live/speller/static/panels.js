// Everything around the stimuli, drawn from the session's state.

import { $, counted, glyph, html } from "./dom.js";

const percent = (share) => `${Math.round(100 * share)}%`;

function bar(share) {
  const element = html("div", { class: "bar", title: percent(share) });
  element.style.setProperty("--share", percent(share));
  return element;
}

export function showText({ design, scene, copying, typed }, view) {
  const span = (symbol, kind) => html("span", { class: kind }, symbol);
  const spans = view === "calibrate"
    ? (copying?.symbols ?? []).map((symbol, index) =>
      span(glyph(symbol), index < copying.done ? "" : index === copying.done ? "current" : "ahead"))
    : [...typed.map(({ symbol, sure }) => span(symbol === design.space ? " " : symbol, sure ? "" : "unsure")), span("", "caret")];
  const text = $("#text");
  text.classList.toggle("words", design.words);
  text.replaceChildren(...spans);
  const front = text.querySelector(".current, .caret");
  text.scrollLeft = front ? front.offsetLeft - 0.8 * text.clientWidth : 0;
  $("#progress").hidden = !copying || scene.step === "idle";
  if (copying) Object.assign($("#progress"), { max: copying.symbols.length, value: copying.done });
}

export function showPrompt({ scene, activity, simulated }, fast) {
  const question = scene.step === "ask" ? $("#asking").elements.question.value : scene.question;
  const prompts = {
    rest: "Get ready",
    cue: scene.target ? `Attend to ${glyph(scene.target)}` : question || "Choose what to attend to",
    point: "Point at what the simulated participant should attend to",
    ask: question || "Choose an answer and look at its cross, then start",
  };
  const skipping = fast && simulated && activity !== "idle" && scene.step !== "point";
  const measuring = activity === "delay" && "Hold the photodiode on the lower left corner";
  $("#prompt").classList.toggle("question", Boolean(question));
  $("#prompt").textContent = measuring || (skipping ? "Fast-forwarding" : prompts[scene.step] ?? "");
}

export function showEvidence({ ranking, pace }) {
  $("#evidence").hidden = !ranking;
  if (!ranking) return;
  $("#stimuli").textContent = `after ${ranking.n_stimuli} ${ranking.n_stimuli === 1 ? "stimulus" : "stimuli"}`;
  $("#ranking").replaceChildren(...ranking.best.map(([symbol, share]) =>
    html("li", {}, html("b", {}, glyph(symbol)), bar(share), html("span", {}, percent(share)))));
  const rows = pace ? [
    ["Selections", pace.selections],
    ["Stimuli for each", Math.round(pace.stimuli / pace.selections)],
    ["Seconds for each", (pace.seconds / pace.selections).toFixed(1)],
  ] : [];
  $("#pace").replaceChildren(...rows.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
}

export function showTraining({ activity, result, calibrated, trainable, ready, simulated }) {
  const fitting = activity === "training";
  $("#fitting").hidden = !fitting;
  $("#untrained").hidden = fitting || Boolean(result);
  $("#untrained-title").textContent = ready ? "The decoder that you gave is in use" : "No decoder yet";
  $("#result").hidden = fitting || !result;
  $("#material").textContent = `${counted(calibrated, "calibration selection")} recorded.`;
  $("#train").textContent = result ? "Train again" : "Train";
  $("#train").disabled = fitting || !trainable;
  $("#more").disabled = fitting;
  $("#to-spelling").disabled = fitting || !ready;
  if (!result) return;
  $("#result-basis").textContent = result.basis +
    (simulated ? " The signal is simulated: these figures say nothing about people." : "");
  $("#figures").replaceChildren(...result.figures.map(([value, name]) => html("div", {}, html("b", {}, value), name)));
  $("#curve").hidden = result.by_repetition.length < 2;
  $("#curve ol").replaceChildren(...result.by_repetition.map((share, index) =>
    html("li", {}, result.by_repetition.length <= 20 ? percent(share) : "", bar(share), index + 1)));
  $("#verdict").textContent = result.verdict;
  $("#notes").replaceChildren(...result.notes.map((note) => html("li", {}, note)));
  $("#report").hidden = !result.report;
}

export function showTiming({ timing }) {
  $("#timing").textContent = [
    timing.frames && `Screen ${timing.refresh_rate.toFixed(0)} Hz`,
    timing.frames && `${timing.dropped} of ${counted(timing.frames, "frame")} dropped`,
    timing.round_trip !== null && `Clocks agree within ${(500 * timing.round_trip).toFixed(1)} ms`,
  ].filter(Boolean).join(" · ");
}

export function showStatus({ folder, notices, delay }, remarks) {
  $("#folder").textContent = `Saving in ${folder}`;
  $("#notices").replaceChildren(...[...remarks, ...notices].map((notice) => html("li", {}, notice)));
  $("#delay").textContent = delay
    ? `Stimuli appear ${(1000 * delay.offset).toFixed(1)} ms after their onsets, ± ${(1000 * delay.jitter).toFixed(1)} ms. ` +
      `This session uses data.offset=${delay.offset.toFixed(4)}.`
    : "";
}

export function showEstimate({ design }) {
  const { text, repetitions } = $("#calibration").elements;
  const count = design.words ? text.value.split(/[\s,]+/).filter(Boolean).length : [...text.value.trim()].length;
  const seconds = count * (repetitions.valueAsNumber * design.repetition_seconds + design.pause_seconds);
  const time = seconds < 90 ? counted(Math.round(seconds), "second") : counted(Math.round(seconds / 60), "minute");
  $("#estimate").textContent = seconds > 0 ? `${counted(count, "selection")}, about ${time}.` : "";
}
