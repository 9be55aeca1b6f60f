// The model's text, with numbered lines and the line of a mistake marked.

import { byId, element, say } from "./dom.js";

const PAUSE_MS = 350;

export class Editor {
  #box = byId("text");
  #wrong = null;

  /** `edited` is called once the typing pauses. */
  constructor(text, edited) {
    let timer;
    this.#box.value = text;
    this.#box.oninput = () => {
      this.#number();
      clearTimeout(timer);
      timer = setTimeout(edited, PAUSE_MS);
    };
    this.#box.onscroll = () => (byId("lines").style.top = `${-this.#box.scrollTop}px`);
    this.#number();
  }

  get text() {
    return this.#box.value;
  }

  mark({ error, line }) {
    this.#wrong = line;
    this.#box.setAttribute("aria-invalid", Boolean(error));
    byId("editor-tab").classList.toggle("broken", Boolean(error));
    say("mistake", error);
    this.#number();
  }

  #number() {
    byId("lines").replaceChildren(
      ...this.text.split("\n").map((_, i) => element("div", i + 1 === this.#wrong ? { class: "wrong" } : {}, i + 1)),
    );
  }
}
