// Moves the control messages of the last period along their routes, in slow motion, on a canvas over the map.

import { LINE_COLOURS, byId, changeDetector, colour, darkScheme, element } from "./dom.js";
import { formatTime } from "./format.js";
import { interpolate } from "./map.js";

const STEP_MS = 66;
const PERIOD_MS = 2000;  // the time in which one period's messages set out
const MIN_HOP_MS = 450;  // a quicker message is slowed down to this, so that it can be seen
const MAX_FLIGHT_MS = 6000;
const LOST_MARK_MS = 900;  // how long a cross stays where a message was lost

export class Flights {
  #map;
  #period;
  #canvas = byId("flights");
  #state = null;
  #moving = [];
  #launchedMs = -Infinity;
  #isInView = true;
  #colours;
  #keyHasChanged = changeDetector();

  constructor(scene, map) {
    this.#map = map;
    this.#period = scene.longest_period_s;
    this.#readColours();
    darkScheme.addEventListener("change", () => this.#readColours());
    new IntersectionObserver(entries => { this.#isInView = entries.at(-1).isIntersecting; }).observe(this.#canvas);
    setInterval(() => this.#step(), STEP_MS);
  }

  show(state) {
    this.#state = state;
    const { message_kinds: kinds, trace_ended_s: traceEnd } = state;
    if (!this.#keyHasChanged(kinds, traceEnd)) return;
    const items = kinds.map((kind, index) => keyItem("●", `line-${index % LINE_COLOURS}`, kind));
    if (kinds.length) items.push(keyItem("✕", "overload", "lost"));
    if (traceEnd !== null) items.push(element("li", {}, `Messages were kept only until ${formatTime(traceEnd)}.`));
    byId("message-key").replaceChildren(...items);
  }

  #readColours() {
    const kinds = Array.from({ length: LINE_COLOURS }, (_, index) => colour(`line-${index}`));
    this.#colours = { kinds, outline: colour("card"), lost: colour("overload") };
  }

  #step() {
    if (!this.#state || !this.#isInView || document.hidden) return;
    const now = performance.now();
    const wasEmpty = !this.#moving.length;
    this.#moving = this.#moving.filter(message => now < message.goneMs);
    if (now >= this.#launchedMs + PERIOD_MS && this.#state.flights.length) this.#launch(now);
    if (!wasEmpty) this.#draw(now);
  }

  // Starts the newest period's messages. Those of earlier periods that are still on their way go on.
  #launch(now) {
    this.#launchedMs = now;
    for (const [kind, , , sentAfter, delay, route] of this.#state.flights) {
      if (route.length < 2) continue;
      const isLost = delay === null;
      const hops = route.length - (isLost ? 1.5 : 1);
      const startMs = now + sentAfter / this.#period * PERIOD_MS;
      const flightMs = Math.min(hops * MIN_HOP_MS + (delay ?? 0) / this.#period * PERIOD_MS, MAX_FLIGHT_MS);
      const goneMs = startMs + flightMs + (isLost ? LOST_MARK_MS : 0);
      const colourIndex = this.#state.message_kinds.indexOf(kind) % LINE_COLOURS;
      this.#moving.push({ route, hops, startMs, flightMs, goneMs, colourIndex });
    }
  }

  #draw(now) {
    const context = this.#clearedContext();
    const { pointOf, nodeRadius } = this.#map;
    const radius = Math.min(Math.max(0.45 * nodeRadius, 2.2), 3.6);
    for (const { route, hops, startMs, flightMs, colourIndex } of this.#moving) {
      if (now < startMs) continue;
      const hopsDone = hops * Math.min((now - startMs) / flightMs, 1);
      const hop = Math.min(Math.floor(hopsDone), route.length - 2);
      const ends = [pointOf.get(route[hop]), pointOf.get(route[hop + 1])];
      const [x, y] = interpolate(...betweenRims(...ends, nodeRadius + radius), hopsDone - hop);
      if (now > startMs + flightMs) {
        this.#drawCross(context, x, y, 1.3 * radius);
      } else {
        this.#drawDot(context, x, y, radius, this.#colours.kinds[colourIndex]);
      }
    }
  }

  #clearedContext() {
    const canvas = this.#canvas;
    const width = Math.round(canvas.clientWidth * devicePixelRatio);
    const height = Math.round(canvas.clientHeight * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d");
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
    return context;
  }

  #drawDot(context, x, y, radius, fill) {
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.fillStyle = fill;
    context.fill();
    stroke(context, this.#colours.outline, 1);
  }

  #drawCross(context, x, y, size) {
    context.beginPath();
    for (const side of [-size, size]) {
      context.moveTo(x - size, y - side);
      context.lineTo(x + size, y + side);
    }
    stroke(context, this.#colours.outline, 4.5);
    stroke(context, this.#colours.lost, 2.2);
  }
}

// Returns the part of a link that lies outside its nodes, so that no message covers a name.
function betweenRims(start, end, radius) {
  const share = Math.min(radius / Math.hypot(end[0] - start[0], end[1] - start[1]), 0.4);
  return [interpolate(start, end, share), interpolate(start, end, 1 - share)];
}

function stroke(context, style, width) {
  context.strokeStyle = style;
  context.lineWidth = width;
  context.stroke();
}

function keyItem(symbol, colourName, text) {
  return element("li", {}, element("i", { style: `color: var(--${colourName})` }, symbol), text);
}
