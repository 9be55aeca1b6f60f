// The page's state and what changes it. The server keeps none: each question carries the whole scenario.

import { Chart } from "./chart.js";
import { Controls } from "./controls.js";
import { byId, download, element, fillMenu, format, say } from "./dom.js";
import { Editor } from "./editor.js";
import { showAnalysis, showFigures, showPins, showWarnings } from "./figures.js";
import { ask, coalesced } from "./server.js";

const OPTIONS = ["method", "until", "dt", "runs", "seed"];

let text = null; // the last text that made a model
let outline = null; // that model's controls and series
let drawn = null; // the scenario on the plot, and its run
let analysisWarnings = [];
let diagramOf = null;
const chosen = new Map(); // the curves that the user has shown or hidden
const pins = [];

const isShown = (series) => chosen.get(`${series.kind} ${series.name}`) ?? series.shown;
const method = () => start.methods.find(({ name }) => name === byId("method").value);
const isStochastic = () => method().stochastic || outline?.chance;
const hasSteps = () => method().dt !== null;

function scenario() {
  const number = (id) => (byId(id).value === "" ? null : byId(id).valueAsNumber);
  return {
    text,
    values: Object.fromEntries(controls.values),
    off: [...controls.off],
    method: byId("method").value,
    until: number("until"),
    dt: hasSteps() ? number("dt") : null,
    runs: isStochastic() ? number("runs") : null,
    // As text, because a seed may have more digits than a JavaScript number holds.
    seed: isStochastic() ? byId("seed").value : null,
  };
}

function view() {
  return {
    show: outline.series.filter(isShown).map(({ name }) => name),
    group: outline.groups[byId("group").selectedIndex - 1] ?? null,
    peak_of: byId("peak-of").value,
  };
}

const refresh = coalesced(async (superseded) => {
  if (!outline) return;
  byId("chart").ariaBusy = "true";
  const [asked, looking] = [scenario(), view()];
  const run = await ask("run", { ...asked, ...looking });
  say("problem", run.error && (drawn ? `${run.error}\nThe plot shows the last run that worked.` : run.error));
  if (!run.error) {
    drawn = { scenario: asked, run };
    for (const pin of pins.filter((each) => each.view !== JSON.stringify(looking))) {
      const again = await ask("run", { ...pin.scenario, ...looking });
      Object.assign(pin, { run: again.error ? { ...pin.run, curves: [] } : again, view: JSON.stringify(looking) });
    }
    if (!superseded()) controls.follow(run);
    await draw();
  }
  if (superseded()) return;
  byId("chart").ariaBusy = "false";
  explain();
});

// The analysis and the diagram come after the curves, so that they never hold up a slider.
const explain = coalesced(async () => {
  const asked = drawn?.scenario ?? scenario();
  const analysis = await ask("analysis", asked);
  showAnalysis(analysis);
  analysisWarnings = analysis.warnings ?? [];
  showWarnings([...(drawn?.run.warnings ?? []), ...analysisWarnings]);
  if (diagramOf === asked.text) return;
  diagramOf = asked.text;
  const diagram = await ask("diagram", { text: asked.text });
  if (!diagram.error) Object.assign(byId("diagram"), { src: diagram.address, width: diagram.width });
  byId("diagram").hidden = Boolean(diagram.error);
  say("diagram-note", diagram.error);
});

async function draw() {
  const { run } = drawn;
  showFigures(run, pins, outline);
  showWarnings([...run.warnings, ...analysisWarnings]);
  byId("key").textContent = run.key;
  await chart.draw({
    run,
    pins: pins.map((pin) => pin.run),
    data: outline.data.filter(isShown),
    log: byId("log").checked,
    timeLabel: outline.time_label,
    calendar: outline.calendar,
  });
}

function changed() {
  byId("reset").disabled = !controls.values.size && !controls.off.size;
  byId("dt").parentElement.hidden = !hasSteps();
  for (const id of ["runs", "seed"]) byId(id).parentElement.hidden = !isStochastic();
  refresh();
}

const open = coalesced(async () => {
  const typed = editor.text;
  const answer = await ask("outline", { text: typed });
  editor.mark(answer);
  if (answer.error) return;
  for (const id of OPTIONS) {
    if (answer.options[id] !== outline?.options[id]) byId(id).value = answer.options[id] ?? "";
  }
  [text, outline] = [typed, answer];
  byId("name").textContent = outline.name;
  byId("runs").max = outline.most_runs;
  document.title = `${outline.name} · kermack`;
  const named = (kind) => outline.series.filter((series) => series.kind === kind).map(({ name }) => name);
  fillMenu(byId("peak-of"), named("compartment"), outline.peak_of);
  fillMenu(byId("total-of"), named("flow"));
  fillMenu(byId("group"), ["All groups", ...outline.groups.map((group) => group.join(": "))]);
  byId("group").hidden = !outline.groups.length;
  byId("legend").replaceChildren(...[...outline.series, ...outline.data].map(legendEntry));
  controls.build(outline);
  showPins(pins, text, unpin);
  changed();
});

function legendEntry(series) {
  const swatch = element("span", { class: `swatch ${series.kind}` });
  swatch.style.setProperty("--colour", series.colour);
  const button = element("button", { type: "button", title: series.kind, "aria-pressed": isShown(series) }, swatch, series.name);
  button.onclick = () => {
    chosen.set(`${series.kind} ${series.name}`, !isShown(series));
    button.ariaPressed = isShown(series);
    refresh();
  };
  return button;
}

function pinScenario() {
  if (!drawn) return;
  const { values, off, method } = drawn.scenario;
  const changes = [
    ...Object.entries(values).map(([name, value]) => `${name} = ${format(value, 6)}`),
    ...off.map((name) => `${name} off`),
  ];
  pins.push({ ...drawn, label: `${changes.join(", ") || "as written"} (${method})`, view: null });
  showPins(pins, text, unpin);
  refresh();
}

function unpin(index) {
  pins.splice(index, 1);
  showPins(pins, text, unpin);
  refresh();
}

async function save(question, type) {
  const file = await ask(question, drawn?.scenario ?? scenario());
  if (file.error) say("problem", file.error);
  else download(file.name, file.text, type);
}

function selectTab(selected) {
  for (const tab of document.querySelectorAll("[role=tab]")) {
    tab.ariaSelected = tab === selected;
    byId(tab.getAttribute("aria-controls")).hidden = tab !== selected;
  }
  document.querySelector("main").classList.toggle("editing", selected.id === "editor-tab");
}

const start = await ask("start");
say("problem", start.error);
for (const { name, about } of start.methods ?? []) byId("method").add(new Option(`${name}: ${about}`, name));
const chart = new Chart(byId("chart"));
const controls = new Controls(changed);
const editor = new Editor(start.text ?? "", open);

for (const id of OPTIONS) byId(id).oninput = changed;
for (const id of ["group", "log", "peak-of", "total-of"]) byId(id).onchange = refresh;
for (const tab of document.querySelectorAll("[role=tab]")) tab.onclick = () => selectTab(tab);
byId("pin").onclick = pinScenario;
byId("reset").onclick = () => {
  controls.reset();
  changed();
};
byId("download-csv").onclick = () => save("csv", "text/csv");
byId("download-model").onclick = () => save("model", "application/toml");
await open();
