from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from pytest import approx

from shared.errors import InputError
from shared.messages import Road
from shared.roads.line import RoadLine
from simulators.exposure import Exposure
from simulators.scenario import FOLDER, load_scenario
from simulators.scoring.coverage import looks_of
from simulators.scoring.edie import ObservedTraffic, Way
from simulators.scoring.truth import Truth
from simulators.traffic.network import read_network
from simulators.traffic.stage import set_stage
from simulators.traffic.sumo import sumo_home
from tests.conftest import missing

# Two roads that cross at different layers, and a footpath.
OSM = """<osm version="0.6">
<node id="1" lat="51.5" lon="-1.006"/><node id="2" lat="51.5" lon="-0.994"/>
<node id="3" lat="51.497" lon="-1"/><node id="4" lat="51.4997" lon="-1"/>
<node id="5" lat="51.5003" lon="-1"/><node id="6" lat="51.503" lon="-1"/>
<way id="10"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/><tag k="name" v="Low Rd"/>
</way>
<way id="11"><nd ref="3"/><nd ref="4"/><tag k="highway" v="tertiary"/></way>
<way id="12"><nd ref="4"/><nd ref="5"/><tag k="highway" v="tertiary"/><tag k="layer" v="1"/></way>
<way id="13"><nd ref="5"/><nd ref="6"/><tag k="highway" v="tertiary"/></way>
<way id="14"><nd ref="1"/><nd ref="6"/><tag k="highway" v="footway"/></way>
</osm>"""


@pytest.fixture(autouse=True)
def with_sumo():
    if sumo_home() is None:
        missing("SUMO is not installed")


def staged(base, duration_s=5, **traffic):
    scenario = load_scenario(base, duration_s=duration_s, traffic=traffic)
    return set_stage(scenario, np.random.default_rng(4))


@pytest.mark.parametrize(
    ("name", "start_s", "edges"),
    [("motorway", 100, ("east#0", "west#0", "bridge#1")), ("junction", 60, ("high#0", "-high#1"))],
)
def test_true_density_and_flow_agree_with_sumos_edge_data(tmp_path, name, start_s, edges):
    duration_s = 100
    counter = (
        f'<edgeData id="e" file="{tmp_path / "edges.xml"}" begin="{start_s}" '
        f'end="{start_s + duration_s}"/></routes>'
    )
    routes = (FOLDER / f"{name}.rou.xml").read_text().replace("</routes>", counter)
    (tmp_path / "routes.xml").write_text(routes)
    stage = staged(name, duration_s, routes=tmp_path / "routes.xml", start_s=start_s)

    everywhere_m = shapely.get_coordinates(shapely.box(-1e4, -1e4, 1e4, 1e4))
    frames = [Exposure("camera", "", t, t, everywhere_m, None) for t in np.arange(0.25, 100, 0.5)]
    truth = Truth(name, 0, duration_s, stage.site, stage.traffic, ())
    observed = ObservedTraffic(truth, looks_of(frames))
    network = read_network(FOLDER / f"{name}.net.xml.gz")
    counted = {edge.get("id"): edge for edge in ElementTree.parse(tmp_path / "edges.xml").iter()}
    for edge in edges:
        line = RoadLine(Road(edge, network.edges[edge].points_m))
        cell = Way(observed, line, "forward").cell((0, line.end_m), (0, duration_s))
        density, flow = (float(counted[edge].get(key)) for key in ("density", "flow"))
        assert (cell.density_veh_km, cell.flow_veh_h) == approx((density, flow), rel=0.02)


def test_osm_extract_gives_roads_in_its_utm_zone_with_traffic_on_the_stated_side(tmp_path):
    (tmp_path / "map, old.osm").write_text(OSM)
    stage = staged("rural", network=tmp_path / "map, old.osm", drive_on="left", demand=4)
    site, states = stage.site, stage.traffic.at(2)
    low = next(road for road in site.road_map.roads if road.name == "Low Rd")
    assert (site.crs, low.id, low.oneway, site.drive_on_right) == ("EPSG:32630", "10", None, False)
    assert "14" not in {road.id for road in site.road_map.roads}
    assert max(street.level_m.max() for street in site.streets) > 4
    assert shapely.LineString(stage.route_m).length == approx(833, abs=10)
    eastward = states.take((np.sin(states.heading_rad) > 0.9) & (states.speed_mps > 0))
    assert len(eastward)
    assert (RoadLine(low).locate(eastward.xy_m + site.origin_m).left_m > 0).all()


def test_unknown_road_is_refused_with_the_likely_names():
    with pytest.raises(InputError, match=r"traffic.road = 'Mil Road'.*'Mill Road'"):
        staged("rural", road="Mil Road")


def test_no_demand_leaves_only_the_parked_vehicles():
    assert staged("rural", demand=0).traffic.fleet.parked.all()


def test_sumos_complaint_is_passed_on_with_the_file(tmp_path):
    (tmp_path / "r.xml").write_text('<routes><trip id="a" depart="0" from="x" to="y"/></routes>')
    with pytest.raises(InputError, match=r"r.xml: SUMO's sumo stopped.*'x'"):
        staged("rural", routes=tmp_path / "r.xml")
