// The charts, drawn with Plotly. A chart appears once the run has recorded something for it.

// The keys are the charts' names in feed.py, and the ids of their elements.
const TITLES = {
  score: "Against the optimum",
  drops: "Drops (packets/s)",
  load: "Offered load / capacity",
  queues: "Queues (packets)",
  rates: "Rates (bit/s)",
  lateness: "Lateness (emulated ms)",
};
// Okabe and Ito's palette, which colour-blind readers can tell apart.
const LINE_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const BUCKETS_PER_LINE = 300;
const MAX_EVENT_MARKS = 30;
const LOG_AXIS_RATIO = 20;  // the score gets a logarithmic axis if its values span more than this factor

export class Charts {
  times = [];  // of the frames so far, in emulated seconds
  #lines = new Map(Object.keys(TITLES).map(chart => [chart, new Map()]));  // chart → line's name → value in each frame

  // The time of the newest frame, or undefined before the first.
  get lastTime() {
    return this.times.at(-1);
  }

  // Appends frames from the server. Each holds values by chart, and then by line.
  addFrames(times, frames) {
    frames.forEach((frame, index) => {
      for (const [chart, values] of Object.entries(frame)) {
        const lines = this.#lines.get(chart);
        for (const [name, value] of Object.entries(values)) {
          if (!lines.has(name)) lines.set(name, []);
          lines.get(name)[this.times.length] = value;  // a line that begins late has a gap before its first value
        }
      }
      this.times.push(times[index]);
    });
  }

  // Redraws all charts. `cursor` is a time to mark, or null. `linkLine` is [name, loads] of the selected link, or null.
  draw(events, cursor, linkLine) {
    const end = this.lastTime ?? 1;
    const shapes = events
      .filter(event => event.at_s > 0 && event.at_s <= end)
      .slice(-MAX_EVENT_MARKS)
      .map(event => verticalLine(event.at_s, { color: "#777", width: 1, dash: "dot" }));
    if (cursor !== null) shapes.push(verticalLine(cursor, { color: "#1c1c1c", width: 1.5 }));

    for (const [chart, recordedLines] of this.#lines) {
      const lines = [...recordedLines];
      if (chart === "load" && linkLine) lines.push(linkLine);
      if (lines.length) this.#drawChart(chart, lines, shapes, end);
    }
  }

  #drawChart(chart, lines, shapes, end) {
    const traces = lines.map(([name, values], index) => ({
      ...downsample(this.times, values),
      name: escapeHtml(name),
      mode: "lines",
      line: lineStyle(chart, name, index),
    }));
    const layout = {
      margin: { l: 48, r: 170, t: 4, b: 20, autoexpand: false },
      shapes,
      showlegend: true,
      font: { size: 11 },
      legend: { x: 1.01, y: 1, tracegroupgap: 0, font: { size: 10 } },
      uirevision: chart,  // keeps the user's zoom from one redraw to the next
      xaxis: { range: [0, end], ticksuffix: " s", showgrid: false },
      yaxis: yAxis(chart, traces),
    };
    Plotly.react(chartElement(chart), traces, layout, { displayModeBar: false, responsive: true });
  }
}

// Returns a chart's element. The first call adds it to the page, under its title.
function chartElement(chart) {
  if (!document.getElementById(chart)) {
    const title = document.createElement("h2");
    title.textContent = TITLES[chart];
    const plot = document.createElement("div");
    plot.id = chart;
    plot.className = "chart";
    document.getElementById("charts").append(title, plot);
  }
  return document.getElementById(chart);
}

// Splits a line into buckets, and keeps the lowest and the highest point of each, so that no peak is hidden.
function downsample(times, values) {
  const bucketSize = Math.ceil(values.length / BUCKETS_PER_LINE);
  const x = [];
  const y = [];
  for (let start = 0; start < values.length; start += bucketSize) {
    let lowest = start;
    let highest = start;
    for (let index = start; index < Math.min(start + bucketSize, values.length); index++) {
      if (values[index] < values[lowest]) lowest = index;
      if (values[index] > values[highest]) highest = index;
    }
    // The points go in time order, and only once if they are the same.
    for (const index of new Set([Math.min(lowest, highest), Math.max(lowest, highest)])) {
      x.push(times[index]);
      y.push(values[index]);
    }
  }
  return { x, y };
}

function lineStyle(chart, name, index) {
  if (chart === "score" && name === "optimum") return { color: "black", width: 1, dash: "dash" };
  return { color: LINE_COLOURS[index % LINE_COLOURS.length], width: 1.4 };
}

function yAxis(chart, traces) {
  if (chart === "score") {
    const values = traces.flatMap(trace => trace.y).filter(Number.isFinite);
    const lowest = Math.min(...values);
    if (lowest > 0 && Math.max(...values) > LOG_AXIS_RATIO * lowest) return { type: "log", dtick: 1 };
  }
  return { type: "linear", rangemode: "tozero", exponentformat: "SI" };
}

function verticalLine(time, style) {
  return { type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, line: style };
}

// Plotly interprets tags and entities in a line's name, which holds names from the user's scenario.
function escapeHtml(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}
