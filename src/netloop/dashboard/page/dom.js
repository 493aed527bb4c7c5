// Makes and finds elements. Names come from the user's scenario, so they are always set as text and never as HTML.

export const byId = id => document.getElementById(id);

// Returns a new element with these properties. A child may be an element or a string.
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Returns the name of a link, a path or a demand as an element whose line may break after each arrow.
export function wrappable(name) {
  return element("span", {}, ...name.split(/(?<=→)/).flatMap(part => [part, element("wbr")]));
}

export function addSvg(parent, tag, attributes = {}) {
  const made = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// Leaves an element alone if it has this text, which spares the browser a new layout.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// Returns a function that says whether its arguments differ from those of its last call.
export function changeDetector() {
  let last;
  return (...values) => {
    const key = JSON.stringify(values);
    const changed = key !== last;
    last = key;
    return changed;
  };
}

// Returns one of the colours in theme.css, as it is in the present scheme.
export const colour = name => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const LINE_COLOURS = 6;
export const darkScheme = matchMedia("(prefers-color-scheme: dark)");
export const remPixels = () => parseFloat(getComputedStyle(document.documentElement).fontSize);
