// The plot. Its renderers are made once and only their data changes, which is what keeps a redraw quick.

import { dateAt, format } from "./dom.js";

export const PIN_DASHES = [[8, 5], [2, 4], [10, 4, 2, 4]];
const LOG_DECADES = 9;

const field = (name) => ({ field: name });
const numbers = (values) => values.map((value) => value ?? NaN);

function columns(names, rows) {
  return Object.fromEntries(names.map((name, i) => [name, rows.map((row) => row[i])]));
}

const LINE = ["name", "colour", "xs", "ys"];
const BAND = ["colour", "xs", "ys"];
const DOT = ["name", "colour", "x", "y"];
const SPAN = ["x0", "x1"];

export class Chart {
  #holder;
  #view = null;
  #log = null;
  #figure;
  #sources;
  #top = 0;
  #calendar = null;

  constructor(holder) {
    this.#holder = holder;
  }

  /** Draw a run with the pinned runs and the data, and resolve once it is painted. */
  async draw({ run, pins, data, log, timeLabel, calendar }) {
    const moved = JSON.stringify(calendar) !== JSON.stringify(this.#calendar);
    this.#calendar = calendar;
    if (log !== this.#log || moved) await this.#build(log);
    const [start, until] = run.span;
    const dots = data.flatMap(({ name, colour, times, values }) => times.map((t, i) => [name, colour, t, values[i]]));
    const curves = [run, ...pins].flatMap((each) => each?.curves ?? []);
    const heights = [
      ...curves.flatMap((curve) => [curve.middle, ...(curve.bands[0] ?? [])]).flat(),
      ...dots.filter(([, , t]) => t >= start && t <= until).map((dot) => dot[3]),
    ];
    const [bottom, top] = this.#extent(heights.filter((y) => y !== null));
    // A log axis has no place for 0, so a curve that reaches it leaves by the bottom edge.
    const placed = (values) => (log ? numbers(values).map((y) => Math.max(y, bottom / 10)) : numbers(values));
    const lines = (each, suffix) =>
      columns(LINE, (each?.curves ?? []).map((c) => [c.name + suffix, c.colour, c.times, placed(c.middle)]));

    this.#sources.curves.data = lines(run, "");
    this.#sources.pins.forEach((source, i) => (source.data = lines(pins[i], ` (pin ${i + 1})`)));
    this.#sources.bands.data = columns(
      BAND,
      run.curves.flatMap(({ colour, times, bands }) =>
        bands.map(([low, high]) => [colour, [...times, ...[...times].reverse()], placed([...low, ...[...high].reverse()])]),
      ),
    );
    this.#sources.dots.data = columns(DOT, dots);
    this.#sources.spans.data = columns(SPAN, run.active);
    this.#figure.x_range.setv({ start, end: until });
    this.#figure.y_range.setv({ start: bottom, end: top });
    this.#figure.xaxis.axis_label = timeLabel;
    await this.#view.ready;
  }

  #extent(heights) {
    const most = heights.reduce((a, b) => Math.max(a, b), 0) || 1;
    if (this.#log) {
      const least = heights.reduce((a, b) => (b > 0 ? Math.min(a, b) : a), most);
      return [Math.max(least, most / 10 ** LOG_DECADES) / 1.5, most * 1.5];
    }
    // The axis holds still while the curves fit it fairly well, so that a slider moves them and not the axis.
    if (most * 1.02 > this.#top || most < this.#top / 2.5) this.#top = most * 1.06;
    return [heights.reduce((a, b) => Math.min(a, b), 0) * 1.06, this.#top];
  }

  async #build(log) {
    this.#view?.remove();
    this.#log = log;
    const figure = Bokeh.Plotting.figure({
      sizing_mode: "stretch_both",
      tools: [],
      toolbar_location: null,
      x_range: new Bokeh.Range1d({ start: 0, end: 1 }),
      y_range: new Bokeh.Range1d({ start: 1, end: 10 }),
      y_axis_type: log ? "log" : "linear",
      outline_line_color: null,
      min_border_left: 56,
      min_border_right: this.#calendar ? 40 : 14,
    });
    const source = (names) => new Bokeh.ColumnDataSource({ data: columns(names, []) });
    const sources = {
      spans: source(SPAN),
      bands: source(BAND),
      pins: PIN_DASHES.map(() => source(LINE)),
      curves: source(LINE),
      dots: source(DOT),
    };
    const shape = { xs: field("xs"), ys: field("ys") };
    const colour = field("colour");
    figure.vstrip({ x0: field("x0"), x1: field("x1"), source: sources.spans, fill_color: "#566573", fill_alpha: 0.09, line_color: null });
    figure.patches({ ...shape, source: sources.bands, fill_color: colour, fill_alpha: 0.16, line_color: null });
    const lines = [
      ...sources.pins.map((pin, i) =>
        figure.multi_line({ ...shape, source: pin, line_color: colour, line_width: 1.75, line_dash: { value: PIN_DASHES[i] } }),
      ),
      figure.multi_line({ ...shape, source: sources.curves, line_color: colour, line_width: 2.75, line_join: "round" }),
    ];
    const dots = figure.scatter({ x: field("x"), y: field("y"), source: sources.dots, size: 8, fill_color: colour, line_color: "white" });
    const tooltips = [["", "@name"], ["time", "$snap_x{0,0.[00]}"], ["value", "$snap_y{0,0.[0000]}"]];
    const formatters = {};
    if (this.#calendar) {
      formatters.$snap_x = new Bokeh.CustomJSHover();
      formatters.$snap_x.format = (time) => `${format(time)} (${dateAt(this.#calendar, time)})`;
    }
    figure.add_tools(new Bokeh.HoverTool({ renderers: [...lines, dots], tooltips, formatters, line_policy: "nearest" }));

    for (const axis of [...figure.xaxes, ...figure.yaxes]) {
      axis.setv({
        axis_line_color: "#b4bfca",
        major_tick_line_color: "#b4bfca",
        minor_tick_line_color: null,
        major_label_text_color: "#566573",
        major_label_text_font_size: "13px",
        axis_label_text_color: "#566573",
        axis_label_text_font_size: "13px",
        axis_label_text_font_style: "normal",
      });
      // Bokeh's own way to format ticks by a function evaluates text, which the page's policy forbids.
      const calendar = figure.xaxes.includes(axis) && this.#calendar;
      axis.formatter.doFormat = (ticks) => ticks.map((tick) => dateAt(calendar, tick, ticks[1] - ticks[0]) || format(tick, 6));
    }
    figure.grid.grid_line_color = "#edf0f3";
    this.#figure = figure;
    this.#sources = sources;
    this.#view = await Bokeh.Plotting.show(figure, this.#holder);
  }
}
