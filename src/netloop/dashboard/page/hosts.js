// The real hosts on the map: their names, the paths that their packets take, and the key with their rates.

import { addSvg, byId, changeDetector, element } from "./dom.js";
import { formatValue } from "./format.js";

const MAX_NAMED_HOSTS = 2;  // at one node. Pointing at the label gives them all.
const MAX_DEMANDS_IN_KEY = 2;
const WIDTH_STEPS = 4;  // a path is redrawn only when its share of the largest rate has changed by one of these

// Returns { node, text, title } for each node that has hosts.
export function hostLabels(scene) {
  return [...Map.groupBy(scene.hosts, host => host.node)].map(([node, hosts]) => {
    const names = hosts.length > MAX_NAMED_HOSTS ? `${hosts.length} hosts` : hosts.map(host => host.name).join(", ");
    return { node, text: ` ${names} `, title: hosts.map(host => `${host.name}, ${host.address}`).join("\n") };
  });
}

// Draws one of `hostLabels` in its node's group. If no `place` was free, it goes above the node, over any link.
export function addHostLabel(nodeGroup, label, place, radius, font) {
  const { text, x, y } = place ?? { text: label.text, x: 0, y: -radius - font.size };
  const [width, height] = [font.widthOf(text) + 4, 1.25 * font.size];
  const group = addSvg(nodeGroup, "g", { class: "hosts" });
  nodeGroup.prepend(group);  // the node's circle hides the start of the line
  nodeGroup.classList.add("has-hosts");
  addSvg(group, "title").textContent = label.title;
  addSvg(group, "path", { d: `M0,0 L${x},${y}` });
  addSvg(group, "rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 3 });
  addSvg(group, "text", { x, y }).textContent = text;
}

export class HostPaths {
  #layer;
  #pointOf;
  #maxWidth;
  #pathsHaveChanged = changeDetector();
  #keyHasChanged = changeDetector();

  constructor(scene, layer, pointOf, nodeRadius) {
    this.#layer = layer;
    this.#pointOf = pointOf;
    this.#maxWidth = 2 * Math.min(nodeRadius + 2, 8);
    byId("host-key").hidden = !scene.hosts.length;
  }

  // Shows a state's `host_traffic`.
  show(demands) {
    const paths = demands.flatMap(demand => demand.paths);
    const largest = Math.max(...paths.map(path => path.rate_bps));
    const looks = paths.map(path => [path.nodes, Math.round(WIDTH_STEPS * path.rate_bps / largest) / WIDTH_STEPS]);
    if (this.#pathsHaveChanged(looks)) {
      this.#layer.replaceChildren();
      for (const [nodes, share] of looks) {
        const points = nodes.map(node => this.#pointOf.get(node)).join(" ");
        const width = this.#maxWidth * (1 + share) / 2;
        addSvg(this.#layer, "polyline", { points, class: "path host", "stroke-width": width });
      }
    }
    const texts = keyTexts(demands);
    if (!byId("host-key").hidden && this.#keyHasChanged(texts)) {
      const item = text => element("li", {}, element("i", { className: "host" }), ` ${text}`);
      byId("host-key").replaceChildren(...texts.map(item));
    }
  }
}

function keyTexts(demands) {
  if (!demands.length) return ["the real hosts send nothing through the links"];
  const rateText = demand => `${demand.name} ${formatValue(Math.round(demand.rate_bps), "bit/s")}`;
  return demands.slice(0, MAX_DEMANDS_IN_KEY).map(rateText);
}
