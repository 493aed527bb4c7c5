// The controls of time in the header: which moment the page shows, and which interval it plots.

import { byId, element, setText } from "./dom.js";
import { formatTime, formatValue, rounded } from "./format.js";

const REPLAY_MS = 40000;  // how long the replay of a whole run takes
const WINDOW_REPLAY_MS = 10000;  // how long the cursor takes to cross a shorter window
const MIN_WINDOW_PERIODS = 20;
// A live run opens with a window of at least this many periods and round trips, which holds several slow swings.
const LIVE_WINDOW_PERIODS = 300;
const LIVE_WINDOW_ROUND_TRIPS = 100;

export class Timeline {
  cursor = null;  // the emulated time that is shown, or null to follow the newest frame
  #scene;
  #playing = true;
  #window = Infinity;  // the length of the plotted interval
  #interval = [0, 0];
  #state = null;
  #updatedMs = 0;
  #zoomOption = element("option", { hidden: true });

  constructor(scene) {
    this.#scene = scene;
    const options = windowLengths(scene).map(length => windowOption(length));
    byId("window").append(element("option", { value: Infinity }, "whole run"), ...options, this.#zoomOption);
    byId("window").onchange = () => this.#setWindow(Number(byId("window").value));
    byId("time").oninput = () => this.pauseAt(Number(byId("time").value));
    byId("play").onclick = () => this.#playOrPause();
  }

  // Takes a state from the server, moves a replay on, and shows the time.
  update(state) {
    if (!this.#state && state.live) this.#chooseLiveWindow();
    this.#state = state;
    const elapsedMs = Math.min(performance.now() - this.#updatedMs, 1000);
    this.#updatedMs = performance.now();
    if (!state.live && this.#playing) this.#advanceReplay(elapsedMs);

    setText(byId("state"), this.#modeLabel());
    setText(byId("play"), this.#playButtonLabel());
    setText(byId("clock"), `${formatTime(state.time_s).replace(" s", "")} / ${formatTime(this.#scene.duration_s)}`);
    byId("time").max = state.end_s;
    byId("time").value = this.cursor ?? state.time_s;
  }

  // Returns the interval to plot. It follows the newest frame, but stays still while it holds the cursor.
  interval() {
    const end = this.#state.end_s || this.#scene.period_s;
    if (this.#window >= end) return [0, end];
    const [from, until] = this.#interval;
    if (this.cursor === null) {
      this.#startIntervalAt(end - this.#window);
    } else if (this.cursor < from || this.cursor > until) {
      this.#startIntervalAt(Math.min(this.cursor - this.#window / 10, end - this.#window));
    }
    return this.#interval;
  }

  pauseAt(time) {
    this.cursor = time;
    this.#playing = false;
  }

  followNewest() {
    this.cursor = null;
    this.#playing = true;
  }

  // Pauses, and plots this interval.
  zoom(from, until) {
    this.#window = until - from;
    this.#startIntervalAt(from);
    this.pauseAt(Math.min(this.#interval[1], this.#state.end_s));
    this.#zoomOption.textContent = `${formatValue(this.#window, "s")} window`;
    this.#zoomOption.selected = true;
  }

  #setWindow(length) {
    this.#window = length;
    this.#startIntervalAt(Math.min((this.cursor ?? Infinity) - length / 2, this.#state.end_s - length));
  }

  #startIntervalAt(time) {
    const from = time > 0 ? time : 0;
    this.#interval = [from, from + this.#window];
  }

  #chooseLiveWindow() {
    const { longest_period_s: period, round_trip_s: roundTrip } = this.#scene;
    const wanted = Math.max(LIVE_WINDOW_PERIODS * period, LIVE_WINDOW_ROUND_TRIPS * roundTrip);
    this.#window = windowLengths(this.#scene).findLast(length => length >= rounded(wanted)) ?? Infinity;
    byId("window").value = this.#window;
  }

  // A replay opens at its end, with no cursor, and plays only when the user asks.
  #advanceReplay(elapsedMs) {
    const end = this.#state.end_s;
    const step = elapsedMs * Math.min(end / REPLAY_MS, this.#window / WINDOW_REPLAY_MS);
    if (this.cursor !== null) this.cursor = Math.min(this.cursor + step, end);
    this.#playing = this.cursor !== null && this.cursor < end;
  }

  #playOrPause() {
    if (!this.#state) return;
    this.#playing = !this.#playing;
    if (this.#state.live) {
      this.cursor = this.#playing ? null : this.#state.time_s;
    } else if (this.#playing && (this.cursor ?? Infinity) >= this.#state.end_s) {
      this.cursor = 0;  // a replay that is at its end starts again
    }
  }

  #modeLabel() {
    if (!this.#state.live) return "replay";
    if (this.cursor !== null) return "paused";
    return this.#scene.speed ? `live, ${this.#scene.speed}×` : "live";
  }

  #playButtonLabel() {
    if (this.#playing) return "Pause";
    return this.#state.live ? "Go live" : "Play";
  }
}

// Returns the round lengths that are shorter than the run, the longest first.
function windowLengths(scene) {
  const lengths = [];
  const shortest = MIN_WINDOW_PERIODS * scene.period_s;
  for (let power = Math.floor(Math.log10(shortest)); 10 ** power < scene.duration_s; power++) {
    lengths.push(...[1, 2, 5].map(digit => Number(`${digit}e${power}`)));
  }
  return lengths.filter(length => length >= rounded(shortest) && length < scene.duration_s).reverse();
}

function windowOption(length) {
  return element("option", { value: length }, `${formatValue(length, "s", 6)} window`);
}
