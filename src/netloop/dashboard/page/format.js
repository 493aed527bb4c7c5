// Writes numbers for people. The server also accepts these spellings in an event.

const PREFIXES = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"], [1, ""]];
const TIME_UNITS = [[1, "s"], [1e-3, "ms"], [1e-6, "µs"]];

export const rounded = (value, digits = 3) => Number(value.toPrecision(digits));

// Returns a value with its unit, which is "s", "%" for a share, "bit/s", "bps", another unit or "".
export function formatValue(value, unit, digits = 3) {
  if (unit === "%") return `${rounded(100 * value, digits)}%`;
  if (unit === "s") return scaled(value, TIME_UNITS, digits);
  if (unit === "bit/s" || unit === "bps") return scaled(value, PREFIXES, digits) + unit;
  return `${rounded(value, digits)} ${unit}`.trim();
}

// Returns a time of the run, in seconds.
export const formatTime = time => `${time.toLocaleString("en", { maximumSignificantDigits: time < 1e4 ? 4 : 9 })} s`;

function scaled(value, scales, digits) {
  const size = Math.abs(rounded(value, digits)) || 1;
  const [scale, name] = scales.find(([scale]) => size >= scale) ?? scales.at(-1);
  return `${rounded(value / scale, digits)} ${name}`;
}
