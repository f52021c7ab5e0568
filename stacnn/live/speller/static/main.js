// The page draws the session's state and passes on what the user does. It decides nothing.

import { Channels } from "./channels.js";
import { makeDisplay } from "./displays.js";
import { $ } from "./dom.js";
import * as forms from "./forms.js";
import { Link } from "./link.js";
import * as panels from "./panels.js";
import { Pointer } from "./pointer.js";
import { Presenter } from "./presenter.js";
import { Voice } from "./voice.js";

const RUNS = ["calibration", "spelling", "delay"];
// Only these change while stimuli are on, when drawing everything could cost a frame.
const FREQUENT = ["timing", "ranking", "pace", "readings", "signal_summary", "history"];
// A refusal answers one command. It goes with the next, or when any of these has moved on.
const CIRCUMSTANCES = ["activity", "step", "paused", "problems"];
const RETRY = 1000; // milliseconds between looks for a server that has ended

const state = {};
const voice = new Voice();
let display, channels;
let refusal = "";
let wakeLock = null;
let halted = false; // by the page itself, before the session knows

const isRunning = () => RUNS.includes(state.activity);

const presenter = new Presenter(
  (stimulus, progress, patchLit) => {
    display?.draw(stimulus?.code === undefined ? null : stimulus, progress);
    $("#patch").classList.toggle("lit", patchLit);
  },
  (stimulus) => stimulus.spoken && !state.fast_forward && voice.say(stimulus.spoken),
);

const link = new Link(presenter, {
  state: ({ changes }) => update(changes),
  present: (message) => !halted && presenter.present(message),
  extend: (message) => presenter.extend(message),
  halt: () => presenter.halt(),
  refused: ({ reason }) => refuse(reason),
  reopen: ({ question }) => ($("#asking").elements.question.value = question),
  speak: ({ text }) => {
    if (!voice.speak(text, 1, state.settings.language)) {
      refuse(`This browser has no voice of its own to say “${text}”. Install one on this computer.`);
    }
  },
  closed: (reason) => {
    $("#offline-reason").textContent =
      reason || "stacnn speller has ended. The text and the recordings are saved. This page returns when it is started again.";
    $("#offline").showModal();
    if (!reason) setInterval(() => fetch("icon.svg").then(() => location.reload(), () => {}), RETRY);
  },
});

const pointer = new Pointer((symbol) => {
  if (state.simulated && state.activity === "spelling") link.send("point", { symbol });
});

function command(type, fields) {
  refusal = "";
  showAlerts();
  link.send(type, fields);
}

/** Say why nothing happened, and put back any control that the user has moved in vain. */
function refuse(reason) {
  refusal = reason;
  render();
}

function update(changes) {
  const before = { ...state };
  const changed = (...keys) => keys.some((key) => key in changes);
  Object.assign(state, changes);
  if (changed("design")) takeUpDesign();
  if (changed("channels")) channels = new Channels(state.channels, (names) => command("exclude", { names }));
  if (changed("channels", "readings")) channels.update(state.readings ?? []);
  if (changed("signal_summary")) $("#signal-summary").textContent = state.signal_summary;
  if (changed("timing")) panels.showTiming(state);
  if (changed("ranking", "pace")) panels.showEvidence(state);
  if (changed("history")) panels.showHistory(state);
  if (Object.keys(changes).every((key) => FREQUENT.includes(key))) return;

  if (changed("design", "settings")) {
    forms.showSettings(state, changed("design") ? {} : before.settings);
    panels.showEstimate(state);
  }
  if (changed("design", "scene")) display.stage(state.scene);
  if (changed(...CIRCUMSTANCES)) refusal = "";
  if (state.resumable || !isRunning()) halted = false;
  if (document.hidden) pause("hidden");
  render();
  if (changed("design", "step", "typed", "copying")) panels.showText(state);
  if (changed("activity", "paused", "quiet")) {
    panels.scrollText();
    pointer.settle();
  }
}

