// The page shows the session's state and passes on what the user does. It decides nothing.

import { Channels } from "./channels.js";
import { makeDisplay } from "./displays.js";
import { $, html } from "./dom.js";
import { Link } from "./link.js";
import * as panels from "./panels.js";
import { Presenter } from "./presenter.js";
import { Voice } from "./voice.js";

const VIEWS = { calibration: "calibrate", delay: "calibrate", training: "train", spelling: "spell" };
const RUNS = ["calibration", "spelling", "delay"];
const BARS = 106; // pixels that the text and the prompt take from the stage

const state = {};
const voice = new Voice();
let view = "signal";
let display, channels;
let wakeLock = null;
let pointed = null;
let halted = false; // by the page itself, before the session knows

const isRunning = () => RUNS.includes(state.activity);
const isFast = () => state.simulated && $("#fast").checked;

const presenter = new Presenter(
  (stimulus, progress, patchLit) => {
    display?.draw(stimulus?.code === undefined ? null : stimulus, progress);
    $("#patch").classList.toggle("lit", patchLit);
  },
  (stimulus) => stimulus.spoken && !isFast() && voice.say(stimulus.spoken),
);

const link = new Link(presenter, {
  state: ({ changes }) => update(changes),
  present: (message) => !halted && presenter.present(message),
  halt: () => presenter.halt(),
  signal: ({ readings }) => channels.update(readings),
  refused: ({ reason }) => ($("#error").textContent = reason),
  closed: (reason) => {
    $("#offline-reason").textContent = reason || "stacnn speller has ended. What it recorded is saved.";
    $("#offline").showModal();
  },
});

function command(type, fields) {
  $("#error").textContent = "";
  link.send(type, fields);
}

function update(changes) {
  const before = { ...state };
  Object.assign(state, changes);
  if ("timing" in changes) panels.showTiming(state);
  if ("ranking" in changes || "pace" in changes) panels.showEvidence(state);
  // Only these change while stimuli are on, when other work could cost a frame.
  if (Object.keys(changes).every((key) => ["timing", "ranking", "pace"].includes(key))) return;
  if (changes.design) takeUpDesign();
  if (changes.channels) {
    channels = new Channels(state.channels, state.excluded, (names) => command("exclude", { names }));
  }
  if (changes.design || changes.scene) display.stage(state.scene);
  if (changes.scene?.choice && isFast()) point(null); // or it would be typed over and over
  if (changes.activity || changes.design) {
    const measured = before.activity === "delay" ? "signal" : null;
    setView(VIEWS[state.activity] ?? measured ?? (changes.design ? "signal" : view));
  }
  if (state.paused || !isRunning()) halted = false;
  if (document.hidden) pause("hidden");
  render();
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
  const option = ([value, title]) => html("option", { value }, title);
  $("#paradigm").replaceChildren(...options.paradigms.map(option));
  $("#paradigm").value = design.name;
  for (const element of document.querySelectorAll(".instruction")) element.textContent = design.instruction;

  const [calibration, spelling] = [$("#calibration").elements, $("#spelling").elements];
  calibration.text.value = design.calibration;
  calibration.repetitions.value = design.repetitions;
  spelling.text.value = options.text;
  spelling.repetitions.value = design.most_repetitions;
  spelling.threshold.value = options.threshold;
  spelling.adapt.checked = options.adapt;
  const names = new Intl.DisplayNames("en", { type: "language" });
  const title = (code) => (/^[a-z]{2,3}$/.test(code) ? names.of(code) : code);
  const languages = options.languages.map((code) => [code, title(code)]).sort((a, b) => a[1].localeCompare(b[1]));
  spelling.language.replaceChildren(...[["", "None"], ...languages].map(option));
  spelling.language.value = design.words ? "" : options.language ?? "";
  $("#language").hidden = design.words;
  $("#patch").hidden = !options.patch;
  $("#photodiode").hidden = !options.photodiode;
  panels.showEstimate(state);
}

function setView(name) {
  view = document.body.dataset.view = name;
  link.send("watch", { on: view === "signal" });
}

function remarks() {
  const found = [];
  if (state.design.groups && !state.options.sounds && !voice.installed) {
    found.push("This browser has no voice of its own, so the second stage is silent. The option --sounds takes recordings.");
  }
  if (display.pixels && (display.pixels[0] > innerWidth || display.pixels[1] > innerHeight - BARS)) {
    found.push("At its true visual angles the display is larger than this window. Use the full screen, or sit closer.");
  }
  return found;
}

