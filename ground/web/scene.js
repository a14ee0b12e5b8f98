// Turns the API's collections into what the page shows. No DOM and no map in here.

const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const ARROWS = ["↑", "↗", "→", "↘", "↓", "↙", "←", "↖"];

// Flights with no georeference all lie in one spot, so the earlier ones are left out.
const isShown = ({ geometry, properties }) => geometry && (properties.current || properties.georeferenced);

export function buildScene({ traffic, vehicles, roads, aircraft }) {
  const shownRoads = roads.features.filter(isShown);
  const segments = groupSegments(traffic.features.filter(isShown), shownRoads);
  const flights = [...aircraft.features.map((each) => each.properties), ...segments.map((each) => each.all)];
  return {
    segments,
    roads: shownRoads,
    vehicles: vehicles.features.filter(isShown),
    aircraft: aircraft.features.map((each) => each.properties),
    driveOn: roads.drive_on,
    simulated: flights.some((each) => each.simulated),
    unplaced: flights.some((each) => !each.georeferenced),
  };
}

function groupSegments(rows, roads) {
  const roadsById = new Map();
  for (const { properties: road } of roads) {
    roadsById.set(road.road_id, [...(roadsById.get(road.road_id) ?? []), road]);
  }
  const segments = new Map();
  let lanes = [];
  // A segment's lanes come one after the other, and the row for all of them last.
  for (const { geometry, properties: row } of rows) {
    if (row.lane !== "all") {
      lanes.push(row);
      continue;
    }
    const namesakes = roadsById.get(row.road_id) ?? [];
    const road = namesakes.find((each) => shareFlight(each, row)) ?? {};
    const path = row.direction === "forward" ? geometry.coordinates : [...geometry.coordinates].reverse();
    const key = JSON.stringify([row.flight, row.aircraft, row.road_id, row.direction, row.from_m]);
    segments.set(key, { key, all: row, lanes, road, path, ...labels(row, road, path) });
    lanes = [];
  }
  return [...segments.values()];
}

function shareFlight(one, other) {
  const flights = (one.flight ?? "").split("+");
  return (other.flight ?? "").split("+").some((flight) => flights.includes(flight));
}

function labels(row, road, path) {
  const [[lon1, lat1], [lon2, lat2]] = [path[0], path.at(-1)];
  const bearing = Math.atan2((lon2 - lon1) * Math.cos((lat1 * Math.PI) / 180), lat2 - lat1);
  const octant = (Math.round(bearing / (Math.PI / 4)) + 8) % 8;
  return {
    name: road.name ?? row.road_id,
    heading: `${ARROWS[octant]} ${row.georeferenced ? COMPASS[octant] : row.direction}`,
    stretch: `${Math.round(row.from_m)}–${Math.round(row.to_m)} m`,
    middle: [(lon1 + lon2) / 2, (lat1 + lat2) / 2],
  };
}

// A road found in flight grows and its distances shift, so a selection is followed by its place.
export function findAgain(segments, earlier) {
  const distance = ({ middle }) => Math.hypot(middle[0] - earlier.middle[0], middle[1] - earlier.middle[1]);
  const candidates = segments.filter(
    ({ all }) => all.road_id === earlier.all.road_id && all.direction === earlier.all.direction,
  );
  return (
    candidates.find((each) => each.key === earlier.key && distance(each) === 0) ??
    candidates.sort((one, other) => distance(one) - distance(other))[0] ??
    null
  );
}

// Averages for one direction, weighted by observed length. The speed is the space-mean speed.
export function headline(segments) {
  const sum = (rows, value) => rows.reduce((total, row) => total + row.observed_m * value(row), 0);
  const ratio = (above, below) => (below > 0 ? above / below : null);
  const rows = segments.map((each) => each.all).filter((row) => row.current);
  const flowing = rows.filter((row) => row.flow_veh_h !== null);
  const driven = sum(flowing, (row) => row.flow_veh_h);
  const observedM = sum(rows, () => 1);
  return {
    observedM,
    density: ratio(sum(rows, (row) => row.density_veh_km), observedM),
    flow: ratio(driven, sum(flowing, () => 1)),
    speed: ratio(driven, sum(flowing, (row) => row.density_veh_km)),
    assumed: rows.some((row) => row.speed_source === "assumed"),
  };
}
