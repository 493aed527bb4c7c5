// The map of the network: its nodes with their real hosts, and its links coloured by load.

import { addSvg, byId, changeDetector, colour, darkScheme, remPixels } from "./dom.js";
import { addHostLabel, hostLabels, HostPaths } from "./hosts.js";
import { placeLabels } from "./labels.js";

const MAX_LABELLED_NODES = 80;
const MAX_LINKS = 5000;  // more would hide each other and stall the browser, so only the busiest are then drawn
const BUSIEST_LINKS = 150;
const LARGE_MAP_PATH_WIDTH = 2;  // there, paths are long, and wide ones would cover the map
const MAX_RADIUS_REM = 0.9;
const MIN_RADIUS = 2.5;
const ROOM_PER_RADIUS = 7;  // the side of the square that a node has to itself, on average, over its radius
const DISTANCE_PER_RADIUS = 3.6;  // between the two closest nodes, so that a link between them can be seen
const MAX_STRETCH = 1.8;  // how much more one axis may be scaled than the other, to fill the map
const OVERLOAD = 1.005;  // a lower load is written as 100%
const LOAD_STEPS = 25;  // a link is redrawn only when its load has changed by one of these

export class NetworkMap {
  pointOf;  // node's name → [x, y] in pixels
  nodeRadius;
  onSelect;  // is called with { link: index }, { node: name } or {}
  #scene;
  #svg = byId("graph");
  #state = null;
  #selected = [null, null];
  #paths = [];
  #reverseOf;  // for each link, the index of the one in the other direction, if there is one

  // These depend on the map's size and colours, and are set by #build.
  #pathLayer;
  #hostPaths;
  #linkLayer;
  #nodeLayer;
  #linkGroups;  // of the links that are drawn, by index
  #nodeGroups;  // of the nodes that are drawn, by name
  #drawnSteps;
  #stepColours;
  #stateHasChanged;
  #pathsHaveChanged;
  #notableHaveChanged;

