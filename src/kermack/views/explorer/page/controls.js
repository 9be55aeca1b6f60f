// The sliders and switches, and the changes that the user has made with them.

import { byId, dateAt, element } from "./dom.js";

// A value with more groups than this starts folded away.
const OPEN_GROUPS = 3;

const tidy = (value) => String(Number(value.toPrecision(Math.abs(value) >= 1e6 ? 12 : 6)));

export class Controls {
  values = new Map();
  off = new Set();
  #sliders = new Map();
  #outline = null;
  #changed;

  constructor(changed) {
    this.#changed = changed;
  }

  /** Show a model's controls. A change survives an edit of the text unless that edit was to its own value. */
  build(outline) {
    const before = this.#sliders;
    this.#outline = outline;
    this.#sliders = new Map();
    const sections = [
      ["Parameters", outline.parameters.map((entry) => this.#entry(entry))],
      ["Interventions", outline.interventions.map((entry) => this.#switch(entry))],
      ["Events", outline.events.map((entry) => this.#switch(entry))],
      ["Moves", outline.moves.map((entry) => this.#switch(entry))],
      ["Initial sizes", outline.sizes.map((entry) => this.#entry(entry))],
    ];
    byId("controls").replaceChildren(
      ...sections
        .filter(([, rows]) => rows.length)
        .map(([title, rows]) => element("fieldset", {}, element("legend", {}, title), ...rows)),
    );
    for (const [name, value] of this.values) {
      const now = this.#sliders.get(name);
      if (now && now.slider.value === before.get(name).slider.value) this.#show(name, value);
      else this.values.delete(name);
    }
    const switches = [...outline.interventions, ...outline.events, ...outline.moves].map(({ name }) => name);
    this.off = new Set(switches.filter((name) => this.off.has(name)));
  }

  reset() {
    this.values.clear();
    this.off.clear();
    this.build(this.#outline);
  }

  /** Move the untouched sliders whose values are worked out from others, and let times reach the run's end. */
  follow({ values, span }) {
    for (const { slider, range } of this.#sliders.values()) {
      if (slider.kind === "time") range.max = Math.max(span[1], range.valueAsNumber);
    }
    for (const [name, value] of values) {
      if (this.#sliders.has(name) && !this.values.has(name)) this.#show(name, value);
    }
  }

  #show(name, value) {
    const { row, range, box, slider } = this.#sliders.get(name);
    // A typed number may lie beyond a range that was only guessed.
    const [least, most] = slider.bounds;
    if (least === null && value < range.min) range.min = tidy(Math.floor(value / slider.step) * slider.step);
    if (most === null && value > range.max) range.max = value + Math.abs(value);
    range.value = value;
    const date = slider.dated && dateAt(this.#outline.calendar, value);
    if (date) row.firstChild.textContent = `${slider.label}: ${date}`;
    if (document.activeElement !== box) box.value = tidy(value);
    row.classList.toggle("changed", this.values.has(name));
  }

  #slider(slider) {
    const { name, label, value, low, high, step } = slider;
    const id = `control-${this.#sliders.size}`;
    const range = element("input", { id, type: "range", min: low, max: high, step, "aria-label": name });
    const box = element("input", { type: "number", step: "any", required: "", "aria-label": `${name} value` });
    const undo = element("button", { type: "button", class: "quiet", "aria-label": `Reset ${name}` }, "reset");
    const row = element("div", { class: "control" }, element("label", { for: id }, label), undo, box, range);
    Object.assign(box, { min: slider.bounds[0] ?? "", max: slider.bounds[1] ?? "" });
    if (slider.kind === "factor") row.title = "A factor on all of its values";
    const set = (number) => {
      if (Number.isNaN(number)) return;
      this.values.set(name, number);
      this.#show(name, number);
      this.#changed();
    };
    range.oninput = () => {
      box.value = tidy(range.valueAsNumber);
      set(range.valueAsNumber);
    };
    box.oninput = () => set(box.valueAsNumber);
    undo.onclick = () => {
      this.values.delete(name);
      Object.assign(range, { min: low, max: high });
      range.focus();
      this.#show(name, value);
      this.#changed();
    };
    this.#sliders.set(name, { row, range, box, slider });
    this.#show(name, value);
    return row;
  }

  #entry({ name, sliders, note }) {
    const rows = sliders.map((slider) => this.#slider(slider));
    const notes = note ? [element("p", { class: "note chance" }, `${name}: ${note}`)] : [];
    if (rows.length <= OPEN_GROUPS) return element("div", {}, ...rows, ...notes);
    return element("details", {}, element("summary", {}, `${name} (${rows.length} values)`), ...rows, ...notes);
  }

  #switch({ name, sliders, note }) {
    const toggle = element("input", { type: "checkbox", role: "switch" });
    const block = element(
      "div",
      { class: "switched" },
      element("label", { class: "switch" }, toggle, name),
      element("p", { class: "note" }, note),
      ...sliders.map((slider) => this.#slider(slider)),
    );
    toggle.checked = !this.off.has(name);
    block.classList.toggle("off", !toggle.checked);
    toggle.onchange = () => {
      if (toggle.checked) this.off.delete(name);
      else this.off.add(name);
      block.classList.toggle("off", !toggle.checked);
      this.#changed();
    };
    return block;
  }
}
