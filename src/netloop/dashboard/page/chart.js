// One plot, drawn with Plotly. Its legend and its cursor are plain elements: the one can wrap, and the other can move
// without a redraw.

import { LINE_COLOURS, changeDetector, colour, element, remPixels, setText, wrappable } from "./dom.js";
import { eventLabel } from "./events.js";
import { formatValue } from "./format.js";

const MARGINS_REM = { l: 3.7, r: 0.6, t: 1.15, b: 1.6 };
const MAX_EVENT_MARKS = 30;
const OVERHANG = 4;  // the characters by which an event's label may reach over the axis at the left
const MAX_EVENT_LABEL = 24;  // characters
const LOG_AXIS_RATIO = 20;  // the score gets a logarithmic axis if its values span more than this factor
const MAX_OLDEST_RATIO = 3;  // one agent that seldom reads must not flatten the other lines of the age
const FEW_POINTS = 5;  // a line with fewer shows each of them
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const AXIS_FORMATS = {
  "s": { tickformat: "~s", ticksuffix: "s", hoverformat: ".3~s" },
  "bit/s": { tickformat: "~s", hoverformat: ".3~s" },
  "%": { tickformat: ".4~p", hoverformat: ".3~p" },
  "": { exponentformat: "SI", hoverformat: ".4~g" },
};
const SECONDARY_LINES = {
  "score: optimum": { colourName: "text", dash: "dash", width: 1.2 },
  "age: oldest": { colourName: "faint-line", width: 1 },
  "lost: each sample": { colourName: "faint-line", width: 1 },
};

export class Chart {
  isInView = true;
  drawnMs = -Infinity;
  #title = element("h2");
  #period = element("span", { className: "period" });
  #caption = element("p", { className: "caption" });
  #cursor = element("div", { className: "cursor", hidden: true });
  #room = element("div", { className: "room" }, this.#cursor);  // the space that the drawing may fill
  #legend = element("ul", { className: "legend" });
  #plot;
  #onZoom;
  #colourOf = new Map();  // line's name → the number of its colour
  #legendHasChanged = changeDetector();
  #interval = [0, 1];
  #wanted = null;  // the arguments of `set` that have not been drawn yet
  #last = null;