  constructor(scene) {
    this.#scene = scene;
    const indexOf = new Map(scene.links.map((link, index) => [`${link.from},${link.to}`, index]));
    this.#reverseOf = scene.links.map(link => indexOf.get(`${link.to},${link.from}`));
    byId("key-busiest").hidden = !this.#isLarge;
    byId("key-busiest").textContent = `The ${BUSIEST_LINKS} busiest of ${scene.links.length.toLocaleString("en")} links`;
    this.#svg.onclick = event => {
      if (event.target === this.#svg) this.onSelect({});
    };
    this.#build();
    new ResizeObserver(() => this.#build()).observe(byId("map"));
    darkScheme.addEventListener("change", () => this.#build());
  }

  get #isLarge() {
    return this.#scene.links.length > MAX_LINKS;
  }

  // Shows the loads and the faults of a state from the server.
  show(state) {
    this.#state = state;
    const { loads, down, partitioned, crossed, crashed } = state;
    if (this.#isLarge) this.#drawNotable(state);
    const widthScale = Math.min(Math.max(this.nodeRadius / 7, 0.45), 1);
    this.#linkGroups.forEach((group, index) => {
      const load = loads[index] ?? 0;
      const step = load > OVERLOAD ? LOAD_STEPS + 1 : Math.round(load * LOAD_STEPS);
      if (step === this.#drawnSteps[index]) return;
      this.#drawnSteps[index] = step;
      group.lastChild.setAttribute("stroke", this.#stepColours[step]);
      group.lastChild.setAttribute("stroke-width", (1.5 + 4.5 * step / LOAD_STEPS) * widthScale);
    });
    this.#hostPaths.show(state.host_traffic);
    if (!this.#stateHasChanged(down, partitioned, crossed, crashed)) return;
    for (const [name, links] of Object.entries({ down, partitioned, crossed })) {
      this.#markLinks(name, new Set(links));
      byId(`key-${name}`).hidden = !links.length;
    }
    this.#nodeGroups.forEach((group, name) => group.classList.toggle("crashed", crashed.includes(name)));
  }

  // Outlines a link, given by its index, or a node, given by its name. Either or both are null.
  markSelected(link, node) {
    this.#selected = [link, node];
    if (this.#isLarge && this.#state) this.show(this.#state);  // which draws a link that was not on the map
    this.#svg.querySelector(".selected")?.classList.remove("selected");
    (this.#linkGroups.get(link) ?? this.#nodeGroups.get(node))?.classList.add("selected");
  }

  // Highlights these paths, and fades the rest of the network. Each has `nodes`, `crosses` and `rate_bps`.
  markPaths(paths) {
    this.#paths = paths;
    const looks = paths.map(path => [path.nodes, path.crosses ? "crossing" : "other", path.rate_bps > 0]);
    if (!this.#pathsHaveChanged(looks)) return;
    this.#pathLayer.replaceChildren();
    const height = ([, kind, isUsed]) => 2 * isUsed + (kind === "crossing");  // the higher is drawn over the lower
    for (const [nodes, kind, isUsed] of looks.toSorted((one, other) => height(one) - height(other))) {
      const points = nodes.map(node => this.pointOf.get(node)).join(" ");
      addSvg(this.#pathLayer, "polyline", { points, class: isUsed ? `path ${kind}` : `path ${kind} unused` });
    }
    const hops = new Set(paths.flatMap(path => path.links));
    this.#markLinks("faded", new Set(paths.length ? [...this.#linkGroups.keys()].filter(link => !hops.has(link)) : []));
  }

  // Returns the busiest links, those with a fault or cross traffic, and the selected one, all in both directions.
  #notableLinks({ loads, down, partitioned, crossed }) {
    const busiest = [...loads.keys()].sort((one, other) => loads[other] - loads[one]);
    const kinds = [busiest, down, partitioned, crossed].map(links => links.slice(0, BUSIEST_LINKS));
    const links = [...kinds.flat(), this.#selected[0]].flatMap(link => [link, this.#reverseOf[link]]);
    return new Set(links.filter(Number.isInteger));
  }

  // Returns the ends of these links, and the nodes that have real hosts, have crashed or are selected.
  #notableNodes(links, { crashed }) {
    const ends = [...links].flatMap(index => this.#ends(index));
    const names = [...ends, ...this.#scene.hosts.map(host => host.node), ...crashed, this.#selected[1]];
    return new Set(names.filter(name => name !== null));
  }

  // Adds and removes links and nodes, so that a large network's map has just the notable ones.
  #drawNotable(state) {
    const links = this.#notableLinks(state);
    const nodes = this.#notableNodes(links, state);
    if (!this.#notableHaveChanged([...links], [...nodes])) return;
    removeOthers(this.#linkGroups, links);
    removeOthers(this.#nodeGroups, nodes);
    for (const index of links) if (!this.#linkGroups.has(index)) this.#addLink(index);
    for (const name of nodes) if (!this.#nodeGroups.has(name)) this.#addNode(name);
    // The new ones have no colours or marks yet.
    this.#drawnSteps = [];
    this.#stateHasChanged = changeDetector();
    this.#pathsHaveChanged = changeDetector();
  }

  #ends(index) {
    const { nodes, links } = this.#scene;
    return [nodes[links[index].from].name, nodes[links[index].to].name];
  }

  #markLinks(className, links) {
    this.#linkGroups.forEach((group, index) => group.classList.toggle(className, links.has(index)));
  }

  // Creates all links and nodes afresh, to fit the map's present size.
  #build() {
    const { nodes, links } = this.#scene;
    const rem = remPixels();
    const size = [byId("map").clientWidth, byId("map").clientHeight];
    const room = Math.sqrt(size[0] * size[1] / nodes.length);
    const font = mapFont(0.85 * rem);
    const closest = nodes.length <= MAX_LABELLED_NODES ? leastDistance(fitToBox(nodes, size, [rem, rem])) : Infinity;
    const largest = Math.min(room / ROOM_PER_RADIUS, closest / DISTANCE_PER_RADIUS, MAX_RADIUS_REM * rem);
    // Names go inside the nodes only if they all fit there.
    const namesFitInside = largest > 0.7 * font.size && nodes.every(node => font.widthOf(node.name) < 1.9 * largest);
    this.nodeRadius = Math.max(namesFitInside ? largest : 0.6 * largest, MIN_RADIUS);
    const points = fitToBox(nodes, size, namesFitInside ? [2 * rem, 1.4 * rem] : [3.5 * rem, 2 * rem]);
    this.pointOf = new Map(nodes.map((node, index) => [node.name, points[index]]));

    this.#svg.replaceChildren();
    this.#svg.style.fontSize = `${font.size}px`;
    if (this.#isLarge) {
      addSvg(this.#svg, "path", { class: "all-nodes", d: points.map(point => `M${point}h0`).join("") });
    }
    const pathWidth = this.#isLarge ? LARGE_MAP_PATH_WIDTH : 2 * Math.min(this.nodeRadius + 1, 6);
    this.#pathLayer = addSvg(this.#svg, "g", { "stroke-width": pathWidth });
    this.#hostPaths = new HostPaths(this.#scene, addSvg(this.#svg, "g"), this.pointOf, this.nodeRadius);
    this.#linkLayer = addSvg(this.#svg, "g");
    this.#nodeLayer = addSvg(this.#svg, "g");
    this.#linkGroups = new Map();
    this.#nodeGroups = new Map();
    if (this.#isLarge) {
      for (const name of new Set(this.#scene.hosts.map(host => host.node))) this.#addNode(name);
    } else {
      for (const index of links.keys()) this.#addLink(index);
      for (const node of nodes) this.#addNode(node.name);
    }
    if (namesFitInside) {
      this.#nodeGroups.forEach((group, name) => { addSvg(group, "text", { class: "inside" }).textContent = name; });
    }
    this.#addLabels(points, font, size, !namesFitInside && !this.#isLarge && nodes.length <= MAX_LABELLED_NODES);

    this.#drawnSteps = [];
    this.#stepColours = [...loadColours(), colour("overload")];
    this.#stateHasChanged = changeDetector();
    this.#pathsHaveChanged = changeDetector();
    this.#notableHaveChanged = changeDetector();
    if (this.#state) this.show(this.#state);
    this.markSelected(...this.#selected);
    this.markPaths(this.#paths);
  }

  // Where there is a link each way, each is drawn as the half of the line that touches its sender.
  #addLink(index) {
    const [sender, receiver] = this.#ends(index);
    const hasReverse = this.#reverseOf[index] !== undefined;
    const [x, y] = this.pointOf.get(sender);
    const [endX, endY] = this.pointOf.get(receiver);
    const length = Math.hypot(endX - x, endY - y) / (hasReverse ? 2 : 1);
    const degrees = Math.atan2(endY - y, endX - x) * 180 / Math.PI;
    const group = this.#addSelectable(this.#linkLayer, "link", `${sender}→${receiver}`, { link: index });
    group.setAttribute("transform", `translate(${x} ${y}) rotate(${degrees})`);
    const halfHeight = Math.min(this.nodeRadius, 6.5);
    addSvg(group, "rect", { class: "click-area", y: -halfHeight, width: length, height: 2 * halfHeight });
    addSvg(group, "line", { x2: length });
    this.#linkGroups.set(index, group);
  }

  #addNode(name) {
    const group = this.#addSelectable(this.#nodeLayer, "node", name, { node: name });
    group.setAttribute("transform", `translate(${this.pointOf.get(name)})`);
    addSvg(group, "circle", { r: this.nodeRadius });
    this.#nodeGroups.set(name, group);
  }

  // Writes the hosts' names beside their nodes, and the nodes' own names if `namesNodes`.
  #addLabels(points, font, size, namesNodes) {
    const hosts = hostLabels(this.#scene);
    if (!hosts.length && !namesNodes) return;
    const names = [...this.#nodeGroups.keys()];
    const texts = [...hosts.map(host => host.text), ...(namesNodes ? names : [])];
    const anchors = [...hosts.map(host => this.pointOf.get(host.node)), ...points];
    const segments = this.#scene.links.map(link => [points[link.from], points[link.to]]);
    const labels = placeLabels(texts, anchors, segments, this.nodeRadius, font, size);
    hosts.forEach((host, index) => {
      addHostLabel(this.#nodeGroups.get(host.node), host, labels[index], this.nodeRadius, font);
    });
    labels.slice(hosts.length).forEach((label, index) => {
      if (!label) return;
      const group = this.#nodeGroups.get(names[index]);
      if (label.leader) group.prepend(addSvg(group, "path", { class: "leader", d: `M0,0 L${label.leader}` }));
      addSvg(group, "text", { x: label.x, y: label.y }).textContent = label.text;
    });
  }

  // Adds an SVG group that a click or the Enter key selects. `kind` is "link" or "node".
  #addSelectable(layer, kind, name, selection) {
    const attributes = { class: kind, role: "button", tabindex: 0, "aria-label": `${kind} ${name}` };
    const group = addSvg(layer, "g", attributes);
    addSvg(group, "title").textContent = name;
    group.onclick = () => this.onSelect(selection);
    group.onkeydown = event => {
      if (event.key === "Enter") group.onclick();
    };
    return group;
  }
}

// Removes each SVG group whose key is not among those to keep.
function removeOthers(groups, kept) {
  for (const [key, group] of groups) {
    if (kept.has(key)) continue;
    group.remove();
    groups.delete(key);
  }
}

function mapFont(size) {
  const context = document.createElement("canvas").getContext("2d");
  context.font = `${size}px ${getComputedStyle(document.body).fontFamily}`;
  return { size, widthOf: text => context.measureText(text).width };
}

// Returns each node's [x, y] in pixels, so that the network is centred in a box of this size, within its margins.
function fitToBox(nodes, [width, height], [marginX, marginY]) {
  const maxX = Math.max(...nodes.map(node => node.x));
  const maxY = Math.max(...nodes.map(node => node.y));
  const fullX = (width - 2 * marginX) / maxX;
  const fullY = (height - 2 * marginY) / maxY;
  const scaleX = Math.min(fullX, MAX_STRETCH * fullY);
  const scaleY = Math.min(fullY, MAX_STRETCH * fullX);
  return nodes.map(node => [width / 2 + (node.x - maxX / 2) * scaleX, height / 2 - (node.y - maxY / 2) * scaleY]);
}

function leastDistance(points) {
  const distancesFrom = ([x, y], index) => points.slice(0, index).map(other => Math.hypot(other[0] - x, other[1] - y));
  return Math.min(...points.flatMap(distancesFrom));
}

// Returns the colour of each step of load, from none to a link's capacity.
function loadColours() {
  const channelsOf = hex => [1, 3, 5].map(start => parseInt(hex.slice(start, start + 2), 16));
  const stops = [0, 1, 2, 3].map(number => channelsOf(colour(`load-${number}`)));
  return Array.from({ length: LOAD_STEPS + 1 }, (_, step) => {
    const position = step / LOAD_STEPS * (stops.length - 1);
    const below = Math.min(Math.floor(position), stops.length - 2);
    return `rgb(${interpolate(stops[below], stops[below + 1], position - below).map(Math.round)})`;
  });
}

// Returns the point, or the colour, that lies this fraction of the way from one to another.
export function interpolate(from, to, fraction) {
  return from.map((start, axis) => start + (to[axis] - start) * fraction);
}
