// The map's style. It names no tiles, fonts or sprites, so it needs no network.

const INK = "#1c2430";
const ACCENT = "#6d3fc0";
// A carriageway is drawn true to scale, but never thinner than this.
const MIN_WIDTH_PX = 9;
// From this zoom on a car is several pixels long and is drawn in its own size.
const OUTLINE_ZOOM = 17;
const ZOOMS = Array.from({ length: 15 }, (_, index) => index + 8);

// `value` gets the true and the drawn width. `width0` is the true one in pixels at zoom 0.
function byZoom(value) {
  const stops = ZOOMS.flatMap((zoom) => {
    const truePx = ["*", ["get", "width0"], 2 ** zoom];
    return [zoom, value(truePx, ["max", MIN_WIDTH_PX, truePx])];
  });
  return ["interpolate", ["exponential", 2], ["zoom"], ...stops];
}

// A direction lies beside the line of a two-way road. A one-way road lies on its line, and grows
// towards the kerb when drawn too wide, so that two carriageways never cover each other.
const OFFSET = byZoom((truePx, drawnPx) => [
  "*",
  ["get", "side"],
  0.5,
  ["case", ["get", "oneway"], ["-", drawnPx, truePx], ["+", drawnPx, 1]],
]);

function band(id, extraPx, paint, filter = ["literal", true]) {
  return {
    id,
    type: "line",
    source: "segments",
    filter,
    layout: { "line-join": "round", "line-sort-key": ["case", ["get", "current"], 1, 0] },
    paint: {
      "line-width": byZoom((_, drawnPx) => ["+", drawnPx, extraPx]),
      "line-offset": OFFSET,
      "line-opacity": ["case", ["get", "current"], 1, 0.3],
      ...paint,
    },
  };
}

const ifParked = (parked, moving) => ["case", ["get", "parked"], parked, moving];
const VEHICLE_FILL = ifParked("#cfd5dd", INK);
const VEHICLE_EDGE = ifParked("#6b7686", "#ffffff");
const SOURCES = ["footprints", "roads", "segments", "vehicles", "outlines"];

export const STYLE = {
  version: 8,
  sources: Object.fromEntries(
    SOURCES.map((name) => [name, { type: "geojson", maxzoom: 20, data: { type: "FeatureCollection", features: [] } }]),
  ),
  layers: [
    { id: "ground", type: "background", paint: { "background-color": "#e9edf1" } },
    { id: "footprints", type: "fill", source: "footprints", paint: { "fill-color": ACCENT, "fill-opacity": 0.06 } },
    { id: "footprint-edges", type: "line", source: "footprints", paint: { "line-color": ACCENT, "line-width": 1.2 } },
    {
      id: "roads",
      type: "line",
      source: "roads",
      paint: { "line-color": "#7b8594", "line-width": 2, "line-dasharray": [2, 2] },
    },
    band("selection", 10, { "line-color": ACCENT }, ["get", "selected"]),
    band("casings", 0, { "line-color": "#3b4554" }),
    band("segments", -2, { "line-color": ["get", "colour"] }),
    band("arrows", 0, {
      "line-pattern": ["get", "arrow"],
      "line-width": MIN_WIDTH_PX - 2,
      "line-opacity": 0.6, // fainter than the vehicles that drive over them
    }),
    {
      id: "vehicles",
      type: "circle",
      source: "vehicles",
      maxzoom: OUTLINE_ZOOM,
      paint: {
        "circle-radius": ["interpolate", ["linear"], ["zoom"], 13, 0.8, 15, 1.5, OUTLINE_ZOOM, 3],
        "circle-color": VEHICLE_FILL,
        "circle-stroke-color": VEHICLE_EDGE,
        "circle-stroke-width": ["interpolate", ["linear"], ["zoom"], 14, 0, OUTLINE_ZOOM, 1],
      },
    },
    { id: "outlines", type: "fill", source: "outlines", minzoom: OUTLINE_ZOOM, paint: { "fill-color": VEHICLE_FILL } },
    { id: "outline-edges", type: "line", source: "outlines", minzoom: OUTLINE_ZOOM, paint: { "line-color": VEHICLE_EDGE } },
  ],
};

// A chevron and the gap after it, to be repeated along a line.
export function arrowImage(colour) {
  const [width, height] = [128, 32];
  const pen = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
  Object.assign(pen, { strokeStyle: colour, lineWidth: 6 });
  pen.stroke(new Path2D("M14 2 L28 16 L14 30"));
  return pen.getImageData(0, 0, width, height);
}
