// Which symbol the mouse asks the simulated participant to attend to.

const DWELL = 400; // milliseconds; a pointer that only passes over a symbol does not mean it

export class Pointer {
  #place = [-1, -1];
  #over = null;
  #timer = null;

  /** `point(symbol)` is called after a click or a dwell, and with null when the pointer leaves. */
  constructor(point) {
    this.point = point;
    document.addEventListener("pointermove", (event) => this.#move(event));
    document.addEventListener("pointerdown", (event) => {
      this.#move(event);
      clearTimeout(this.#timer);
      if (this.#over) point(this.#over);
    });
    document.documentElement.addEventListener("pointerleave", (event) => {
      if (event.pointerType !== "touch") this.#enter(null);
    });
  }

  /** Overlook the symbol that has come to lie under the pointer, as when a dialog has closed. */
  settle() {
    clearTimeout(this.#timer);
    this.#over = Pointer.#symbolOf(document.elementFromPoint(...this.#place));
  }

  static #symbolOf(element) {
    return element?.closest?.("#stage [data-symbol]")?.dataset.symbol ?? null;
  }

  #move({ clientX, clientY, target }) {
    this.#place = [clientX, clientY];
    this.#enter(Pointer.#symbolOf(target));
  }

  #enter(symbol) {
    if (symbol === this.#over) return;
    clearTimeout(this.#timer);
    if (this.#over) this.point(null);
    this.#over = symbol;
    if (symbol) this.#timer = setTimeout(() => this.point(symbol), DWELL);
  }
}
