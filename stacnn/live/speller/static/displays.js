// How each paradigm looks. A display has `stage(scene)`, for what stands between stimuli, and
// `draw(stimulus, progress)`, for one frame; `stimulus` is null where none is on.

import { glyph, svg } from "./dom.js";

const label = (x, y, size, text, attributes = {}) =>
  svg("text", { x, y, "font-size": size, ...attributes }, text);

const box = (x, y, width, height, attributes = {}) =>
  svg("rect", { x: x - width / 2, y: y - height / 2, width, height, ...attributes });

function cross(x, y, size, kind = "", turned = false) {
  return svg("path", {
    class: `cross ${kind}`,
    d: `M${-size / 2} 0h${size}M0 ${-size / 2}v${size}`,
    "stroke-width": size / 5,
    transform: `translate(${x} ${y}) rotate(${turned ? 45 : 0})`,
  });
}

/** The size at which a text fits a width; bold capitals are about 0.75 of their size wide. */
const fitting = (text, width, size) => Math.min(size, width / (text === text.toLowerCase() ? 0.62 : 0.75) / text.length);

function key(symbol, x, y, width, height, size) {
  const cell = box(x, y, width, height, { class: "cell", rx: Math.min(width, height) / 7 });
  const text = glyph(symbol);
  if (text.length > 1) size = fitting(text, 0.86 * width, text === symbol ? size : size / 2); // commands are smaller
  return svg("g", { "data-symbol": symbol }, cell, label(x, y, size, text));
}

class Display {
  /** `perDegree` is the number of drawing units in a degree of visual angle, if a paper fixes it. */
  constructor(design, width, height, perDegree = null) {
    Object.assign(this, { design, width, height, perDegree });
    const viewBox = `${-width / 2} ${-height / 2} ${width} ${height}`;
    this.root = svg("svg", { viewBox, class: design.name });
  }

  stage(scene) {
    for (const element of this.root.querySelectorAll("[data-symbol]")) {
      const { symbol } = element.dataset;
      element.classList.toggle("cued", scene.step === "cue" && symbol === scene.target);
      element.classList.toggle("chosen", symbol === scene.choice);
      element.classList.toggle("attended", symbol === scene.attended);
      element.classList.toggle("off", Boolean(scene.quiet) && !scene.quiet.keys.includes(symbol));
      element.classList.toggle("waking", symbol === scene.quiet?.wake && symbol !== scene.choice);
    }
  }

  /** Light those of `this.lights`, one for each symbol, that the stimulus includes. */
  draw(stimulus) {
    const members = stimulus ? this.design.members[stimulus.code] : [];
    this.lights.forEach((light, index) => light.classList.toggle("lit", members.includes(index)));
  }
}

/** Show the symbol to attend, or the one that was chosen, in one text element. */
function announce(element, scene, cueing) {
  element.textContent = glyph(scene.choice ?? (cueing ? scene.target : null) ?? "");
  element.setAttribute("class", scene.choice ? "feedback" : "cue");
}

class Matrix extends Display {
  static SLOT = 280;

  constructor(design) {
    const { symbols, columns } = design;
    const rows = Math.ceil(symbols.length / columns);
    const longest = design.words ? Math.max(...symbols.map((symbol) => symbol.length)) : 1;
    const pitch = Math.max(120, 40 * longest + 30);
    const extra = design.slots.length ? Matrix.SLOT - pitch : 0; // completions fill the last column
    super(design, columns * pitch + extra + 40, rows * 100 + 40);
    this.lights = symbols.map((symbol, index) => {
      const wider = design.slots.includes(symbol) ? extra : 0;
      const x = ((index % columns) - (columns - 1) / 2) * pitch + (wider - extra) / 2;
      const y = (Math.floor(index / columns) - (rows - 1) / 2) * 100;
      return key(symbol, x, y, pitch + wider - 16, 88, 54);
    });
    this.root.append(...this.lights);
  }

  stage(scene) {
    super.stage(scene);
    // The key that pauses is also the one that wakes.
    const pause = this.root.querySelector('[data-symbol="<pause>"] text');
    if (pause) pause.textContent = scene.quiet ? "wake" : glyph("<pause>");
    for (const slot of this.design.slots) {
      const text = this.lights[this.design.symbols.indexOf(slot)].querySelector("text");
      text.textContent = glyph(slot, scene.completions);
      text.setAttribute("font-size", fitting(text.textContent, Matrix.SLOT - 26, 40));
    }
  }
}

class Rsvp extends Display {
  static COLOURS = ["#ffffff", "#ff9d8a", "#7cc4ff", "#8fe3a0", "#ffe07a"];

  constructor(design) {
    super(design, 1200, 760);
    const { symbols } = design;
    this.lights = symbols.map((symbol, index) => {
      const light = label(0, 0, 190, glyph(symbol), { class: "stimulus" });
      light.style.fill = Rsvp.COLOURS[index % Rsvp.COLOURS.length];
      return light;
    });
    const pitch = Math.min(60, 1160 / symbols.length);
    const keys = symbols.map((symbol, index) =>
      key(symbol, (index - (symbols.length - 1) / 2) * pitch, 340, pitch - 3, 48, pitch * 0.62));
    this.centre = label(0, 0, 190, "");
    this.fixation = cross(0, 0, 30);
    this.root.append(...this.lights, this.centre, this.fixation, svg("g", { class: "alphabet" }, ...keys));
  }

  stage(scene) {
    super.stage(scene);
    announce(this.centre, scene, scene.step === "cue");
    this.fixation.classList.toggle("off", scene.step === "stimuli" || this.centre.textContent !== "");
  }
}

