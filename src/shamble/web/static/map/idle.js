// For an exhibit: when nobody has touched it for a while, it plays until somebody does.

const PATIENCE = 45_000;
const BETWEEN_RUNS = 4000;
const TOUCHES = ["pointerdown", "keydown", "wheel"];

export class Idler {
  #timer;
  #isPlaying = false;

  constructor(box, { isBusy, playOne, stop }) {
    this.box = box;
    this.isBusy = isBusy;
    this.playOne = playOne;
    box.addEventListener("change", () => this.wait(0));
    const wake = () => {
      if (this.#isPlaying) stop();
      this.#isPlaying = false;
      this.wait();
    };
    for (const kind of TOUCHES) addEventListener(kind, wake, { capture: true, passive: true });
  }

  wait(delay = PATIENCE) {
    clearTimeout(this.#timer);
    if (this.box.checked) this.#timer = setTimeout(() => this.#play(), delay);
  }

  async #play() {
    if (this.isBusy()) return this.wait();
    this.#isPlaying = true;
    await this.playOne();
    if (this.#isPlaying) this.wait(BETWEEN_RUNS);
  }
}
