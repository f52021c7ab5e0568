// Says the text, and the characters of the two-stage speller's second stage.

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
  get #voices() {
    return window.speechSynthesis?.getVoices().filter((voice) => voice.localService) ?? [];
  }

  get installed() {
    return this.#voices.find((voice) => voice.default) ?? this.#voices[0];
  }

  /** Tell whether there is a voice to do it. Capitals would be spelled out one by one. */
  speak(text, rate = 1, language = null) {
    const voice = this.#voices.find(({ lang }) => language && lang.startsWith(language)) ?? this.installed;
    if (!voice) return false;
    const utterance = Object.assign(new SpeechSynthesisUtterance(text.toLowerCase()), { voice, rate });
    speechSynthesis.cancel();
    speechSynthesis.speak(utterance);
    return true;
  }

  say(symbol) {
    if (this.#sounds.has(symbol)) {
      const source = new AudioBufferSourceNode(this.#context, { buffer: this.#sounds.get(symbol) });
      source.connect(this.#context.destination);
      source.start();
    } else {
      this.speak(NAMES[symbol] ?? symbol, 1.5);
    }
  }
}