  // Dragging across the plot calls `onZoom` with the ends of an interval.
  constructor(name, onZoom) {
    this.#onZoom = onZoom;
    this.#plot = element("div", { id: name, className: "plot" }, this.#room, this.#legend);
    const heading = element("div", { className: "heading" }, this.#title, this.#period);
    this.card = element("figure", { className: "card chart" }, heading, this.#caption, this.#plot);
    new IntersectionObserver(entries => { this.isInView = entries.at(-1).isIntersecting; }).observe(this.#room);
    new ResizeObserver(() => this.invalidate()).observe(this.#room);
  }

  get needsDrawing() {
    return this.#wanted !== null;
  }

  // Takes a plot from the server, with the events to mark. `draw` then shows it.
  set(plot, events, interval) {
    this.#wanted = this.#last = { plot, events, interval };
    setText(this.#title, plot.unit === "bit/s" ? `${plot.title} (bit/s)` : plot.title);
    setText(this.#caption, plot.caption);
    this.#showLegend(plot.lines.map(line => line.name));
  }

  // Asks for the same data to be drawn again, in a new size or in new colours.
  invalidate() {
    this.#wanted = this.#last;
  }

  draw() {
    const { plot, events, interval } = this.#wanted;
    this.#wanted = null;
    this.#interval = interval;
    this.drawnMs = performance.now();
    setText(this.#period, plot.period_s ? `repeats every ${formatValue(plot.period_s, "s")}` : "");
    this.#plot.classList.toggle("empty", !plot.lines.length);

    // The first line matters most, so it is drawn last, over the others.
    const traces = plot.lines.toReversed().map(line => ({
      x: line.times_s,
      y: line.values,
      name: escapeHtml(line.name),
      mode: line.values.length < FEW_POINTS ? "lines+markers" : "lines",
      cliponaxis: false,
      line: this.#lineStyle(plot, line.name),
    }));
    const isFirst = !this.#plot.data;
    Plotly.react(this.#plot, traces, this.#layout(plot, events), CONFIG);
    if (isFirst) {
      this.#plot.on("plotly_relayout", change => {
        if ("xaxis.range[0]" in change) this.#onZoom(change["xaxis.range[0]"], change["xaxis.range[1]"]);
      });
    }
  }

  // Marks an emulated time, or none if it is null.
  showCursor(time) {
    const [from, until] = this.#interval;
    this.#cursor.hidden = time === null || time < from || time > until;
    if (this.#cursor.hidden) return;
    const { l, r, t, b } = MARGINS_REM;
    const left = `calc(${l}rem + (100% - ${l + r}rem) * ${(time - from) / (until - from)})`;
    Object.assign(this.#cursor.style, { left, top: `${t}rem`, bottom: `${b}rem` });
  }

  // A line keeps its colour for as long as it is shown, while others come and go.
  #showLegend(names) {
    if (!this.#legendHasChanged(names)) return;
    this.#colourOf = new Map([...this.#colourOf].filter(([name]) => names.includes(name)));
    for (const name of names.filter(name => !this.#colourOf.has(name))) {
      const used = [...this.#colourOf.values()];
      this.#colourOf.set(name, [...Array(LINE_COLOURS).keys()].find(number => !used.includes(number)) ?? 0);
    }
    this.#legend.replaceChildren(...names.map(name => {
      const { colourName, dash } = this.#appearance(this.#plot.id, name);
      const style = `color: var(--${colourName}); border-top-style: ${dash === "solid" ? "solid" : "dashed"}`;
      return element("li", {}, element("i", { style }), wrappable(name));
    }));
  }

  #appearance(plotName, name) {
    const usual = { colourName: `line-${this.#colourOf.get(name)}`, dash: "solid", width: 1.7 };
    return this.#colourOf.size > 1 ? { ...usual, ...SECONDARY_LINES[`${plotName}: ${name}`] } : usual;
  }

  #lineStyle(plot, name) {
    const { colourName, dash, width } = this.#appearance(plot.name, name);
    return { color: colour(colourName), dash, width };
  }

  #layout(plot, events) {
    const rem = remPixels();
    const [width, height] = [this.#room.clientWidth, this.#room.clientHeight];
    const margin = Object.fromEntries(Object.entries(MARGINS_REM).map(([side, size]) => [side, size * rem]));
    const font = { size: 0.8 * rem, color: colour("muted"), family: getComputedStyle(document.body).fontFamily };
    const axis = { gridcolor: colour("grid"), zerolinecolor: colour("border"), ticklabelstandoff: 3 };
    return {
      width,
      height,
      font,
      margin: { ...margin, autoexpand: false },
      paper_bgcolor: "rgba(0, 0, 0, 0)",
      plot_bgcolor: "rgba(0, 0, 0, 0)",
      showlegend: false,
      hovermode: "x unified",
      hoverlabel: { bgcolor: colour("card"), bordercolor: colour("border"), font: { ...font, color: colour("text") } },
      xaxis: {
        ...axis,
        range: [...this.#interval],
        ticksuffix: " s",
        tickangle: 0,
        nticks: Math.max(Math.floor(width / (4.2 * rem)), 3),
        exponentformat: "none",
        hoverformat: ".6~g",
        zeroline: false,
      },
      yaxis: {
        ...axis,
        type: "linear",
        fixedrange: true,
        nticks: Math.max(Math.floor(height / (2.2 * rem)), 3),
        ...AXIS_FORMATS[plot.unit],
        ...yScale(plot),
      },
      ...eventMarks(events, this.#interval, (width - margin.l - margin.r) / (0.62 * font.size)),
    };
  }
}

function yScale({ name, unit, lines }) {
  const valuesOf = someLines => someLines.flatMap(line => line.values).filter(Number.isFinite);
  const values = valuesOf(lines);
  const [lowest, highest] = [Math.min(...values), Math.max(...values)];
  if (name === "score" && unit === "" && lowest > 0 && highest > LOG_AXIS_RATIO * lowest) {
    return { type: "log", dtick: 1, tickformat: lowest < 1 ? "~g" : "~s" };
  }
  if (lowest === 0 && highest === 0) return { range: [-0.05, 1] };
  // A queue that is held at a target gets half an axis, which shows its swing but does not magnify its noise.
  if (name === "queues" && lowest > 0.55 * highest) return { range: [0.5 * highest, 1.1 * highest] };
  if (name === "age") {
    const top = MAX_OLDEST_RATIO * Math.max(...valuesOf(lines.filter(line => line.name !== "oldest")));
    if (lines.length && highest > top) return { range: [0, top] };
  }
  return { rangemode: "tozero" };
}

// Returns a line where each event begins or ends, and labels for those that have room in a row of so many characters.
function eventMarks(events, [from, until], characters) {
  const isInside = time => time > from && time <= until;
  const starts = events.map(event => ({ time: event.at_s, label: eventLabel(event) }));
  const ends = events.filter(event => event.for_s)
    .map(event => ({ time: event.at_s + event.for_s, label: `${event.kind} ends` }));
  const marks = [...ends, ...starts].filter(mark => isInside(mark.time))
    .sort((one, other) => one.time - other.time).slice(-MAX_EVENT_MARKS);
  const line = { color: colour("muted"), width: 1, dash: "dot" };
  const shapes = marks.map(({ time }) => ({ type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, line }));

  const annotations = [];
  let freeUntil = characters;  // the latest events get their labels first, from the right
  for (const [index, { time, label }] of [...marks.entries()].toReversed()) {
    const text = label.slice(0, MAX_EVENT_LABEL);
    const placeOf = at => (at - from) / (until - from) * characters;
    const place = placeOf(time);
    // A label is centred on its line if there is room. Otherwise it moves aside, for as long as it is over that line.
    const clearOfEarlier = index ? Math.min(placeOf(marks[index - 1].time) + 2, place - 1) : -OVERHANG;
    const left = Math.min(Math.max(place - text.length / 2, clearOfEarlier), freeUntil - text.length);
    if (left < -OVERHANG || left + text.length < place) continue;
    freeUntil = left - 1;
    const position = { xref: "paper", x: (left + text.length / 2) / characters, yref: "paper", y: 1 };
    annotations.push({ ...position, text: escapeHtml(text), xanchor: "center", yanchor: "bottom", showarrow: false });
  }
  return { shapes, annotations };
}

// Plotly interprets tags and entities in text, which holds names from the user's scenario.
function escapeHtml(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}
