// The page's entry point. It polls the server for the run's state, shows it, and turns the controls into events.
// server.py lists the requests, and feed.py builds the replies.

import { Charts } from "./charts.js";
import { NetworkMap } from "./map.js";

const POLL_MS = 100;
const REPLAY_MS = 40000;  // how long the replay of a whole run takes
const SLIDERS = ["delay", "jitter", "loss"];  // the ids of the sliders, which are also keys of an asynchrony event
const SLIDER_MAX_PERIODS = 5;  // the delay or the jitter at a slider's right end

const token = new URLSearchParams(location.search).get("token") ?? "";
const charts = new Charts();
let scene;  // the reply to /api/scene
let state;  // the latest reply to /api/state
let map;
let selection = {};  // { name, link: index } or { name, node: name }, once the user has clicked one
let cursor = null;  // the emulated time that is shown, or null to follow the newest frame
let playing = true;
let draggedSlider = null;  // a poll must not move the slider that the user is holding
let drawnKey = "";  // identifies what the map and the charts show, so that they are redrawn only after a change

const byId = id => document.getElementById(id);
const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));
const formatNumber = value => value.toLocaleString("en", { maximumSignificantDigits: 4 });
const threeDigits = value => Number(value.toPrecision(3));

// Talking to the server

// Returns the server's reply, or throws the error that it reports. With an event, the request is a POST.
async function request(route, event) {
  const options = event ? { method: "POST", body: JSON.stringify(event) } : {};
  const response = await fetch(`api/${route}`, { ...options, headers: { "X-Token": token } });
  const reply = await response.json();
  if (reply.error) throw new Error(reply.error);
  return reply;
}

// Sends an event to the run, and goes to the newest frame, where its effect will appear.
async function sendEvent(event) {
  try {
    const reply = await request("events", event);
    showNotice(`${event.kind} took effect at ${formatNumber(reply.at_s)} s`);
    cursor = null;
    playing = true;
  } catch (error) {
    showNotice(error.message, { problem: true });
  }
}

async function fetchScene() {
  for (;;) {
    const reply = await request("scene");
    if (!reply.waiting) return reply;
    await sleep(POLL_MS);
  }
}

async function poll() {
  const selectionAtRequest = selection;
  const query = new URLSearchParams({ from: charts.times.length });
  if (cursor !== null) query.set("at", cursor);
  if ("link" in selection) query.set("link", selection.link);
  const reply = await request(`state?${query}`);
  if (reply.waiting) return;
  charts.addFrames(reply.times_s, reply.frames);
  state = reply;
  if (selection !== selectionAtRequest) return;  // the reply's `link_loads` belong to the previous selection
  if (!state.live && playing) advanceReplay();
  showState();
}

// Moves the cursor on by one poll. A replay opens at its end, with no cursor, and plays only when the user asks.
function advanceReplay() {
  const end = charts.lastTime ?? 0;
  if (cursor !== null) cursor = Math.min(cursor + end * POLL_MS / REPLAY_MS, end);
  playing = cursor !== null && cursor < end;
}

// Showing the state

function showNotice(text, { problem = false } = {}) {
  byId("notice").textContent = text;
  byId("notice").className = problem ? "problem" : "";
}

function showState() {
  showHeader();
  showControls();
  const key = JSON.stringify([charts.times.length, state.time_s, state.events.length, cursor, selection.link]);
  if (key === drawnKey) return;
  drawnKey = key;
  map.show(state);
  const linkLine = state.link_loads && "link" in selection ? [selection.name, state.link_loads] : null;
  charts.draw(state.events, cursor, linkLine);
  byId("events").replaceChildren(...state.events.toReversed().map(eventItem));
}

function showHeader() {
  byId("state").textContent = modeLabel();
  byId("play").textContent = playButtonLabel();
  byId("clock").textContent = `${formatNumber(state.time_s)} / ${formatNumber(scene.duration_s)} s`;
  byId("time").max = charts.lastTime ?? 0;
  byId("time").value = cursor ?? state.time_s;
}

function modeLabel() {
  if (!state.live) return "replay";
  if (cursor !== null) return "paused";
  return scene.speed ? `live, ${scene.speed}×` : "live";
}

function playButtonLabel() {
  if (playing) return "Pause";
  return state.live ? "Go live" : "Play";
}

