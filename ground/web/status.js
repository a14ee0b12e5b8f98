// How fresh the picture is: each aircraft's state, and the banner when it is stale.

import { byId, duration, element, moment, setText } from "./text.js";

// Frames come at least every few seconds while an aircraft is measuring.
const STALE_AFTER_S = 15;

// `sinceS` is the time since the station reported the ages in `aircraft`.
export function showStatus(aircraft, connected, sinceS) {
  const aged = aircraft.map((each) => ({
    ...each,
    link_age_s: each.link_age_s === null ? null : each.link_age_s + sinceS,
    data_age_s: each.data_age_s === null ? null : each.data_age_s + sinceS,
  }));
  const items = aged.map((each) => aircraftItem(each, connected));
  byId("aircraft").replaceChildren(...(items.length ? items : [element("li", "", "Waiting for an aircraft.")]));

  const troubled = aged.filter(trouble).map((each) => `${each.aircraft}: ${trouble(each)}.`);
  const causes = connected ? troubled : ["No connection to the ground station. Trying again."];
  setText(byId("stale"), causes.length ? `STALE · ${causes.join(" ")}` : "");
  byId("stale").hidden = !causes.length;
  document.body.classList.toggle("stale", causes.length > 0);
}

function trouble({ state, link, data_age_s }) {
  if (state !== "flying") return null;
  if (link !== "up") return "link lost";
  return data_age_s === null || data_age_s > STALE_AFTER_S ? "no new data" : null;
}

function stateLabel(aircraft, connected) {
  if (!connected) return element("span", "state", "unknown");
  if (trouble(aircraft)) return element("span", "state alarm", trouble(aircraft));
  if (aircraft.state === "flying") return element("span", "state live", "live");
  return element("span", "state", aircraft.state === "ended" ? "flight ended" : "no flight yet");
}

function aircraftItem(aircraft, connected) {
  const { link, link_age_s, data_age_s, backlog, time, name } = aircraft;
  const facts = [
    data_age_s !== null && `data received ${duration(data_age_s)} ago`,
    connected && { up: "link up", lost: `link silent for ${duration(link_age_s)}`, unknown: "no link" }[link],
    backlog > 0 && `${backlog} waiting on board`,
  ];
  return element(
    "li",
    "",
    stateLabel(aircraft, connected),
    element("b", "", aircraft.aircraft),
    name ? ` · ${name}` : "",
    element("p", "note", time ? `last view ${moment(time)}` : ""),
    element("p", "note", facts.filter(Boolean).join(" · ")),
  );
}
