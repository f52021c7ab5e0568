// Says the characters of the two-stage speller's second stage.

const NAMES = { _: "space", ".": "stop", ",": "comma", "?": "question", "<": "back" };

export class Voice {
  #context = null;
  #sounds = new Map();

  constructor() {
    window.speechSynthesis?.getVoices(); // browsers load them on the first request
  }

  /** Decode the user's recordings, one for each symbol. Audio may start only after a click. */
  async load(symbols) {
    this.#context ??= new AudioContext({ latencyHint: "interactive" });
    await this.#context.resume();
    await Promise.all(symbols.map(async (symbol, index) => {
      if (this.#sounds.has(symbol)) return;
      const bytes = await (await fetch(`sounds/${index}`)).arrayBuffer();
      this.#sounds.set(symbol, await this.#context.decodeAudioData(bytes));
    }));
  }

  /** Other voices would send the text to a server. */
  get installed() {
    const local = window.speechSynthesis?.getVoices().filter((voice) => voice.localService) ?? [];
    return local.find((voice) => voice.default) ?? local[0];
  }

  say(symbol) {
    if (this.#sounds.has(symbol)) {
      const source = new AudioBufferSourceNode(this.#context, { buffer: this.#sounds.get(symbol) });
      source.connect(this.#context.destination);
      source.start();
    } else if (this.installed) {
      const utterance = new SpeechSynthesisUtterance(NAMES[symbol] ?? symbol.toLowerCase());
      Object.assign(utterance, { voice: this.installed, rate: 1.5 });
      speechSynthesis.cancel();
      speechSynthesis.speak(utterance);
    }
  }
}
