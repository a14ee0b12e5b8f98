// The figures as text: headline, segment list, one segment's lanes, and the legend.

import { colourOf, ranked } from "./scales.js";
import { headline } from "./scene.js";
import { byId, distance, element, estimate, figure, moment, setText } from "./text.js";

// The list is ranked, so what falls off its end is the road with the least to report.
const MAX_LISTED = 300;

export function showHeadline(scene) {
  const { speed, density, flow, observedM, assumed } = headline(scene.segments);
  setText(byId("speed"), figure(speed));
  setText(byId("density"), figure(density, 1));
  setText(byId("flow"), figure(flow));
  const basis = `Mean per direction over ${distance(observedM)} of observed carriageway.`;
  const caveat = assumed ? " Partly from speed limits (*)." : "";
  setText(byId("basis"), observedM ? basis + caveat : "No road observed yet.");
  byId("simulated").hidden = !scene.simulated;
  byId("no-georeference").hidden = byId("unplaced").hidden = !scene.unplaced;
  byId("legend-earlier").hidden = scene.segments.every((segment) => segment.all.current);
}

export function showLegend(scale) {
  setText(byId("legend-title"), scale.title);
  const steps = scale.lowerLimits.map((low, index) => {
    const high = scale.lowerLimits[index + 1];
    const step = element("li", "", high ? `${low}` : `${low}+`);
    step.style.borderColor = scale.colours[index];
    return step;
  });
  byId("legend-scale").replaceChildren(...steps);
}

// Rows are kept and updated, because a new row would swallow a click and lose the keyboard's focus.
export function showSegments(segments, scale, selected) {
  const body = byId("segments");
  const focused = document.activeElement;
  const current = ranked(segments.filter((segment) => segment.all.current), scale);
  const listed = current.slice(0, MAX_LISTED);
  const rows = new Map([...body.rows].map((row) => [row.dataset.key, row]));
  listed.forEach((segment, index) => {
    const row = rows.get(segment.key) ?? newRow(segment.key);
    fillRow(row, segment, scale);
    row.classList.toggle("selected", segment === selected);
    if (body.rows[index] !== row) body.insertBefore(row, body.rows[index] ?? null);
  });
  while (body.rows.length > listed.length) body.deleteRow(-1);
  if (body.contains(focused)) focused.focus({ preventScroll: true });
  setText(byId("order"), scale.order);
  setText(byId("unlisted"), current.length > MAX_LISTED ? `${current.length - MAX_LISTED} more on the map.` : "");
}

function newRow(key) {
  const button = element("button", "", element("span"), element("span", "note"));
  const row = element("tr", "", element("td", "", button), element("td"), element("td"), element("td"));
  row.dataset.key = key;
  return row;
}

function fillRow(row, segment, scale) {
  const { all } = segment;
  const button = row.querySelector("button");
  button.style.setProperty("--swatch", colourOf(segment, scale));
  setText(button.children[0], segment.name);
  setText(button.children[1], `${segment.heading} · ${segment.stretch}`);
  setText(row.cells[1], all.vehicles ? figure(all.speed_kmh) + star(all) : "empty");
  setText(row.cells[2], figure(all.density_veh_km, 1));
  setText(row.cells[3], figure(all.flow_veh_h) + star(all));
}

const star = (row) => (row.speed_source === "assumed" ? "*" : "");

export function showDetails(segment) {
  byId("details").hidden = !segment;
  if (!segment) return;
  const { all } = segment;
  const rows = [...segment.lanes, all];
  setText(byId("details-title"), `${segment.name} · ${segment.heading} · ${segment.stretch}`);
  const facts = [
    moment(all.start, all.end),
    `${distance(all.observed_m)} seen by ${all.aircraft}`,
    rows.some(star) && "* from the speed limit, not measured",
  ];
  setText(byId("details-basis"), facts.filter(Boolean).join(" · "));
  byId("lanes").replaceChildren(...rows.map(laneRow));
}

function laneRow(row) {
  const cells = [
    row.lane,
    row.vehicles,
    estimate(row.speed_kmh, row.speed_sd_kmh, 1) + star(row),
    estimate(row.density_veh_km, row.density_sd, 1),
    estimate(row.flow_veh_h, row.flow_sd) + star(row),
    row.level_of_service,
  ];
  return element("tr", "", ...cells.map((cell) => element("td", "", String(cell))));
}
