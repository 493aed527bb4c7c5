// The map of the network. An SVG holds the nodes, and the links coloured by load. A canvas above it animates the
// control messages of the last period. Names come from the user's scenario, so they are set as text and never as HTML.

const LOAD_COLOURS = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]];  // viridis, reversed
const OVERLOAD_COLOUR = "#ff2a00";
const MESSAGE_COLOURS = ["#0072b2", "#d55e00", "#cc79a7", "#009e73", "#e69f00"];  // one for each kind of message

const MAX_LABELLED_NODES = 60;  // a larger network gets small nodes with no labels
const NODE_RADIUS = 11;
const SMALL_NODE_RADIUS = 4;
const MARGIN_X = 70;  // pixels, on both sides together
const MARGIN_Y = 60;
// Coordinates are often longitude and latitude, and a degree of latitude is the longer one on the ground.
const MAX_VERTICAL_STRETCH = 1.5;

const ANIMATION_STEP_MS = 60;
const ANIMATION_LOOP_MS = 1600;  // the time in which one period's messages are played
const MIN_FLIGHT_LOOPS = 0.3;  // a quicker message is slowed down to this part of the loop, so that it can be seen
const LOST_AT = 0.6;  // the part of its way at which a lost message disappears

export class NetworkMap {
  #scene;
  #onSelect;
  #svg = document.getElementById("graph");
  #canvas = document.getElementById("flights");
  #state = null;
  #messageKinds = [];  // in the order in which they were first seen, which picks their colours

  // These depend on the map's size, and are set by #build.
  #pointOf;  // node's name → [x, y] in pixels
  #nodeRadius;
  #linkGroups;
  #nodeGroups;