function render() {
  const { activity, paused, scene, simulated } = state;
  const running = isRunning();
  document.body.classList.toggle("simulated", simulated);
  document.body.classList.toggle("running", running);
  document.body.classList.toggle("focus", running && !simulated && !paused);
  Object.assign(document.body.dataset, { activity, step: scene.step });
  for (const button of document.querySelectorAll("nav button")) {
    button.setAttribute("aria-current", button.dataset.step === view ? "step" : "false");
    button.disabled = activity !== "idle" || (button.dataset.step === "spell" && !state.ready);
  }
  $("#source").textContent = state.source;
  $("#paradigm").disabled = activity !== "idle" || state.options.paradigms.length < 2;
  $("#running").hidden = !running;
  $("#pause").disabled = Boolean(paused);
  $("#veil").hidden = !paused;
  $("#pause-reason").textContent = paused ?? "";
  $("#backspace").disabled = $("#clear").disabled = !state.typed.length;
  const asking = scene.step === "ask" && !paused;
  if ($("#asking").hidden === asking) {
    $("#asking").hidden = !asking;
    if (asking) $("#asking").elements.question.focus();
  }
  panels.showText(state, view);
  panels.showPrompt(state, isFast());
  panels.showTraining(state);
  panels.showStatus(state, remarks());
  const waiting = !running || paused || halted || ["point", "ask"].includes(scene.step);
  keepAwake(running && !paused);
  link.mode = waiting ? "idle" : isFast() ? "fast" : "frames";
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
  if (!isRunning() || state.paused || halted) return;
  halted = true;
  link.mode = "idle";
  link.send("pause", { cause });
}

async function mayFlash() {
  if (!state.acknowledged) {
    const warning = $("#warning");
    warning.returnValue = "";
    warning.showModal();
    await new Promise((resolve) => (warning.onclose = resolve));
    if (!warning.returnValue) return false;
    command("acknowledge");
  }
  try {
    if (state.design.groups && state.options.sounds) await voice.load(state.design.symbols);
  } catch (error) {
    $("#error").textContent = `A file of --sounds cannot be played (${error.message}). Save them as WAV.`;
    return false;
  }
  return true;
}

function point(symbol) {
  if (state.simulated && symbol !== pointed) link.send("point", { symbol: (pointed = symbol) });
}

function onSubmit(form, handle) {
  $(form).onsubmit = (event) => {
    event.preventDefault();
    handle(event.target.elements);
  };
}

function go(name) {
  $("#error").textContent = "";
  setView(name);
  render();
}

onSubmit("#calibration", async ({ text, repetitions }) => {
  if (await mayFlash()) command("calibrate", { text: text.value, repetitions: repetitions.valueAsNumber });
});
onSubmit("#spelling", async ({ text, repetitions, threshold, language, adapt }) => {
  if (!(await mayFlash())) return;
  command("spell", {
    text: text.value,
    repetitions: repetitions.valueAsNumber,
    threshold: threshold.valueAsNumber,
    language: language.value || null,
    adapt: adapt.checked,
  });
});
onSubmit("#asking", ({ question }) => {
  command("ask", { question: question.value });
  question.value = "";
});
for (const type of ["stop", "backspace", "clear", "train"]) $(`#${type}`).onclick = () => command(type);
for (const button of document.querySelectorAll("nav button")) button.onclick = () => go(button.dataset.step);
$("#checked").onclick = () => go(state.ready ? "spell" : "calibrate");
$("#more").onclick = () => go("calibrate");
$("#to-spelling").onclick = () => go("spell");
$("#measure").onclick = async () => (await mayFlash()) && command("measure");
$("#resume").onclick = async () => (await mayFlash()) && command("resume");
$("#pause").onclick = () => pause("user");
$("#paradigm").onchange = ({ target }) => command("choose", { paradigm: target.value });
$("#calibration").oninput = () => panels.showEstimate(state);
$("#asking").oninput = () => panels.showPrompt(state, isFast());
$("#fast").onchange = render;
$("#reload").onclick = () => location.reload();
$("#fullscreen").onclick = () =>
  document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();
$("#stage").onpointermove = $("#stage").onpointerdown = ({ target }) =>
  point(target.closest("[data-symbol]")?.dataset.symbol ?? null);
$("#stage").onpointerleave = () => point(null);
document.onvisibilitychange = () => document.hidden && pause("hidden");
// In full screen the browser keeps Esc for itself.
document.onfullscreenchange = () => !document.fullscreenElement && pause("user");
window.onresize = () => display && render();
document.onkeydown = (event) => {
  if (event.key === "Escape") pause("user");
  const typing = event.target.matches("input:not([type=checkbox])");
  if (event.key === "Backspace" && view === "spell" && !typing) command("backspace");
};