// Chen et al. (2022), in the pixels of their 17-inch screen of 1440 x 900, seen from 50 cm.
class TwoStage extends Display {
  static PLACES = [[-1, -1], [0, -1], [1, -1], [-1, 0], [1, 0], [-1, 1], [0, 1], [1, 1]];

  constructor(design) {
    super(design, 1200, 900, 34.3);
    this.groups = design.groups.map((symbols, index) => {
      const [x, y] = [TwoStage.PLACES[index][0] * 440, TwoStage.PLACES[index][1] * 300];
      const keys = symbols.map((symbol, place) => key(symbol, x + (place - 2) * 52, y, 48, 64, 42));
      return this.area(x, y, 280, 280, 80, symbols[0], keys);
    });
    this.centre = label(0, 0, 130, "");
    this.first = svg("g", {}, ...this.groups.map((area) => area.element), this.centre);
    this.second = svg("g");
    this.root.append(this.first, this.second);
    this.areas = this.groups;
  }

  area(x, y, width, height, barHeight, symbol, keys) {
    const bar = box(x - width / 2 + 5, y, 10, barHeight, { class: "bar stimulus" });
    const element = svg("g", {}, box(x, y, width, height, { class: "box" }), ...keys, bar);
    return { element, bar, travel: width - 10, member: this.design.symbols.indexOf(symbol) };
  }

  stage(scene) {
    const group = scene.step === "group" ? undefined : this.design.groups[scene.group];
    this.areas = group?.map((symbol, place) => {
      const x = (place - 2) * 230;
      return this.area(x, 0, 170, 250, 100, symbol, [key(symbol, x, 0, 150, 230, 96)]);
    }) ?? this.groups;
    this.second.replaceChildren(...(group ? this.areas.map((area) => area.element) : []));
    this.first.classList.toggle("off", Boolean(group));
    this.groups.forEach((area, index) => area.element.classList.toggle("chosen", index === scene.group));
    announce(this.centre, scene, scene.step === "cue");
    super.stage(scene);
  }

  draw(stimulus, progress) {
    const members = stimulus ? this.design.members[stimulus.code] : [];
    for (const { bar, travel, member } of this.areas) {
      const moves = members.includes(member);
      bar.classList.toggle("lit", moves);
      if (moves) bar.setAttribute("transform", `translate(${progress * travel} 0)`);
    }
  }
}

// Reichert et al. (2017), in hundredths of a degree: numbered spheres, clockwise around a cross.
class Covert extends Display {
  constructor(design) {
    super(design, 1120, 1120, 100);
    const shine = svg("radialGradient", { id: "shine", cx: 0.35, cy: 0.3, r: 0.8 },
      svg("stop", { offset: 0, "stop-color": "#fff", "stop-opacity": 0.55 }),
      svg("stop", { offset: 0.5, "stop-color": "#fff", "stop-opacity": 0 }),
      svg("stop", { offset: 1, "stop-color": "#000", "stop-opacity": 0.5 }));
    this.root.append(shine, cross(0, 0, 40));
    this.lights = design.symbols.map((symbol, index, { length }) => {
      const angle = (2 * Math.PI * (index + 1)) / length;
      const [cx, cy] = [415 * Math.sin(angle), -415 * Math.cos(angle)];
      const disk = svg("circle", { cx, cy, r: 82, fill: "#fff", class: "stimulus" });
      this.root.append(svg("g", { "data-symbol": symbol },
        disk,
        svg("circle", { cx, cy, r: 54, fill: `hsl(${index * 150} 62% 60%)` }),
        svg("circle", { cx, cy, r: 54, fill: "url(#shine)" }),
        svg("circle", { cx, cy, r: 76, class: "cell" }),
        label(cx, cy, 46, symbol)));
      return disk;
    });
  }
}

// Reichert et al. (2020), in hundredths of a degree: a green + means yes and a red x no.
class YesNo extends Display {
  constructor(design) {
    super(design, 2440, 1300, 100);
    const [yes, no] = design.symbols;
    this.centre = label(0, -380, 150, "");
    this.sides = svg("g");
    const answers = [key(yes, -170, 520, 280, 120, 60), key(no, 170, 520, 280, 120, 60)];
    this.root.append(cross(0, -24, 34, "green"), cross(0, 24, 34, "red", true), this.centre,
      this.sides, svg("g", { class: "answers" }, ...answers));
  }

  stage(scene) {
    super.stage(scene);
    announce(this.centre, scene, scene.step === "cue");
    const [size, away] = [100 * (scene.size ?? 0.9), 100 * (scene.eccentricity ?? 7)];
    const radius = size / 2 + 50;
    const dots = [-away, away].flatMap((x) => Array.from({ length: 8 }, (_, index) => {
      const angle = (index * Math.PI) / 4;
      return svg("circle", { cx: x + radius * Math.cos(angle), cy: radius * Math.sin(angle), r: 7, fill: "#888" });
    }));
    // A symbol's light is the display that has this symbol's cross on the left.
    this.lights = [-away, away].map((x) =>
      svg("g", { class: "stimulus" }, cross(x, 0, size, "green"), cross(-x, 0, size, "red", true)));
    this.sides.replaceChildren(...dots, ...this.lights);
  }
}

const DISPLAYS = { matrix: Matrix, rsvp: Rsvp, two_stage: TwoStage, covert: Covert, n2pc: YesNo };

export const makeDisplay = (design) => new DISPLAYS[design.name](design);
