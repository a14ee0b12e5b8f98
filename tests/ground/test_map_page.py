from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from shared.messages import FlightEnd
from tests.ground import scenes
from tests.ground.builders import Car, observation, report, road, span
from tests.ground.running_station import PATIENCE_S, free_port, running_station, station_settings

PATIENCE_MS = PATIENCE_S * 1000
MARKUP = "<img src=x onerror=alert(1)>"
# 20 veh/km at 72 km/h on the first 100 m, and the second 100 m empty.
FIRST_LOOK = report(
    observations=[observation(0, [Car(1, 20, 10.0), Car(2, 70, 30.0)], [span(0, 200)])],
    roads=[road(0, 300, name=MARKUP)],
)
SECOND_LOOK = report(1, observations=[observation(1, [], [span(0, 200)])], end=FlightEnd())


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1100, "height": 700}) as context:
        context.set_default_timeout(PATIENCE_MS)
        yield context.new_page()


def shows(page, selector, text):
    expect(page.locator(selector)).to_have_text(text, timeout=PATIENCE_MS)


def mentions(page, selector, text):
    expect(page.locator(selector)).to_contain_text(text, timeout=PATIENCE_MS)


def wait_until_drawn(page, *layers):
    page.wait_for_function(
        """(layers) => layers.every((layer) => window.skytally?.map.getLayer(layer)
            && skytally.map.queryRenderedFeatures({ layers: [layer] }).length)""",
        arg=list(layers),
    )


def test_the_map_follows_a_flight_with_no_error_and_no_other_host(page, tmp_path):
    errors, hosts = [], set()
    page.on("console", lambda line: errors.append(line.text) if line.type == "error" else None)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
    with running_station(station_settings(tmp_path)) as station:
        page.goto(station.url)
        shows(page, "#aircraft", "Waiting for an aircraft.")
        station.deliver(FIRST_LOOK)
        shows(page, "#flow, #density, #speed", ["72", "10.0", "720"])
        wait_until_drawn(page, "segments", "roads", "footprints", "outlines")
        assert page.locator("#simulated").is_hidden()

        # 2 m south of the line and 50 m along it: the forward side of the first segment.
        spot = page.evaluate("() => skytally.map.project([9.000668, 47.853324])")
        page.click("#map", position=spot)
        mentions(page, "#details-title", f"{MARKUP} · → E · 0")
        cells = ["all", "2", "72.0 ± 25.5", "20.0 ± 14.1", "1440 ± 1138", "D"]
        shows(page, "#lanes tr:last-child td", cells)
        shows(page, "#segments td:nth-child(2)", ["72", "empty"])

        station.deliver(SECOND_LOOK)
        shows(page, "#flow", "360")
        mentions(page, "#lanes tr:last-child", "720 ± 569")
        mentions(page, "#aircraft", "flight ended")
        assert errors == []
        assert hosts - {""} == {urlsplit(station.url).netloc}  # blobs have no host


@pytest.mark.parametrize(
    ("scene", "badge", "zooms"),
    [(scenes.street, "NO GEOREFERENCE", (17, 19)), (scenes.motorway, "SIMULATED", (12, 14))],
)
def test_the_map_zooms_to_a_street_and_to_a_motorway(page, tmp_path, scene, badge, zooms):
    with running_station(station_settings(tmp_path)) as station:
        station.deliver(*scene())
        page.goto(station.url)
        wait_until_drawn(page, "segments")
        shows(page, ".badge:visible", badge)
        assert zooms[0] < page.evaluate("() => skytally.map.getZoom()") < zooms[1]
        assert float(page.inner_text("#segments tr:first-child td:nth-child(2)")) < 10


def test_without_webgl_the_figures_go_stale_and_come_back_across_a_restart(page, tmp_path):
    page.add_init_script("HTMLCanvasElement.prototype.getContext = () => null")
    settings = station_settings(tmp_path, free_port())
    with running_station(settings) as station:
        station.deliver(FIRST_LOOK)
        page.goto(station.url)
        shows(page, "#flow", "720")
        assert page.locator("#no-map").is_visible()
    mentions(page, "#stale", "No connection to the ground station")
    with running_station(settings) as station:
        mentions(page, "#stale", "D-ABCD: link lost")
        station.deliver(SECOND_LOOK)
        shows(page, "#flow", "360")
        expect(page.locator("#stale")).to_be_hidden(timeout=PATIENCE_MS)