function takeUpDesign() {
  const { design, options } = state;
  display = makeDisplay(design);
  $("#stage").replaceChildren(display.root);
  if (options.screen && display.perDegree) {
    const [width, distance] = options.screen;
    const scale = (distance * Math.tan(Math.PI / 180) * screen.width) / width / display.perDegree;
    display.pixels = [display.width * scale, display.height * scale];
    Object.assign(display.root.style, { width: `${display.pixels[0]}px`, height: `${display.pixels[1]}px` });
  }
  forms.showChoices(state);
  $("#patch").hidden = !options.patch;
  $("#photodiode").hidden = !options.photodiode;
  $("#folder").textContent = `Saving in ${state.folder}`;
}

/** Add what only the browser can know to the session's warnings. */
function showAlerts() {
  const remarks = [];
  if (state.design.groups && !state.options.sounds && !voice.installed) {
    remarks.push("This browser has no voice of its own, so the second stage is silent. The option --sounds takes recordings.");
  }
  const room = innerHeight - $("#writing").offsetHeight - $("#prompt").offsetHeight;
  if (display.pixels && (display.pixels[0] > innerWidth || display.pixels[1] > room)) {
    remarks.push("At its true visual angles the display is larger than this window. Use the full screen, or sit closer.");
  }
  panels.showAlerts(state, remarks, refusal);
}

function render() {
  const { activity, step, paused, resumable, quiet, scene, simulated } = state;
  const running = isRunning();
  document.body.classList.toggle("simulated", simulated);
  document.body.classList.toggle("running", running);
  document.body.classList.toggle("focus", running && !simulated && !paused);
  Object.assign(document.body.dataset, { activity, view: step, step: scene.step, quiet });
  for (const button of document.querySelectorAll("nav button")) {
    button.setAttribute("aria-current", button.dataset.step === step ? "step" : "false");
    button.disabled = activity !== "idle" || (button.dataset.step === "spell" && !state.ready);
  }
  $("#source").textContent = state.source;
  $("#paradigm").value = state.design.name;
  $("#paradigm").disabled = activity !== "idle" || state.options.paradigms.length < 2;
  $("#language-model").hidden = !state.language_model;
  $("#language-model").textContent = `Language model: ${state.language_model}`;
  $("#fast").checked = state.fast_forward;
  channels.tick(state.excluded);
  $("#running").hidden = !running;
  $("#pause").hidden = resumable;
  $("#resume").hidden = !resumable && !(quiet && !paused);
  $("#veil").hidden = !paused;
  $("#pause-reason").textContent = paused ?? "";
  $("#pause-remedy").textContent = resumable
    ? "Press Space or Resume. The selection that was under way begins anew."
    : "The run goes on by itself when the signal is back.";
  for (const tool of ["speak", "copy", "backspace", "clear"]) $(`#${tool}`).disabled = !state.typed.length;
  $("#undo").disabled = !state.can_undo;
  $("#download").disabled = !state.can_undo;
  const asking = scene.step === "ask" && !paused;
  if ($("#asking").hidden === asking) {
    $("#asking").hidden = !asking;
    if (asking) $("#asking").elements.question.focus();
  }
  panels.showPrompt(state);
  panels.showTraining(state);
  panels.showDelay(state);
  showAlerts();
  keepAwake(running && !resumable);
  link.mode = clockMode();
}

function clockMode() {
  const { activity, scene, paused, fast_forward } = state;
  if (!isRunning() || paused || halted || scene.step === "ask") return "idle";
  if (!fast_forward) return "frames";
  // Rest at full speed would be over before anyone could point, and then fill the disk.
  return activity === "spelling" && scene.attended === null && scene.step !== "feedback" ? "slow" : "fast";
}

/** Nobody touches the mouse in a run, so the screen saver would end it. */
function keepAwake(on) {
  if (on) {
    wakeLock ??= navigator.wakeLock?.request("screen").catch(() => null);
  } else {
    wakeLock?.then((lock) => lock?.release());
    wakeLock = null;
  }
}

