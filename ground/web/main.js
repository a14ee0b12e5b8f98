// Wires the feed to the map and the panel.

import { follow } from "./feed.js";
import { TrafficMap } from "./map.js";
import { showDetails, showHeadline, showLegend, showSegments } from "./panel.js";
import { SCALES } from "./scales.js";
import { buildScene, findAgain } from "./scene.js";
import { showStatus } from "./status.js";
import { byId } from "./text.js";

const NOTHING = { features: [] };
const collections = { traffic: NOTHING, vehicles: NOTHING, roads: NOTHING, aircraft: NOTHING };
let scene = buildScene(collections);
let selected = null;
let connected = true;
let fetchedAtMs = performance.now();

const trafficMap = openMap();
window.skytally = { map: trafficMap?.map ?? null };

function openMap() {
  try {
    return new TrafficMap(byId("map"), select);
  } catch {
    byId("no-map").hidden = false;
    byId("map").hidden = byId("fit").hidden = true;
    return null;
  }
}

function select(key) {
  selected = scene.segments.find((segment) => segment.key === key) ?? null;
  draw();
  if (selected) trafficMap?.reveal(selected, byId("details").getBoundingClientRect());
}

function draw() {
  const scale = SCALES[byId("measure").querySelector(":checked").value];
  showHeadline(scene);
  showLegend(scale);
  showSegments(scene.segments, scale, selected);
  showDetails(selected);
  trafficMap?.draw(scene, scale, selected);
}

function tick() {
  const aircraft = collections.aircraft.features.map((each) => each.properties);
  showStatus(aircraft, connected, (performance.now() - fetchedAtMs) / 1000);
}

byId("measure").addEventListener("change", draw);
byId("fit").addEventListener("click", () => trafficMap.zoomToData());
byId("close").addEventListener("click", () => select(undefined));
document.addEventListener("keydown", (event) => event.key === "Escape" && select(undefined));
byId("segments").addEventListener("click", (event) => select(event.target.closest("tr")?.dataset.key));

follow({
  onData(fetched) {
    Object.assign(collections, fetched);
    fetchedAtMs = performance.now();
    if (!fetched.traffic) return;
    scene = buildScene(collections);
    selected = selected && findAgain(scene.segments, selected);
    draw();
  },
  onConnection(isUp) {
    connected = isUp;
    tick();
  },
});
draw();
tick();
setInterval(tick, 1000);
