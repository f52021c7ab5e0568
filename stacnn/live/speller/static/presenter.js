// Puts stimuli on frames, and notes when each was really drawn. Times are seconds.

const PATCH = 0.04; // how long the photodiode's patch is lit: it must be dark again before the next
const MEMORY = 121; // frame intervals from which the refresh rate is taken

export class Presenter {
  period = 1 / 60;
  #intervals = [];
  #lastFrame = null;
  #run = null;
  #report = Presenter.#blank();

  /** `draw(stimulus, progress, patchLit)` makes a frame; `begin(stimulus)` starts its sound. */
  constructor(draw, begin) {
    Object.assign(this, { draw, begin });
  }

  static #blank() {
    return { shown: [], ended: null, frames: 0, dropped: 0 };
  }

  /** Show `count` stimuli, each at its `onset` and for `duration`. Some may follow by `extend`. */
  present({ id, stimuli, duration, count = stimuli.length }) {
    this.#run = { id, stimuli, duration, count, next: 0, origin: null, current: null, unconfirmed: null };
  }

  extend({ id, stimulus }) {
    if (this.#run?.id === id) this.#run.stimuli.push(stimulus);
  }

  /** Begin no further stimulus; the one that is on runs its course. */
  halt() {
    if (this.#run) this.#run.count = this.#run.next;
  }

  /** Whether the session chooses the next stimulus once it hears of the last. */
  get awaitsChoice() {
    return this.hasNews && this.#run !== null && this.#run.stimuli.length < this.#run.count;
  }

  /** Clear the screen at once, and forget the last frame, for there may be none for long. */
  abort() {
    this.#run = this.#lastFrame = null;
    this.draw(null, 0, false);
  }

  get hasNews() {
    return this.#report.shown.length > 0 || this.#report.ended !== null;
  }

  /** Hand over what has happened since the last report. */
  report() {
    const report = { ...this.#report, period: this.period };
    this.#report = Presenter.#blank();
    return report;
  }

  /** A frame of the screen, which is counted. */
  frame(time) {
    let dropped = 0;
    if (this.#lastFrame !== null && time > this.#lastFrame) {
      const interval = time - this.#lastFrame;
      this.#intervals = [...this.#intervals.slice(1 - MEMORY), interval];
      this.period = this.#intervals.toSorted((a, b) => a - b)[this.#intervals.length >> 1];
      dropped = Math.max(Math.round(interval / this.period) - 1, 0);
    }
    this.#lastFrame = time;
    if (this.#run) {
      this.#report.frames += 1 + dropped;
      this.#report.dropped += dropped;
    }
    this.#advance(time, this.period, dropped);
  }

  /** A frame of simulated time, which never reaches the screen. */
  skip(time, period) {
    this.#lastFrame = null;
    this.#advance(time, period, 0);
  }

  #advance(time, period, dropped) {
    const run = this.#run;
    if (!run) return;
    // What one callback draws is on the screen when the next frame begins.
    if (run.unconfirmed !== null) {
      this.#report.shown.push({ id: run.id, index: run.unconfirmed, time, dropped });
      run.unconfirmed = null;
    }
    // Not half a frame: 175 ms are 10.5 frames at 60 Hz, and noise would decide each time.
    const reach = time + 0.45 * period;
    if (run.current && reach >= run.current.time + run.duration) run.current = null;
    const stimulus = run.next < run.count && run.stimuli[run.next];
    if (stimulus && reach >= (run.origin ??= time - stimulus.onset) + stimulus.onset) {
      // After a stall the rest comes later. Catching up would crowd the stimuli.
      if (time - run.origin - stimulus.onset > period) run.origin = time - stimulus.onset;
      run.current = { stimulus, time };
      run.unconfirmed = run.next++;
      this.begin(stimulus);
    }
    const age = run.current ? time - run.current.time : Infinity;
    const progress = Math.min(age / Math.max(run.duration - period, period), 1);
    this.draw(run.current?.stimulus ?? null, progress, age < PATCH);
    if (!run.current && run.next >= run.count) {
      this.#report.ended = run.id;
      this.#run = null;
    }
  }
}
