// Numbers and elements. All text goes in as text nodes, so a road's name is never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Leaves unchanged text alone, so that a screen reader does not announce it again.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const figure = (value, decimals = 0) => (value === null ? "–" : value.toFixed(decimals));

export function estimate(value, deviation, decimals = 0) {
  return figure(value, decimals) + (value === null || deviation === null ? "" : ` ± ${figure(deviation, decimals)}`);
}

export const distance = (metres) => (metres < 1000 ? `${figure(metres)} m` : `${figure(metres / 1000, 1)} km`);

export function duration(seconds) {
  if (seconds < 90) return `${Math.floor(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

// Flights with no date are put on this day, the start of GPS week 0.
const UNKNOWN_DATE = "1980-01-06";

// One time, or a start and an end.
export function moment(...times) {
  const clock = times.map((iso) => iso.slice(11, 19)).join("–");
  const date = times[0].slice(0, 10);
  return date === UNKNOWN_DATE ? `${clock} (date unknown)` : `${date} ${clock} UTC`;
}