function showControls() {
  if (!state) return;
  if (selection.name) {
    const load = state.loads[selection.link];
    const loadText = load === undefined ? "" : `, ${Math.round(100 * load)}% load`;
    byId("selected").textContent = selection.name + loadText;
  }
  byId("link-actions").hidden = !("link" in selection);
  byId("node-actions").hidden = !("node" in selection);
  disableControls(!state.live);
  byId("selection").hidden = !state.live;
  byId("uncross").hidden = !state.crossed.includes(selection.link);
  byId("cut").textContent = selectedLinkIsDown() ? "Restore" : "Cut";
  byId("crash").textContent = selectedNodeIsCrashed() ? "Restart" : "Crash";
  for (const slider of SLIDERS) {
    if (slider === draggedSlider) continue;
    const value = slider === "loss" ? state.asynchrony.loss : state.asynchrony[`${slider}_s`];
    byId(slider).value = value / sliderMax(slider);
    byId(slider).nextSibling.textContent = sliderText(slider, value);
  }
}

function disableControls(disabled) {
  byId("selection").disabled = disabled;
  byId("asynchrony").disabled = disabled;
}

// Returns an item for the list of events. `at` is left out, because `at_s` gives the same time.
function eventItem({ at_s, at, kind, ...keys }) {
  const note = at_s >= scene.duration_s ? " (not reached)" : "";
  const settings = Object.entries(keys).map(pair => pair.join("=")).join(" ");
  const item = document.createElement("li");
  item.textContent = `${formatNumber(at_s)} s${note}: ${kind} ${settings}`;
  return item;
}

// The controls

const selectedLinkIsDown = () => state.down.includes(selection.link);
const selectedNodeIsCrashed = () => state.crashed.includes(selection.node);

function select(clicked) {
  selection = clicked;
  if ("link" in selection) {
    const halfCapacityMbps = scene.links[selection.link].capacity_bps / 2e6;
    byId("rate").value = `${threeDigits(halfCapacityMbps)}Mbps`;
  }
  showControls();
}

function selectedLinkEnds() {
  const link = scene.links[selection.link];
  return [scene.nodes[link.from].name, scene.nodes[link.to].name];
}

// Returns the `for` key of an event, or no key if the user left the field empty.
function durationKey() {
  const text = byId("span").value;
  return text.trim() ? { for: text } : {};
}

// Every slider runs from 0 to 1. This returns the value at 1: a fraction for the loss, and otherwise seconds.
function sliderMax(slider) {
  return slider === "loss" ? 1 : SLIDER_MAX_PERIODS * scene.period_s;
}

// Returns a value with its unit. The same text labels the slider and goes into the event.
function sliderText(slider, value) {
  return slider === "loss" ? `${Math.round(100 * value)}%` : `${threeDigits(1000 * value)}ms`;
}

function connectButtons() {
  byId("cross").onclick = () =>
    sendEvent({ kind: "cross", link: selectedLinkEnds(), rate: byId("rate").value, ...durationKey() });
  byId("uncross").onclick = () => sendEvent({ kind: "cross", link: selectedLinkEnds(), rate: 0 });
  byId("cut").onclick = () =>
    sendEvent({ kind: "link", link: selectedLinkEnds(), up: selectedLinkIsDown(), ...durationKey() });
  byId("crash").onclick = () =>
    sendEvent({ kind: selectedNodeIsCrashed() ? "restart" : "crash", node: selection.node });
}

function connectSlider(slider) {
  const input = byId(slider);
  const currentText = () => sliderText(slider, input.value * sliderMax(slider));
  input.oninput = () => {
    draggedSlider = slider;
    input.nextSibling.textContent = currentText();
  };
  input.onchange = async () => {
    draggedSlider = slider;
    await sendEvent({ kind: "asynchrony", [slider]: currentText() });
    await sleep(3 * POLL_MS);  // until the polls have the new value, they would move the slider back
    draggedSlider = null;
  };
}

function connectTimeControls() {
  byId("time").oninput = () => {
    cursor = Number(byId("time").value);
    playing = false;
  };
  byId("play").onclick = () => {
    playing = !playing;
    if (state.live) {
      cursor = playing ? null : state.time_s;
    } else if (playing && (cursor ?? Infinity) >= charts.lastTime) {
      cursor = 0;  // a replay that is at its end starts again
    }
  };
}

// The main loop

try {
  scene = await fetchScene();
  document.title = scene.title;
  byId("title").textContent = scene.title;
  map = new NetworkMap(scene, select);
  connectButtons();
  SLIDERS.forEach(connectSlider);
  connectTimeControls();
  for (;;) await Promise.all([poll(), sleep(POLL_MS)]);
} catch (error) {
  byId("state").textContent = "ended";
  disableControls(true);
  const serverIsGone = error instanceof TypeError;  // `fetch` throws this when it cannot connect
  const goneText = "The dashboard's server has ended. Replay the run with: netloop dashboard DIR";
  showNotice(serverIsGone ? goneText : error.message, { problem: true });
}
