// Draws the scene with MapLibre GL.

import { STYLE, arrowImage } from "./layers.js";
import { colourOf } from "./scales.js";

const METRES_PER_DEGREE = 111319.49;
const METRES_PER_PIXEL_AT_ZOOM_0 = (METRES_PER_DEGREE * 360) / 512;
const LANE_WIDTH_M = 3.5;
// For a vehicle whose size has not been reported yet.
const CAR_M = { length: 4.5, width: 1.8 };
const MAX_FIT_ZOOM = 19;
const CLICK_REACH_PX = 6;

const radians = (degrees) => (degrees * Math.PI) / 180;
const feature = (geometry, properties = {}) => ({ type: "Feature", geometry, properties });

export class TrafficMap {
  #drawing = null;
  #loaded = false;
  #following = true;
  #fitted = null;

  // Throws where the browser has no WebGL. `onSelect` gets a segment's key, or undefined.
  constructor(container, onSelect) {
    this.map = new maplibregl.Map({
      container,
      style: STYLE,
      attributionControl: false,
      dragRotate: false,
      touchPitch: false,
      maxZoom: 21,
    });
    const { map } = this;
    map.touchZoomRotate.disableRotation();
    map.keyboard.disableRotation();
    map.addControl(new maplibregl.NavigationControl({ showCompass: false }));
    map.addControl(new maplibregl.ScaleControl(), "bottom-right");
    map.on("style.load", () => {
      map.addImage("dark", arrowImage("#1c2430"));
      map.addImage("light", arrowImage("#ffffff"));
      this.#loaded = true;
      if (this.#drawing) this.draw(...this.#drawing);
    });
    map.on("resize", () => this.#following && this.zoomToData());
    // Once the user has moved the map, it stays where they put it.
    map.on("wheel", () => (this.#following = false));
    map.on("movestart", (event) => event.originalEvent && (this.#following = false));
    map.on("click", (event) => onSelect(this.#segmentAt(event.point)));
    map.on("mouseenter", "segments", () => (map.getCanvas().style.cursor = "pointer"));
    map.on("mouseleave", "segments", () => (map.getCanvas().style.cursor = ""));
  }

  draw(scene, scale, selected) {
    this.#drawing = [scene, scale, selected];
    if (!this.#loaded) return;
    const side = scene.driveOn === "left" ? -1 : 1;
    const sources = {
      roads: scene.roads,
      footprints: footprints(scene).map((each) => feature(each)),
      segments: scene.segments.map((each) => segmentFeature(each, colourOf(each, scale), side, each === selected)),
      vehicles: scene.vehicles.map(({ geometry, properties }) => feature(geometry, { parked: properties.parked })),
      outlines: scene.vehicles.map(vehicleOutline),
    };
    for (const [name, features] of Object.entries(sources)) {
      this.map.getSource(name).setData({ type: "FeatureCollection", features });
    }
    if (this.#following) this.#keepInView(scene);
  }

  zoomToData() {
    this.#following = true;
    this.#fitted = null;
    if (this.#drawing) this.#keepInView(this.#drawing[0]);
  }

  // Moves the map if the segment is out of view or hidden by `cover`, a rectangle of the page.
  reveal(segment, cover) {
    const frame = this.map.getContainer().getBoundingClientRect();
    const { x, y } = this.map.project(segment.middle);
    const covered = frame.left + x < cover.right && frame.top + y < cover.bottom;
    if (!covered && this.map.getBounds().contains(segment.middle)) return;
    this.#following = false;
    this.map.panTo(segment.middle, { offset: [0, (cover.bottom - frame.top) / 4] });
  }

  #keepInView(scene) {
    const points = subjectPoints(scene);
    if (!points.length) return;
    const flights = JSON.stringify(scene.aircraft.map((each) => each.flight));
    const view = this.map.getBounds();
    if (flights === this.#fitted && points.every((point) => view.contains(point))) return;
    const bounds = points.reduce((box, point) => box.extend(point), new maplibregl.LngLatBounds());
    const { clientWidth, clientHeight } = this.map.getContainer();
    // The margin clears the controls and the legend, and lets the aircraft fly on for a while.
    const padding = {
      left: clientWidth * 0.08,
      right: clientWidth * 0.08,
      top: clientHeight * 0.12,
      bottom: clientHeight * 0.2,
    };
    this.map.fitBounds(bounds, { padding, maxZoom: MAX_FIT_ZOOM, animate: false });
    this.#fitted = flights;
  }

  #segmentAt({ x, y }) {
    const around = [
      [x - CLICK_REACH_PX, y - CLICK_REACH_PX],
      [x + CLICK_REACH_PX, y + CLICK_REACH_PX],
    ];
    const hits = (where) => this.map.queryRenderedFeatures(where, { layers: ["segments"] });
    return (hits([x, y])[0] ?? hits(around)[0])?.properties.key;
  }
}

const footprints = (scene) => scene.aircraft.map((each) => each.footprint).filter(Boolean);

// What the current flights have seen; failing that, whatever there is.
function subjectPoints(scene) {
  const points = [
    ...scene.segments.filter((each) => each.all.current).flatMap((each) => each.path),
    ...footprints(scene).flatMap((each) => each.coordinates[0]),
  ];
  return points.length ? points : scene.roads.flatMap((each) => each.geometry.coordinates);
}

function segmentFeature({ key, all, lanes, road, path, middle }, colour, side, selected) {
  const oneway = Boolean(road.oneway);
  const widthM = road.width_m ? road.width_m / (oneway ? 1 : 2) : Math.max(lanes.length, 1) * LANE_WIDTH_M;
  const width0 = widthM / (METRES_PER_PIXEL_AT_ZOOM_0 * Math.cos(radians(middle[1])));
  const arrow = isDark(colour) ? "light" : "dark";
  const properties = { key, colour, arrow, side, oneway, width0, selected, current: all.current };
  return feature({ type: "LineString", coordinates: path }, properties);
}

function isDark(colour) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return 0.3 * red + 0.59 * green + 0.11 * blue < 128;
}

// A box with a pointed nose; a parked vehicle has none, since nobody knows which way it faces.
function vehicleOutline({ geometry, properties }) {
  const [lon, lat] = geometry.coordinates;
  const heading = radians(properties.heading_deg ?? 0);
  const ahead = (properties.length_m ?? CAR_M.length) / 2;
  const aside = (properties.width_m ?? CAR_M.width) / 2;
  const shoulder = properties.parked ? ahead : ahead - aside * 0.8;
  const corners = [[ahead, 0], [shoulder, -aside], [-ahead, -aside], [-ahead, aside], [shoulder, aside], [ahead, 0]];
  const ring = corners.map(([along, right]) => [
    lon + (along * Math.sin(heading) + right * Math.cos(heading)) / (METRES_PER_DEGREE * Math.cos(radians(lat))),
    lat + (along * Math.cos(heading) - right * Math.sin(heading)) / METRES_PER_DEGREE,
  ]);
  return feature({ type: "Polygon", coordinates: [ring] }, { parked: properties.parked });
}
