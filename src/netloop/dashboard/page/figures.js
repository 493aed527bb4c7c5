// The row of figures for the moment that is shown, and the health light.

import { byId, element, setText } from "./dom.js";
import { formatValue } from "./format.js";

// Each is [key, label, unit, explanation]. All but the first two are the scorecard's, for one sample.
const FIGURES = [
  ["age_s", "information age", "s", "The time since the newest thing that an agent has read was fresh, on average"],
  ["messages_lost", "messages lost", "%", "The share of the control messages of the last ten samples that was lost"],
  ["goodput_bps", "goodput", "bit/s", "The demands' traffic that reached its destination"],
  ["loss_ratio", "data lost", "%", "The demands' packets that were lost, over those sent"],
  ["delay_mean_s", "data delay", "s", "The mean one-way delay of delivered traffic, queueing included"],
  ["mlu_mean", "busiest link", "%", "Offered load over capacity on the busiest link"],
  ["fairness", "fairness", "", "Jain's index of the delivered rates over their max-min fair rates"],
  ["churn", "churn", "%", "The share of all traffic that changes path in a second"],
  ["control_bps", "control traffic", "bit/s", "The control messages, at their encoded size"],
];
const MAJOR_FIGURES = 7;  // a narrow window has room only for these
const SMALLEST_SHARE = 1e-4;

export function addFigures() {
  byId("figures").append(...FIGURES.map(([key, label, , title], index) => {
    const className = index < MAJOR_FIGURES ? "card" : "card minor";
    const value = element("dd", { id: `figure-${key}` }, "–");
    return element("div", { className, title }, element("dt", {}, label), value);
  }));
}

export function showFigures(figures) {
  for (const [key, , unit] of FIGURES) setText(byId(`figure-${key}`), figureText(figures[key] ?? null, unit));
}

function figureText(value, unit) {
  if (value === null) return "–";
  if (unit !== "%") return formatValue(value, unit);
  return formatValue(Math.round(value / SMALLEST_SHARE) * SMALLEST_SHARE, unit);
}

export function showHealth({ level, label, detail }) {
  byId("lateness").hidden = false;
  byId("lateness").className = level;
  setText(byId("health"), label);
  setText(byId("health-detail"), detail);
}
