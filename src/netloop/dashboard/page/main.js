// The page's entry point. It polls the server, and hands each state to the parts of the page:
//
//   timeline.js   the moment and the interval that are shown      map.js, labels.js     the network
//   figures.js    the row of figures, and the health light        flights.js            the messages on it
//   sliders.js    the asynchrony and the protocol's options       inspector.js          the selected link or node
//   events.js     the list of events                              charts.js, chart.js   the plots
//   hosts.js      the real hosts on the map

import { Charts } from "./charts.js";
import { byId, changeDetector } from "./dom.js";
import { showEvents, showNotice } from "./events.js";
import { addFigures, showFigures, showHealth } from "./figures.js";
import { Flights } from "./flights.js";
import { formatTime } from "./format.js";
import { Inspector } from "./inspector.js";
import { NetworkMap } from "./map.js";
import { get, postEvent } from "./server.js";
import { Controls, disableControls } from "./sliders.js";
import { Timeline } from "./timeline.js";

const POLL_MS = 200;
// The plots follow twice a second, as the workers' records do. The browser may share its cores with the run, so on a
// slow machine they wait longer, except while the user is looking for the effect of an event.
const MIN_PLOTS_MS = 380;
const MAX_PLOTS_MS = 1000;
const MAX_DRAWING_SHARE = 0.07;
const AFTER_EVENT_MS = 4000;
const NO_FRAMES = 1e9;  // the page takes its lines from /api/plots, so it asks for the frames from beyond the last

const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));

class Page {
  #scene;
  #timeline;
  #charts;
  #controls;
  #map;
  #flights;
  #inspector;
  #state = null;
  #plottedMs = -Infinity;
  #drawingMs = 0;  // the time spent on drawing since then
  #sentMs = -Infinity;
  #queryHasChanged = changeDetector();
  #plotsHaveChanged = changeDetector();
  #failureHasChanged = changeDetector();

  constructor(scene) {
    document.title = byId("title").textContent = byId("title").title = scene.title;
    addFigures();
    const send = event => this.#send(event);
    this.#scene = scene;
    this.#timeline = new Timeline(scene);
    this.#charts = new Charts(scene, (from, until) => this.#timeline.zoom(from, until));
    this.#controls = new Controls(scene, send);
    this.#map = new NetworkMap(scene);
    this.#flights = new Flights(scene, this.#map);
    this.#inspector = new Inspector(scene, this.#map, send);
    this.#map.onSelect = selection => this.#inspector.select(selection);
  }

  async poll() {
    const { link } = this.#inspector;
    const query = { from: NO_FRAMES, at: this.#timeline.cursor, link };
    const mayHaveChanged = this.#queryHasChanged(query) || this.#state?.live !== false;
    const state = mayHaveChanged ? await get("state", query) : this.#state;
    if (state.waiting) return;
    this.#state = state;
    this.#show(state);
    if (link === this.#inspector.link) this.#inspector.show(state);  // or the state is about an earlier selection
    await this.#fetchPlots(state, link);
    const startMs = performance.now();
    this.#charts.draw(this.#timeline.cursor);
    this.#drawingMs += performance.now() - startMs;
  }

  #show(state) {
    this.#timeline.update(state);
    this.#controls.show(state);
    this.#map.show(state);
    this.#flights.show(state);
    showFigures(state.figures);
    showHealth(state.health);
    showEvents(state.events, state.time_s, this.#scene.duration_s);
    if (this.#failureHasChanged(state.failure) && state.failure) showNotice(this.#failureText(), { problem: true });
  }

  #failureText() {
    return this.#state?.failure ? `The run failed: ${this.#state.failure}` : "";
  }

  // Returns what to tell the user once the server has gone, which it does when its run ends.
  endingText() {
    return `${this.#failureText() || "The run has ended."}\nReplay it with: netloop dashboard ${this.#scene.folder}`;
  }

  async #fetchPlots(state, link) {
    const mayWait = state.live && performance.now() > this.#sentMs + AFTER_EVENT_MS;
    const waitMs = mayWait ? Math.min(this.#drawingMs / MAX_DRAWING_SHARE, MAX_PLOTS_MS) : 0;
    if (performance.now() < this.#plottedMs + Math.max(waitMs, MIN_PLOTS_MS)) return;
    const interval = this.#timeline.interval();
    const [from, until] = interval;
    if (!this.#plotsHaveChanged(interval, Math.min(state.end_s, until), state.events, link)) return;
    this.#plottedMs = performance.now();
    this.#drawingMs = 0;
    const reply = await get("plots", { from_s: from, until_s: until, link });
    if (!reply.waiting) this.#charts.set(reply.plots, state.events, interval);
  }

  // Sends an event to the run, and goes to the newest frame, where its effect will appear. Returns whether it did.
  async #send(event) {
    try {
      const reply = await postEvent(event);
      showNotice(`${event.kind} took effect at ${formatTime(reply.at_s)}`);
      this.#timeline.followNewest();
      this.#sentMs = performance.now();
      return true;
    } catch (error) {
      showNotice(error.message, { problem: true });
      return false;
    }
  }
}

async function fetchScene() {
  for (;;) {
    const reply = await get("scene");
    if (!reply.waiting) return reply;
    await sleep(POLL_MS);
  }
}

let page;
try {
  page = new Page(await fetchScene());
  for (;;) await Promise.all([page.poll(), sleep(POLL_MS)]);
} catch (error) {
  byId("state").textContent = "ended";
  disableControls(true);
  const serverIsGone = error instanceof TypeError;  // `fetch` throws this when it cannot connect
  const goneText = page?.endingText() ?? "The dashboard's server has ended.";
  showNotice(serverIsGone ? goneText : error.message, { problem: true });
}
