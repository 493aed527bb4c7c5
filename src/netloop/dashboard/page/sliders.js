// The controls of the asynchrony and of the protocol's options. sliders.py chooses where each slider stops.

import { byId, element } from "./dom.js";
import { showNotice } from "./events.js";
import { formatValue } from "./format.js";

const LOSS_STOPS = Array.from({ length: 101 }, (_, percent) => percent / 100);
const VALUE_DIGITS = 4;
const HOLD_MS = 1500;  // how long a control keeps a value that it has sent, until the server's state has it too

export class Controls {
  #asynchrony;
  #options;

  // `send` takes an event, and resolves to whether the run accepted it.
  constructor(scene, send) {
    const asynchronySlider = (key, unit, stops) => {
      const slider = new Slider(key, key, unit, stops, value => send({ kind: "asynchrony", [key]: value }));
      byId("asynchrony").append(slider.row);
      return slider;
    };
    this.#asynchrony = {
      delay_s: asynchronySlider("delay", "s", scene.delay_stops_s),
      jitter_s: asynchronySlider("jitter", "s", scene.delay_stops_s),
      loss: asynchronySlider("loss", "%", LOSS_STOPS),
    };
    this.#options = scene.options.map((option, index) => addOption(option, scene.options[index - 1], send));
    byId("options").hidden = !scene.options.length;
    if (scene.options.some(option => option.restarts)) {
      byId("options").append(element("p", { className: "caption" }, "↻ A change restarts the agents."));
    }
  }

  show(state) {
    for (const [key, slider] of Object.entries(this.#asynchrony)) slider.show(state.asynchrony[key]);
    this.#options.forEach((control, index) => control.show(state.options[index]));
    disableControls(!state.live);
  }
}

export function disableControls(disabled) {
  for (const id of ["asynchrony", "options", "selection"]) byId(id).disabled = disabled;
}

// Adds an option's control, under its protocol's name if the option before it belongs to another.
function addOption(option, previous, send) {
  const { protocol, key, kind } = option;
  if (protocol !== null && protocol !== previous?.protocol) byId("options").append(element("h3", {}, protocol));
  const id = protocol === null ? `option-${key}` : `option-${protocol}-${key}`;
  const label = option.restarts ? `${key} ↻` : key;
  const sendValue = value => send({ kind: "protocol", ...(protocol === null ? {} : { name: protocol }), [key]: value });
  const control = kind === "bool" || kind === "choice"
    ? new Choice(id, label, option.choices, sendValue)
    : new Slider(id, label, option.unit, option.stops, sendValue);
  control.start = option.value;
  byId("options").append(control.row);
  return control;
}

// A row with a label and inputs. It shows the value in force, except while the user is changing it.
class Control {
  start;  // the value at the start of the run, if a change from it is to be marked
  #send;
  #heldUntilMs = 0;

  constructor(id, label, send) {
    this.row = element("div", { className: "control" }, element("label", { htmlFor: id }, label));
    this.#send = send;
  }

  show(value) {
    if (performance.now() < this.#heldUntilMs) return;
    this.row.classList.toggle("changed", this.start !== undefined && value !== this.start);
    this.display(value);
  }

  hold(ms = Infinity) {
    this.#heldUntilMs = performance.now() + ms;
  }

  async send(value) {
    this.hold();
    const accepted = await this.#send(value);
    this.hold(accepted ? HOLD_MS : 0);
  }
}

// A slider that runs from 0 to 1 over a list of values, and a field in which any other value can be typed.
class Slider extends Control {
  #unit;
  #stops;
  #range;
  #field;

  constructor(id, label, unit, stops, send) {
    super(id, label, send);
    this.#unit = unit;
    this.#stops = stops;
    // The step is rounded down, or the last stop could lie beyond the slider's end.
    const step = Math.floor(1e12 / Math.max(stops.length - 1, 1)) / 1e12;
    this.#range = element("input", { id, type: "range", min: 0, max: 1, step, value: 0 });
    this.#field = element("input", { id: `${id}-value`, className: "value", title: "Type a value", spellcheck: false });
    this.row.append(this.#field, this.#range);

    this.#range.oninput = () => {
      this.hold();
      this.#setText(this.#valueAtThumb());
    };
    this.#range.onchange = () => this.#sendText();
    // A thumb that comes back to where it was causes no change event.
    this.#range.onpointerup = () => this.hold(HOLD_MS);
    this.#field.onchange = () => {
      this.#sendText();
      this.#field.blur();
    };
  }

  display(value) {
    if (document.activeElement !== this.#field) this.#setText(value);
    const distances = this.#stops.map(stop => Math.abs(stop - value));
    this.#range.value = distances.indexOf(Math.min(...distances)) * this.#range.step;
  }

  #valueAtThumb() {
    return this.#stops[Math.round(this.#range.value / this.#range.step)];
  }

  #setText(value) {
    const isWhole = this.#unit === "" && Number.isInteger(value);
    const text = isWhole ? String(value) : formatValue(value, this.#unit, VALUE_DIGITS);
    if (this.#field.value === text) return;
    this.#field.value = text;
    this.#range.ariaValueText = text;
  }

  // The same text labels the slider and goes into the event. An option with no unit takes only a number.
  #sendText() {
    const text = this.#field.value.trim();
    const isNumber = text !== "" && Number.isFinite(Number(text));
    if (isNumber && Number(text) !== 0 && this.#unit === "s") {  // a file would take it as seconds, beside "100 ms"
      showNotice(`${text} has no unit. Write ${text} ms, or ${text} s for seconds.`, { problem: true });
      this.hold(0);
      return;
    }
    this.send(isNumber ? Number(text) : text);
  }
}

// A list of choices, or a checkbox if there are none.
class Choice extends Control {
  #input;
  #choices;

  constructor(id, label, choices, send) {
    super(id, label, send);
    this.#choices = choices;
    if (choices.length) {
      this.#input = element("select", { id }, ...choices.map(choice => element("option", {}, String(choice))));
      this.#input.onchange = () => this.send(choices[this.#input.selectedIndex]);
    } else {
      this.#input = element("input", { id, type: "checkbox" });
      this.#input.onchange = () => this.send(this.#input.checked);
    }
    this.row.append(this.#input);
  }

  display(value) {
    if (!this.#choices.length) {
      this.#input.checked = value;
    } else if (this.#choices[this.#input.selectedIndex] !== value) {  // setting it would disturb an open list
      this.#input.selectedIndex = this.#choices.indexOf(value);
    }
  }
}
