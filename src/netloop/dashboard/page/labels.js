// Finds a place for each node's name where it covers no link, no node and no other name.

const DIRECTIONS = [4, 12, 0, 8, 2, 6, 10, 14, 1, 3, 5, 7, 9, 11, 13, 15].map(step => step * Math.PI / 8);
const GAPS = [1, 5, 12, 22];  // pixels between a node and its name. The nearest free place is taken.
const LEADER_FROM_GAP = 12;  // a name that is this far away is joined to its node by a line
const LINK_CLEARANCE = 4;  // half the width of the widest link, and a little more
const SHORTENED_LENGTHS = [12, 6];

// Returns, for each name, { text, x, y, leader } relative to its point, or null if it has no free place.
// Several names may have the same point, and the earlier ones get the better places.
// `segments` are the links, as pairs of points, and `font` is { size, widthOf }.
export function placeLabels(names, points, segments, radius, font, [width, height]) {
  const taken = points.map(([x, y]) => box(x, y, radius, radius));
  const isFree = candidate =>
    candidate.left >= 0 && candidate.right <= width && candidate.top >= 0 && candidate.bottom <= height &&
    !taken.some(other => overlap(candidate, other)) &&
    !segments.some(segment => crosses(segment, candidate));
  const crossesOthers = (line, own) =>
    taken.some((other, index) => points[index] !== points[own] && crosses(line, other));

  function place(text, index, gaps) {
    const [x, y] = points[index];
    const halfWidth = font.widthOf(text) / 2 + 2.5;
    const halfHeight = font.size * 0.6;
    for (const gap of gaps) {
      for (const angle of DIRECTIONS) {
        const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
        const towards = Math.max(Math.abs(cos), Math.abs(sin));  // scales the direction to reach a square's edge
        const edge = [cos / towards * (radius + gap), sin / towards * (radius + gap)];
        const offsetX = edge[0] + cos / towards * halfWidth;
        const offsetY = edge[1] + sin / towards * halfHeight;
        const candidate = box(x + offsetX, y + offsetY, halfWidth, halfHeight);
        const leader = gap >= LEADER_FROM_GAP ? edge : null;
        if (isFree(candidate) && !(leader && crossesOthers([[x, y], [x + edge[0], y + edge[1]]], index))) {
          taken.push(candidate);
          return { text, x: offsetX, y: offsetY, leader };
        }
      }
    }
    return null;
  }

  // Names that fit beside their nodes go first, so that a far one does not take their place.
  const nearGaps = GAPS.filter(gap => gap < LEADER_FROM_GAP);
  const labels = names.map((name, index) => place(name, index, nearGaps));
  names.forEach((name, index) => {
    for (const text of [name, ...shortened(name)]) labels[index] ??= place(text, index, GAPS);
  });
  return labels;
}

function shortened(name) {
  const letters = [...name];
  const lengths = SHORTENED_LENGTHS.filter(length => length + 1 < letters.length);
  return lengths.map(length => `${letters.slice(0, length).join("")}…`);
}

function box(x, y, halfWidth, halfHeight) {
  return { left: x - halfWidth, right: x + halfWidth, top: y - halfHeight, bottom: y + halfHeight };
}

function overlap(one, other) {
  return one.left < other.right && other.left < one.right && one.top < other.bottom && other.top < one.bottom;
}

// Returns whether a link comes near a box, by clipping it to the box along each axis in turn.
function crosses([start, end], { left, right, top, bottom }) {
  let enters = 0;
  let leaves = 1;
  for (const [axis, low, high] of [[0, left, right], [1, top, bottom]]) {
    const length = end[axis] - start[axis] || 1e-9;
    const atLow = (low - LINK_CLEARANCE - start[axis]) / length;
    const atHigh = (high + LINK_CLEARANCE - start[axis]) / length;
    enters = Math.max(enters, Math.min(atLow, atHigh));
    leaves = Math.min(leaves, Math.max(atLow, atHigh));
  }
  return enters <= leaves;
}
