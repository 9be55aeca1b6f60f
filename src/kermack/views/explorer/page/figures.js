// The headline figures, the table of totals, the warnings and the list of pinned scenarios.

import { PIN_DASHES } from "./chart.js";
import { byId, dateAt, element, format } from "./dom.js";

const spread = (figure) => (figure?.range ? `${format(figure.range[0], 3)} to ${format(figure.range[1], 3)}` : "");
const find = (run, label) => run?.figures.find((figure) => figure.label === label);

export function showFigures(run, pins, { time_unit: timeUnit, calendar }) {
  const compartment = byId("peak-of").value;
  const flow = byId("total-of").value;
  byId("total-figure").hidden = !flow;
  for (const [id, label, unit] of [
    ["peak", `peak(${compartment})`, ""],
    ["peak-time", `peak_time(${compartment})`, `${timeUnit} `],
    ["total", `total(${flow})`, ""],
  ]) {
    const figure = find(run, label);
    const pinned = pins.map((pin) => format(find(pin.run, label)?.value)).join(" · ");
    const [value, date] = [figure ? unit + format(figure.value) : "–", unit && dateAt(calendar, figure?.value)];
    byId(id).textContent = date || value;
    const aside = pinned ? `pinned: ${pinned}` : figure?.range && `95% in ${spread(figure)}`;
    byId(`${id}-note`).textContent = [date && value, run.runs > 1 && "mean", aside].filter(Boolean).join("; ");
  }

  const cells = (figure) => [element("td", {}, format(figure?.value)), element("td", { class: "note" }, spread(figure))];
  const heading = (text) => element("th", { scope: "col" }, text);
  const columns = [pins.length ? "Now" : "Value", ...pins.map((_, i) => `Pin ${i + 1}`)];
  const runs = [run, ...pins.map((pin) => pin.run)];
  byId("totals").replaceChildren(
    element("tr", {}, heading("Measure"), ...columns.flatMap((name) => [heading(name), element("td", { class: "note" })])),
    ...run.figures.map(({ label }) =>
      element("tr", {}, element("th", { scope: "row" }, label), ...runs.flatMap((each) => cells(find(each, label)))),
    ),
  );
  byId("totals-note").textContent = run.runs > 1 ? `Means of ${format(run.runs)} runs, each with the range that holds 95% of them.` : "";
}

export function showAnalysis({ r0, note }) {
  byId("r0").textContent = r0 ?? "–";
  byId("r0-note").textContent = note ?? "";
}

export function showWarnings(warnings) {
  byId("warnings").hidden = !warnings.length;
  byId("warnings").querySelector("ul").replaceChildren(...[...new Set(warnings)].map((text) => element("li", {}, text)));
}

export function showPins(pins, text, remove) {
  byId("pin").disabled = pins.length === PIN_DASHES.length;
  byId("pins").replaceChildren(
    ...pins.map((pin, i) => {
      const button = element("button", { type: "button", class: "quiet", "aria-label": `Remove pin ${i + 1}` }, "remove");
      button.onclick = () => remove(i);
      const label = element("span", {}, pin.label, pin.scenario.text === text ? "" : ", from an earlier model text");
      return element("li", {}, dashes(PIN_DASHES[i]), element("strong", {}, `Pin ${i + 1}`), label, button);
    }),
  );
}

function dashes(pattern) {
  const [picture, line] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  Object.assign(picture.style, { width: "34px", height: "4px" });
  Object.assign(line.style, { stroke: "currentColor", strokeWidth: 2, strokeDasharray: pattern.join(" ") });
  line.setAttribute("d", "M0 2H34");
  picture.append(line);
  return picture;
}