  // A click calls `onSelect` with { name, link: index } or with { name, node: name }.
  constructor(scene, onSelect) {
    this.#scene = scene;
    this.#onSelect = onSelect;
    const stops = LOAD_COLOURS.map(rgb => `rgb(${rgb})`);
    document.getElementById("ramp").style.background = `linear-gradient(to right, ${stops})`;
    new ResizeObserver(() => this.#build()).observe(this.#canvas.parentElement);
    this.#build();
    setInterval(() => this.#drawMessages(), ANIMATION_STEP_MS);
  }

  // Shows the loads and the faults of a state from the server.
  show(state) {
    this.#state = state;
    const widthScale = Math.max(this.#nodeRadius / NODE_RADIUS, 0.5);
    this.#linkGroups.forEach((group, index) => {
      const load = state.loads[index] ?? 0;
      const line = group.lastChild;
      line.setAttribute("stroke", loadColour(load));
      line.setAttribute("stroke-width", (1.5 + 5 * Math.min(load, 1.5)) * widthScale);
      group.classList.toggle("down", state.down.includes(index));
      group.classList.toggle("crossed", state.crossed.includes(index));
    });
    this.#nodeGroups.forEach((group, index) => {
      group.classList.toggle("crashed", state.crashed.includes(this.#scene.nodes[index].name));
    });
  }

  // Creates all links and nodes afresh, to fit the map's present size.
  #build() {
    const { nodes, links } = this.#scene;
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    this.#canvas.width = width;
    this.#canvas.height = height;
    const points = fitToBox(nodes, width, height);
    this.#pointOf = new Map(nodes.map((node, index) => [node.name, points[index]]));
    const labelled = nodes.length <= MAX_LABELLED_NODES;
    this.#nodeRadius = labelled ? NODE_RADIUS : SMALL_NODE_RADIUS;

    this.#svg.replaceChildren();
    const directions = new Set(links.map(link => `${link.from},${link.to}`));
    this.#linkGroups = links.map((link, index) => {
      const hasReverse = directions.has(`${link.to},${link.from}`);
      return this.#addLink(index, nodes[link.from].name, nodes[link.to].name, hasReverse);
    });
    this.#nodeGroups = nodes.map(node => this.#addNode(node.name, labelled));
    if (this.#state) this.show(this.#state);
  }

  // Where there is a link each way, each is drawn as the half of the line that touches its sender.
  #addLink(index, sender, receiver, hasReverse) {
    const [x, y] = this.#pointOf.get(sender);
    const [endX, endY] = this.#pointOf.get(receiver);
    const length = Math.hypot(endX - x, endY - y) / (hasReverse ? 2 : 1);
    const degrees = Math.atan2(endY - y, endX - x) * 180 / Math.PI;
    const group = this.#addSelectable("link", `${sender}→${receiver}`, { link: index });
    group.setAttribute("transform", `translate(${x} ${y}) rotate(${degrees})`);
    const radius = this.#nodeRadius;
    addSvg(group, "rect", { class: "click-area", y: -radius * 0.7, width: length, height: radius * 1.4 });
    addSvg(group, "line", { x2: length, stroke: loadColour(0) });
    return group;
  }

  #addNode(name, labelled) {
    const group = this.#addSelectable("node", name, { node: name });
    group.setAttribute("transform", `translate(${this.#pointOf.get(name)})`);
    addSvg(group, "circle", { r: this.#nodeRadius });
    if (labelled) {
      const fitsInside = name.length <= 3;
      addSvg(group, "text", { y: fitsInside ? 0 : 19 }).textContent = name;
    }
    return group;
  }

  // Adds an SVG group that a click or the Enter key selects. `kind` is "link" or "node".
  #addSelectable(kind, name, selection) {
    const attributes = { class: kind, role: "button", tabindex: 0, "aria-label": `${kind} ${name}` };
    const group = addSvg(this.#svg, "g", attributes);
    addSvg(group, "title").textContent = name;
    group.onclick = () => {
      this.#svg.querySelector(".selected")?.classList.remove("selected");
      group.classList.add("selected");
      this.#onSelect({ ...selection, name });
    };
    group.onkeydown = event => {
      if (event.key === "Enter") group.onclick();
    };
    return group;
  }

  // Draws one step of the animation, which plays the last period's messages in a loop.
  #drawMessages() {
    const context = this.#canvas.getContext("2d");
    context.clearRect(0, 0, this.#canvas.width, this.#canvas.height);
    const period = this.#scene.period_s;
    const phase = performance.now() / ANIMATION_LOOP_MS % 1;
    for (const [kind, sender, receiver, sentAfter, delay] of this.#state?.flights ?? []) {
      const lost = delay === null;
      const loopsSinceSent = (phase - sentAfter / period + 1) % 1;
      const flightLoops = Math.min(Math.max((delay ?? 0) / period, MIN_FLIGHT_LOOPS), 1);
      const progress = loopsSinceSent / flightLoops;  // 0 at the sender, and 1 at the receiver
      if (progress > (lost ? LOST_AT : 1)) continue;

      const [x, y] = interpolate(this.#pointOf.get(sender), this.#pointOf.get(receiver), progress);
      context.fillStyle = this.#messageColour(kind);
      context.beginPath();
      if (lost) {
        context.fillText("✕", x - 4, y + 4);
      } else {
        context.arc(x, y, 2.2, 0, 2 * Math.PI);
        context.fill();
      }
    }
  }

  #messageColour(kind) {
    if (!this.#messageKinds.includes(kind)) this.#messageKinds.push(kind);
    return MESSAGE_COLOURS[this.#messageKinds.indexOf(kind) % MESSAGE_COLOURS.length];
  }
}

// Returns each node's [x, y] in pixels, so that the network is centred in a box of this size.
function fitToBox(nodes, width, height) {
  const maxX = Math.max(...nodes.map(node => node.x));
  const maxY = Math.max(...nodes.map(node => node.y));
  const scaleX = Math.min((width - MARGIN_X) / maxX, (height - MARGIN_Y) / maxY);
  const scaleY = Math.min((height - MARGIN_Y) / maxY, MAX_VERTICAL_STRETCH * scaleX);
  return nodes.map(node => [width / 2 + (node.x - maxX / 2) * scaleX, height / 2 - (node.y - maxY / 2) * scaleY]);
}

// Returns the CSS colour for an offered load over capacity.
function loadColour(load) {
  if (load > 1) return OVERLOAD_COLOUR;
  const steps = LOAD_COLOURS.length - 1;
  const position = Math.min(load * steps, steps - 0.001);  // under `steps`, so that a next colour always exists
  const below = Math.floor(position);
  return `rgb(${interpolate(LOAD_COLOURS[below], LOAD_COLOURS[below + 1], position - below).map(Math.round)})`;
}

// Returns the point, or the colour, that lies this fraction of the way from one to another.
function interpolate(from, to, fraction) {
  return from.map((start, axis) => start + (to[axis] - start) * fraction);
}

function addSvg(parent, tag, attributes = {}) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}
