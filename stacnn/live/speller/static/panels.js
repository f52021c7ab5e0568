// Everything around the stimuli, drawn from the session's state.

import { $, counted, glyph, html } from "./dom.js";

const percent = (share) => `${Math.round(100 * share)}%`;

function bar(share) {
  const element = html("div", { class: "bar", title: percent(share) });
  element.style.setProperty("--share", percent(share));
  return element;
}

/** Neighbours that look alike share an element, so that a long text stays cheap to draw. */
function written(typed, design) {
  const elements = [];
  for (const { text, sure, provisional, question } of typed) {
    const kind = provisional ? "provisional" : sure ? "" : "unsure";
    const title = { provisional: "Provisional: it may still be corrected", unsure: "A guess" }[kind] ?? "";
    const last = elements.at(-1);
    if (!design.words && last?.className === kind) last.firstChild.appendData(text);
    else {
      const span = html("span", { class: kind, title }, text);
      elements.push(question === null ? span : html("p", {}, question, " ", span), ...(design.words ? [" "] : []));
    }
  }
  return elements;
}

export function showText({ design, step, copying, typed }) {
  const copied = (symbol, index) =>
    html("span", { class: index < copying.done ? "" : index === copying.done ? "current" : "ahead" }, glyph(symbol));
  const answers = step === "spell" && typed.some(({ question }) => question !== null);
  const text = $("#text");
  text.classList.toggle("words", design.words && !answers);
  text.classList.toggle("answers", step === "spell" && design.asks);
  text.replaceChildren(...(step === "calibrate"
    ? (copying?.symbols ?? []).map(copied)
    : [...written(typed, design).filter((part) => !answers || part !== " "), html("span", { class: "caret" })]));
  scrollText();
  $("#progress").hidden = !copying;
  if (copying) Object.assign($("#progress"), { max: copying.symbols.length, value: copying.done });
}

/** Keep the place of writing in view. */
export function scrollText() {
  const current = $("#text .current");
  if (current) current.scrollIntoView({ block: "nearest" });
  else $("#text").scrollTop = $("#text").scrollHeight;
}

function promptOf({ scene, activity, simulated, fast_forward, settings, typed, paused }) {
  if (activity === "idle" || paused) return "";
  if (activity === "delay") return "Hold the photodiode on the lower left corner";
  if (scene.again) return scene.choice ? "Welcome back" : "Once more: keep attending to the green frame";
  if (scene.quiet) return "Resting. To go on, attend to what is in the green frame";
  if (scene.step === "ask") return "Choose an answer and look at its cross, then start";
  if (scene.step === "feedback" && scene.remark) return scene.remark;
  if (scene.target && scene.step === "cue") return `Attend to ${glyph(scene.target)}`;
  if (simulated && activity === "spelling" && !settings.text && !scene.attended && !scene.choice) {
    return "The simulated participant rests. Point at what they should attend to";
  }
  if (fast_forward) return "Fast-forwarding";
  if (scene.step === "cue" && typed.some(({ provisional }) => provisional)) {
    return "Choose what to attend to. Shaded letters may still be corrected, so do not delete them";
  }
  return { lead_in: "Get ready", cue: scene.target ? "" : "Choose what to attend to" }[scene.step] ?? "";
}

export function showPrompt(state) {
  const { scene, design, step } = state;
  const question = scene.step === "ask" ? $("#asking").elements.question.value : !scene.remark && scene.question;
  $("#prompt").classList.toggle("asks", design.asks && step === "spell");
  $("#prompt").classList.toggle("question", Boolean(question));
  $("#prompt").textContent = question || promptOf(state);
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

const ORIGINS = {
  given: ["The decoder that you gave is in use", "A calibration adds to what it knows."],
  adapted: ["The decoder has learned while spelling", "A calibration adds to what it knows."],
  trained: ["The earlier decoder is in use", "Its calibrations are kept, and further ones add to them."],
};

export function showTraining({ activity, result, calibrated, trainable, ready, simulated, decoder }) {
  const fitting = activity === "training";
  const [title, hint] = ORIGINS[decoder?.origin] ?? ["No decoder yet", "It is trained on all calibration runs of this session."];
  $("#fitting").hidden = !fitting;
  $("#untrained").hidden = fitting || Boolean(result);
  $("#untrained-title").textContent = title;
  $("#untrained-hint").textContent = hint;
  $("#result").hidden = fitting || !result;
  $("#material").textContent = `${counted(calibrated, "calibration selection")} to train on.`;
  $("#train").textContent = result ? "Train again" : "Train";
  $("#train").disabled = fitting || !trainable;
  $("#more").disabled = fitting;
  $("#to-spelling").disabled = fitting || !ready;
  if (!result) return;
  $("#result-title").textContent = result.title;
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

const items = (texts) => texts.map((text) => html("li", {}, text));

export function showAlerts({ problems, remarks }, ownRemarks, refusal) {
  $("#error").textContent = problems.includes(refusal) ? "" : refusal;
  $("#problems").replaceChildren(...items(problems));
  $("#remarks").replaceChildren(...items([...remarks, ...ownRemarks]));
}

export function showHistory({ history }) {
  $("#show-history").textContent = `History (${history.length})`;
  $("#history ol").replaceChildren(...history.map(({ time, text }) => html("li", {}, html("time", {}, time), text)));
}

export function showDelay({ delay, decoder }) {
  if (!delay) return;
  const offset = delay.offset.toFixed(4);
  const keeps = decoder && decoder.offset.toFixed(4) !== offset;
  $("#delay").textContent =
    `Stimuli appear ${(1000 * delay.offset).toFixed(1)} ms after their onsets, ± ${(1000 * delay.jitter).toFixed(1)} ms: data.offset=${offset}. ` +
    (keeps ? `The decoder in use has learned its display's delay, and keeps data.offset=${decoder.offset}.` : "This session uses that.");
}

export function showEstimate({ design }) {
  const { calibration_text: text, calibration_repetitions: repetitions } = $("#calibration").elements;
  const count = design.words ? text.value.split(/[\s,]+/).filter(Boolean).length : [...text.value.trim()].length;
  const seconds = count * (repetitions.valueAsNumber * design.repetition_seconds + design.pause_seconds);
  const time = seconds < 90 ? counted(Math.round(seconds), "second") : counted(Math.round(seconds / 60), "minute");
  $("#estimate").textContent = seconds > 0 ? `${counted(count, "selection")}, about ${time}.` : "";
}
