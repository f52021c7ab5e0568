// The connection to the session, and the page's side of their common time.

const REPORT = 0.1; // seconds between reports while nothing else happens
const IDLE = 250; // milliseconds between them outside runs
const LEAP = 60; // frames that fast-forwarding skips at once
const PERIOD = 1 / 60;

export class Link {
  #socket = new WebSocket(`ws://${location.host}/session`);
  #unanswered = 0;
  #skew = 0; // how far fast-forwarding has put the page's clock ahead
  #reported = null;
  #mode = "idle";
  #request = null;
  #allowance = 0; // frames that the slow mode may still skip

  /** `handlers` has a function for each type of message, and `closed`. */
  constructor(presenter, handlers) {
    this.presenter = presenter;
    const own = {
      ping: ({ id }) => this.#post({ type: "pong", id, time: this.#now() }),
      done: () => {
        this.#unanswered -= 1;
        this.#leap();
      },
    };
    this.#socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      (own[message.type] ?? handlers[message.type])(message);
    };
    this.#socket.onopen = () => this.#tick(this.#now());
    this.#socket.onclose = (event) => {
      this.mode = "idle";
      handlers.closed(event.reason);
    };
    setInterval(() => {
      if (this.#mode === "idle" && !this.#unanswered) this.#tick(this.#now());
      this.#allowance = LEAP;
      this.#leap();
    }, IDLE);
  }

  /** Ask something of the session. It answers each such message with "done". */
  send(type, fields = {}) {
    if (this.#post({ type, ...fields })) this.#unanswered += 1;
  }

  /**
   * "idle"; "frames", to follow the screen; "fast", to run simulated time at full speed and draw
   * nothing; or "slow", which draws nothing either, but takes only a leap now and then.
   */
  set mode(mode) {
    if (mode === this.#mode) return;
    this.#mode = mode;
    cancelAnimationFrame(this.#request);
    if (mode === "idle") this.presenter.abort();
    if (mode === "frames") this.#request = requestAnimationFrame(this.#frame);
    this.#leap();
  }

  #now(milliseconds = performance.now()) {
    return milliseconds / 1000 + this.#skew;
  }

  #post(message) {
    const open = this.#socket.readyState === WebSocket.OPEN;
    if (open) this.#socket.send(JSON.stringify(message));
    return open;
  }

  #tick(time) {
    this.#reported = time;
    this.send("tick", { time, ...this.presenter.report() });
  }

  #frame = (milliseconds) => {
    this.#request = requestAnimationFrame(this.#frame);
    const time = this.#now(milliseconds);
    this.presenter.frame(time);
    if (this.presenter.hasNews || time - this.#reported > REPORT) this.#tick(time);
  };

  // Each leap waits for the answer to the last, so the outcome is the same on any computer.
  #leap() {
    const mayLeap = this.#mode === "fast" || (this.#mode === "slow" && this.#allowance > 0);
    if (!mayLeap || this.#unanswered) return;
    let time = this.#reported;
    for (let frame = 1; frame <= LEAP && !this.presenter.awaitsChoice; frame++) {
      time = this.#reported + frame * PERIOD;
      this.presenter.skip(time, PERIOD);
      this.#allowance -= 1;
    }
    this.presenter.draw(null, 0, false);
    this.#skew += time - this.#now();
    this.#tick(time);
  }
}
