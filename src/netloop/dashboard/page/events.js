// The list of the run's events, and the notice that answers the user's last one.

import { byId, changeDetector, element } from "./dom.js";
import { formatTime } from "./format.js";

const DEFAULTS = ["pattern=poisson", "onward=1"];  // of cross traffic, whose events always state them
const NOTICE_MS = 10000;

const hasChanged = changeDetector();
let noticeTimer;

// A problem stays until the next notice. Any other goes away by itself.
export function showNotice(text, { problem = false } = {}) {
  clearTimeout(noticeTimer);
  if (!problem) noticeTimer = setTimeout(() => byId("notice").replaceChildren(), NOTICE_MS);
  byId("notice").textContent = text;
  byId("notice").className = problem ? "problem" : "";
}

// Lists the events, the latest first. Those that the shown time has not reached are greyed.
export function showEvents(events, time, duration) {
  if (!hasChanged(events, events.filter(event => event.at_s > time).length)) return;
  byId("events").replaceChildren(...events.toReversed().map(event => {
    const note = event.at_s >= duration ? " (not reached)" : "";
    const parts = [element("time", {}, formatTime(event.at_s)), element("span", {}, eventText(event) + note)];
    return element("li", { className: event.at_s > time ? "ahead" : "" }, ...parts);
  }));
}

// Returns an event as `netloop inject` takes it.
function eventText({ at_s, for_s, at, kind, ...keys }) {
  const settings = Object.entries(keys).map(([key, value]) => `${key}=${valueText(value)}`);
  return [kind, ...settings.filter(setting => kind === "protocol" || !DEFAULTS.includes(setting))].join(" ");
}

const valueText = value => typeof value === "object" && !Array.isArray(value) ? JSON.stringify(value) : value;

// Returns a few words for an event's mark on a plot.
export function eventLabel({ at_s, for_s, at, kind, name, for: length, ...keys }) {
  if (kind !== "protocol" && kind !== "asynchrony") return kind;
  return Object.entries(keys).map(([key, value]) => `${key} ${valueText(value)}`).join(", ");
}
