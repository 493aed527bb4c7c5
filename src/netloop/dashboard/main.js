// Asks the server for news, and sends the events that the controls stand for.

import { Charts } from "./charts.js";
import { NetworkMap } from "./map.js";

const POLL_MS = 100, REPLAY_MS = 40000, SLIDER_PERIODS = 5;
const $ = id => document.getElementById(id);
const token = new URLSearchParams(location.search).get("token") ?? "";
const pause = ms => new Promise(resolve => setTimeout(resolve, ms));
const number = value => value.toLocaleString("en", { maximumSignificantDigits: 4 });

const charts = new Charts();
let scene, map, state, choice = {}, drawn = "", held = null;
let cursor = null, playing = true;  // no cursor: follow the newest frame

function say(text, problem = false) {
  $("notice").textContent = text;
  $("notice").className = problem ? "problem" : "";
}

async function ask(route, event) {
  const options = event ? { method: "POST", body: JSON.stringify(event) } : {};
  const answer = await (await fetch(`api/${route}`, { ...options, headers: { "X-Token": token } })).json();
  if (answer.error) throw new Error(answer.error);
  return answer;
}

async function send(event) {
  try {
    say(`${event.kind} took effect at ${number((await ask("events", event)).at_s)} s`);
    [cursor, playing] = [null, true];
  } catch (error) {
    say(error.message, true);
  }
}

function select(chosen) {
  choice = chosen;
  if ("link" in choice) $("rate").value = `${Number((scene.links[choice.link].capacity_bps / 2e6).toPrecision(3))}Mbps`;
  showControls();
}

function showControls() {
  if (!state) return;
  const load = state.loads[choice.link];
  if (choice.name) $("selected").textContent = choice.name + (load === undefined ? "" : `, ${Math.round(100 * load)}% load`);
  $("link-actions").hidden = !("link" in choice);
  $("node-actions").hidden = !("node" in choice);
  $("selection").disabled = $("asynchrony").disabled = !state.live;
  $("selection").hidden = !state.live;
  $("uncross").hidden = !state.crossed.includes(choice.link);
  $("cut").textContent = state.down.includes(choice.link) ? "Mend" : "Cut";
  $("crash").textContent = state.crashed.includes(choice.node) ? "Restart" : "Crash";
  for (const name of ["delay", "jitter", "loss"].filter(name => name !== held)) {
    const value = state.asynchrony[name] ?? state.asynchrony[`${name}_s`];
    $(name).value = name === "loss" ? value : value / (SLIDER_PERIODS * scene.period_s);
    $(name).nextSibling.textContent = sliderText(name, value);
  }
}

const sliderValue = name => $(name).value * (name === "loss" ? 1 : SLIDER_PERIODS * scene.period_s);
const sliderText = (name, value) => name === "loss" ? `${Math.round(100 * value)}%` : `${Number((1000 * value).toPrecision(3))}ms`;

function wire() {
  const link = () => ["from", "to"].map(end => scene.nodes[scene.links[choice.link][end]].name);
  const span = () => $("span").value.trim() ? { for: $("span").value } : {};
  $("cross").onclick = () => send({ kind: "cross", link: link(), rate: $("rate").value, ...span() });
  $("uncross").onclick = () => send({ kind: "cross", link: link(), rate: 0 });
  $("cut").onclick = () => send({ kind: "link", link: link(), up: state.down.includes(choice.link), ...span() });
  $("crash").onclick = () => send({ kind: state.crashed.includes(choice.node) ? "restart" : "crash", node: choice.node });
  for (const name of ["delay", "jitter", "loss"]) {
    $(name).oninput = () => { held = name; $(name).nextSibling.textContent = sliderText(name, sliderValue(name)); };
    $(name).onchange = async () => {
      held = name;
      await send({ kind: "asynchrony", [name]: sliderText(name, sliderValue(name)) });
      await pause(3 * POLL_MS);
      held = null;
    };
  }
  $("time").oninput = () => { [cursor, playing] = [Number($("time").value), false]; };
  $("play").onclick = () => {
    playing = !playing;
    if (state.live) cursor = playing ? null : state.time_s;
    else if (playing && (cursor ?? Infinity) >= charts.times.at(-1)) cursor = 0;
  };
}

function show() {
  $("state").textContent = !state.live ? "replay" : cursor === null ? `live${scene.speed ? `, ${scene.speed}×` : ""}` : "paused";
  $("play").textContent = playing ? "Pause" : state.live ? "Go live" : "Play";
  $("clock").textContent = `${number(state.time_s)} / ${number(scene.duration_s)} s`;
  Object.assign($("time"), { max: charts.times.at(-1) ?? 0, value: cursor ?? state.time_s });
  showControls();
  const showing = JSON.stringify([charts.times.length, state.time_s, state.events.length, cursor, choice.link]);
  if (showing === drawn) return;
  drawn = showing;
  map.show(state);
  charts.draw(state.events, cursor, state.link_loads && "link" in choice && [choice.name, state.link_loads]);
  $("events").replaceChildren(...state.events.toReversed().map(({ at_s, at, kind, ...keys }) => {
    const textContent = `${number(at_s)} s${at_s >= scene.duration_s ? " (not reached)" : ""}: ${kind} ${Object.entries(keys).map(pair => pair.join("=")).join(" ")}`;
    return Object.assign(document.createElement("li"), { textContent });
  }));
}

async function poll() {
  const query = new URLSearchParams({ from: charts.times.length }), asked = choice;
  if (cursor !== null) query.set("at", cursor);
  if ("link" in choice) query.set("link", choice.link);
  const news = await ask(`state?${query}`);
  if (news.waiting) return;
  charts.extend(news.times_s, news.frames);
  state = news;
  if (asked !== choice) return;
  if (!state.live && playing) {
    const end = charts.times.at(-1) ?? 0;
    if (cursor !== null) cursor = Math.min(cursor + end * POLL_MS / REPLAY_MS, end);
    playing = cursor !== null && cursor < end;
  }
  show();
}

try {
  while ((scene = await ask("scene")).waiting) await pause(POLL_MS);
  document.title = $("title").textContent = scene.title;
  map = new NetworkMap(scene, select);
  wire();
  for (;;) await Promise.all([poll(), pause(POLL_MS)]);
} catch (error) {
  $("state").textContent = "ended";
  $("selection").disabled = $("asynchrony").disabled = true;
  const gone = "The dashboard's server has ended. Replay the run with: netloop dashboard DIR";
  say(error instanceof TypeError ? gone : error.message, true);
}