/** The stimuli stop at once, even if the session is slow to answer. */
function pause(cause) {
  if (!isRunning() || state.resumable || halted) return;
  halted = true;
  link.mode = "idle";
  link.send("pause", { cause });
}

/** Send a command that makes stimuli flash, once the warning is accepted and the sounds are in. */
async function flash(type, fields) {
  if (!state.acknowledged) {
    const warning = $("#warning");
    warning.returnValue = "";
    warning.showModal();
    await new Promise((resolve) => (warning.onclose = resolve));
    if (!warning.returnValue) return;
    command("acknowledge");
  }
  try {
    if (state.design.groups && state.options.sounds) await voice.load(state.design.symbols);
  } catch (error) {
    return refuse(`A file of --sounds cannot be played (${error.message}). Save them as WAV.`);
  }
  command(type, fields);
}

function onSubmit(form, handle) {
  $(form).onsubmit = (event) => {
    event.preventDefault();
    handle(forms.valuesOf(event.target));
  };
}

async function copy() {
  try {
    await navigator.clipboard.writeText(state.plain_text);
    $("#copy").textContent = "Copied";
    setTimeout(() => ($("#copy").textContent = "Copy"), 1500);
  } catch {
    refuse("The browser does not let this page copy. Select the text, or download it.");
  }
}

function onKey(event) {
  if (event.key === "Escape") return pause("user");
  if (event.target.matches("input:not([type=checkbox])") || $("dialog[open]")) return;
  if (event.key === " " && isRunning() && !$("#resume").hidden) {
    event.preventDefault();
    flash("resume");
  }
  if (state.step !== "spell") return;
  // Among questions, the key is meant for the question. Only the button deletes an answer.
  if (event.key === "Backspace") command(state.design.asks ? "withdraw" : "backspace");
  if (event.key === "z" && (event.ctrlKey || event.metaKey)) command("undo");
}

const go = (step) => command("go", { step });

// Not a `command`: a field is left by pressing elsewhere, and a refusal that went then would move
// the button from under that click.
forms.watch((settings) => link.send("set", settings));
onSubmit("#calibration", (values) =>
  flash("calibrate", { text: values.calibration_text, repetitions: values.calibration_repetitions }));
onSubmit("#spelling", (values) => flash("spell", values));
onSubmit("#asking", (values) => {
  command("ask", values);
  $("#asking").reset();
});
for (const type of ["stop", "train", "speak", "backspace", "undo", "clear"]) $(`#${type}`).onclick = () => command(type);
for (const type of ["measure", "resume"]) $(`#${type}`).onclick = () => flash(type);
for (const button of document.querySelectorAll("nav button")) button.onclick = () => go(button.dataset.step);
$("#checked").onclick = () => go(state.ready ? "spell" : "calibrate");
$("#more").onclick = () => go("calibrate");
$("#to-spelling").onclick = () => go("spell");
$("#pause").onclick = () => pause("user");
$("#copy").onclick = copy;
$("#download").onclick = () => Object.assign(document.createElement("a"), { href: "text", download: "" }).click();
$("#paradigm").onchange = ({ target }) => command("choose", { paradigm: target.value });
$("#fast").onchange = ({ target }) => command("fast_forward", { on: target.checked });
$("#calibration").oninput = () => panels.showEstimate(state);
$("#asking").oninput = () => panels.showPrompt(state);
$("#show-history").onclick = () => $("#history").showModal();
$("#reload").onclick = () => location.reload();
$("#fullscreen").onclick = () =>
  document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();
document.onvisibilitychange = () => document.hidden && pause("hidden");
// In full screen the browser keeps Esc for itself.
document.onfullscreenchange = () => !document.fullscreenElement && pause("user");
document.onkeydown = onKey;
window.onresize = () => {
  if (display) render();
  panels.scrollText();
};
