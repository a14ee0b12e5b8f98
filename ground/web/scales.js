// The colour scales. None sets red against green, so colour-blind readers can tell the classes.

const BAD_TO_GOOD = ["#b2182b", "#ef8a47", "#f7d56b", "#7fb5d9", "#2c6bb0"];
// Much flow is neither good nor bad, so it runs from light to dark.
const LIGHT_TO_DARK = ["#c9e8b8", "#7fcdbb", "#35a5c2", "#2565ab", "#1b2a78"];
const EMPTY = "#ffffff";
const UNMEASURED = "#9aa3af";

// Per lane, so that one scale fits a street and a motorway.
const perLane = (name) => (segment) =>
  segment.all[name] === null ? null : segment.all[name] / Math.max(segment.lanes.length, 1);

export const SCALES = {
  speed: {
    title: "Speed, km/h",
    order: "Slowest first",
    lowerLimits: [0, 15, 30, 60, 90],
    colours: BAD_TO_GOOD,
    value: ({ all }) => (all.speed_source === "measured" ? all.speed_kmh : null),
    sign: 1,
  },
  density: {
    title: "Density, vehicles per km and lane",
    order: "Densest first",
    lowerLimits: [0, 11, 22, 35, 60],
    colours: [...BAD_TO_GOOD].reverse(),
    value: perLane("density_veh_km"),
    sign: -1,
  },
  flow: {
    title: "Flow, vehicles per hour and lane",
    order: "Busiest first",
    lowerLimits: [0, 400, 800, 1200, 1600],
    colours: LIGHT_TO_DARK,
    value: perLane("flow_veh_h"),
    sign: -1,
  },
};

export function colourOf(segment, scale) {
  if (segment.all.vehicles === 0) return EMPTY;
  const value = scale.value(segment);
  if (value === null) return UNMEASURED;
  return scale.colours[Math.max(scale.lowerLimits.findLastIndex((limit) => value >= limit), 0)];
}

export function ranked(segments, scale) {
  const rank = (segment) => {
    const value = scale.value(segment);
    return value === null ? Number.MAX_VALUE : scale.sign * value;
  };
  return [...segments].sort((one, other) => rank(one) - rank(other));
}
