// The network: links coloured by load, and the last period's messages in flight. Names are only ever set as text.

const RAMP = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]];  // viridis
const KINDS = ["#0072b2", "#d55e00", "#cc79a7", "#009e73", "#e69f00"];
const LOOP_MS = 1600;
const MOST_NAMED = 60;

function colour(load) {
  if (load > 1) return "#ff2a00";
  const place = Math.min(load * 4, 3.999), low = Math.floor(place);
  return `rgb(${RAMP[low].map((part, n) => Math.round(part + (place - low) * (RAMP[low + 1][n] - part)))})`;
}

function add(parent, tag, attributes = {}) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

export class NetworkMap {
  constructor(scene, select) {
    Object.assign(this, { scene, select, flights: [], kinds: [], moment: null });
    this.svg = document.getElementById("graph");
    this.canvas = document.getElementById("flights");
    document.getElementById("ramp").style.background = `linear-gradient(to right, ${RAMP.map(c => `rgb(${c})`)})`;
    new ResizeObserver(() => this.build()).observe(this.canvas.parentElement);
    this.build();
    setInterval(() => this.animate(), 60);
  }

  build() {
    const { nodes, links } = this.scene, { clientWidth: width, clientHeight: height } = this.canvas;
    const [wide, tall] = ["x", "y"].map(axis => Math.max(...nodes.map(node => node[axis])));
    const scale = Math.min((width - 70) / wide, (height - 60) / tall);
    const upright = Math.min((height - 60) / tall, 1.5 * scale);  // a degree of latitude is the longer one
    const points = nodes.map(node => [width / 2 + (node.x - wide / 2) * scale, height / 2 - (node.y - tall / 2) * upright]);
    const radius = nodes.length > MOST_NAMED ? 4 : 11, both = new Set(links.map(link => `${link.from},${link.to}`));
    Object.assign(this.canvas, { width, height });
    this.points = new Map(nodes.map((node, n) => [node.name, points[n]]));
    this.thickness = radius / 11;
    this.svg.replaceChildren();
    // Each direction is the half that touches its sender.
    this.links = links.map((link, number) => {
      const [x, y] = points[link.from], [dx, dy] = [points[link.to][0] - x, points[link.to][1] - y];
      const length = Math.hypot(dx, dy) / (both.has(`${link.to},${link.from}`) ? 2 : 1);
      const group = this.part("link", `${nodes[link.from].name}→${nodes[link.to].name}`, { link: number });
      group.setAttribute("transform", `translate(${x} ${y}) rotate(${Math.atan2(dy, dx) * 180 / Math.PI})`);
      add(group, "rect", { class: "reach", y: -radius * 0.7, width: length, height: radius * 1.4 });
      add(group, "line", { x2: length, stroke: colour(0) });
      return group;
    });
    this.nodes = nodes.map((node, n) => {
      const group = this.part("node", node.name, { node: node.name });
      group.setAttribute("transform", `translate(${points[n]})`);
      add(group, "circle", { r: radius });
      if (nodes.length <= MOST_NAMED) add(group, "text", { y: node.name.length > 3 ? 19 : 0 }).textContent = node.name;
      return group;
    });
    if (this.moment) this.show(this.moment);
  }

  part(kind, name, choice) {
    const group = add(this.svg, "g", { class: kind, role: "button", tabindex: 0, "aria-label": `${kind} ${name}` });
    add(group, "title").textContent = name;
    group.onclick = () => {
      this.svg.querySelector(".selected")?.classList.remove("selected");
      group.classList.add("selected");
      this.select({ ...choice, name });
    };
    group.onkeydown = event => { if (event.key === "Enter") group.onclick(); };
    return group;
  }

  show(moment) {
    this.moment = moment;
    this.links.forEach((group, number) => {
      const load = moment.loads[number] ?? 0, line = group.lastChild;
      line.setAttribute("stroke", colour(load));
      line.setAttribute("stroke-width", (1.5 + 5 * Math.min(load, 1.5)) * Math.max(this.thickness, 0.5));
      group.classList.toggle("down", moment.down.includes(number));
      group.classList.toggle("crossed", moment.crossed.includes(number));
    });
    this.nodes.forEach((group, n) => group.classList.toggle("crashed", moment.crashed.includes(this.scene.nodes[n].name)));
  }

  // One period plays in a loop. A flight too short to see is drawn out.
  animate() {
    const pen = this.canvas.getContext("2d"), phase = performance.now() / LOOP_MS % 1, period = this.scene.period_s;
    pen.clearRect(0, 0, this.canvas.width, this.canvas.height);
    for (const [kind, sender, receiver, sent, takes] of this.moment?.flights ?? []) {
      const way = (phase - sent / period + 1) % 1 / Math.min(Math.max((takes ?? 0) / period, 0.3), 1);
      if (way > (takes === null ? 0.6 : 1)) continue;
      const [from, to] = [sender, receiver].map(name => this.points.get(name));
      const [x, y] = from.map((start, axis) => start + (to[axis] - start) * way);
      if (!this.kinds.includes(kind)) this.kinds.push(kind);
      pen.fillStyle = KINDS[this.kinds.indexOf(kind) % KINDS.length];
      pen.beginPath();
      if (takes === null) pen.fillText("✕", x - 4, y + 4); else pen.arc(x, y, 2.2, 0, 7);
      pen.fill();
    }
  }
}
