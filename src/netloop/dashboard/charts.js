// The plots. A plot appears once the run has recorded something for it.

const TITLES = {
  score: "Against the optimum", drops: "Drops (packets/s)", load: "Offered load / capacity",
  queues: "Queues (packets)", rates: "Rates (bit/s)", lateness: "Lateness (emulated ms)",
};
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];  // Okabe and Ito's
const BUCKETS = 300;

// Plotly reads tags and entities in names.
const asText = name => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// Keeps each span's lowest and highest point, so that no peak is hidden.
function thinned(times, values) {
  const span = Math.ceil(values.length / BUCKETS), x = [], y = [];
  for (let start = 0; start < values.length; start += span) {
    let low = start, high = start;
    for (let n = start; n < Math.min(start + span, values.length); n++) {
      if (values[n] < values[low]) low = n;
      if (values[n] > values[high]) high = n;
    }
    for (const n of new Set([Math.min(low, high), Math.max(low, high)])) { x.push(times[n]); y.push(values[n]); }
  }
  return { x, y };
}

export class Charts {
  times = [];
  lines = new Map(Object.keys(TITLES).map(chart => [chart, new Map()]));

  extend(times, frames) {
    frames.forEach((frame, n) => {
      for (const [chart, values] of Object.entries(frame)) {
        for (const [name, value] of Object.entries(values)) {
          const lines = this.lines.get(chart);
          if (!lines.has(name)) lines.set(name, []);
          lines.get(name)[this.times.length] = value;
        }
      }
      this.times.push(times[n]);
    });
  }

  draw(events, cursor, chosen) {
    const end = this.times.at(-1) ?? 1;
    const mark = (x, line) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line });
    const shapes = events.filter(event => event.at_s > 0 && event.at_s <= end).slice(-30)
      .map(event => mark(event.at_s, { color: "#777", width: 1, dash: "dot" }));
    if (cursor !== null) shapes.push(mark(cursor, { color: "#1c1c1c", width: 1.5 }));
    for (const [chart, own] of this.lines) {
      const lines = [...own, ...(chart === "load" && chosen ? [chosen] : [])];
      if (!lines.length) continue;
      const traces = lines.map(([name, values], n) => ({
        ...thinned(this.times, values), name: asText(name), mode: "lines",
        line: chart === "score" && name === "optimum" ? { color: "black", width: 1, dash: "dash" } : { color: COLOURS[n % 6], width: 1.4 },
      }));
      const seen = traces.flatMap(trace => trace.y).filter(Number.isFinite), least = Math.min(...seen);
      const logarithmic = chart === "score" && least > 0 && Math.max(...seen) > 20 * least;
      Plotly.react(this.holder(chart), traces, {
        margin: { l: 48, r: 170, t: 4, b: 20, autoexpand: false }, shapes, showlegend: true, font: { size: 11 },
        legend: { x: 1.01, y: 1, tracegroupgap: 0, font: { size: 10 } }, uirevision: chart,
        xaxis: { range: [0, end], ticksuffix: " s", showgrid: false },
        yaxis: logarithmic ? { type: "log", dtick: 1 } : { type: "linear", rangemode: "tozero", exponentformat: "SI" },
      }, { displayModeBar: false, responsive: true });
    }
  }

  holder(chart) {
    if (!document.getElementById(chart)) {
      const [title, plot] = [document.createElement("h2"), document.createElement("div")];
      title.textContent = TITLES[chart];
      Object.assign(plot, { id: chart, className: "chart" });
      document.getElementById("charts").append(title, plot);
    }
    return document.getElementById(chart);
  }
}
