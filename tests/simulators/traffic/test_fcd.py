import gzip

import numpy as np
import pytest
from pytest import approx

from shared.coordinates import WGS84, transform
from shared.errors import InputError
from shared.messages import VEHICLE_CLASSES
from simulators.scenario import FOLDER, load_scenario
from simulators.traffic.fcd import read_fcd
from simulators.traffic.network import read_network
from simulators.traffic.stage import set_stage

NETWORK = read_network(FOLDER / "junction.net.xml.gz")


def fcd_text(place, times_s=range(20), kind="DEFAULT_VEHTYPE"):
    """`place` gives the front bumper at a time, or None."""
    steps = (
        f'<timestep time="{t:.2f}">'
        + (f'<vehicle id="é" x="{at[0]}" y="{at[1]}" angle="90" type="{kind}"/>' if at else "")
        + "</timestep>"
        for t, at in ((t, place(t)) for t in times_s)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>' + "\n".join(steps) + "</fcd-export>"
    )


def read(tmp_path, text, encode=str.encode):
    (tmp_path / "fcd.xml").write_bytes(encode(text))
    return read_fcd(tmp_path / "fcd.xml", NETWORK, {})


def steady(t):
    return round(-200 + 13.37 * t, 2), 4


@pytest.mark.parametrize("step_s", [0.1, 0.3, 1, 2])
def test_centre_lies_half_a_length_behind_the_bumper_at_a_steady_speed(tmp_path, step_s):
    traffic = read(tmp_path, fcd_text(steady, np.arange(0, 20, step_s), "trailer_3"))
    states = traffic.of(np.zeros(30, int), np.linspace(0, 17, 30))
    assert VEHICLE_CLASSES[traffic.fleet.class_index[0]] == "truck"
    assert states.xy_m[:, 0] == approx(-200 - 16.5 / 2 + 13.37 * np.linspace(0, 17, 30), abs=0.01)
    assert states.speed_mps == approx(13.37, abs=0.02)


def test_lane_change_in_one_step_is_spread_over_seconds(tmp_path):
    traffic = read(tmp_path, fcd_text(lambda t: (10 * t, 3.2 * (t > 9)), np.arange(0, 20, 0.1)))
    y_m = traffic.of(np.zeros(190, int), np.arange(0, 19, 0.1)).xy_m[:, 1]
    assert (y_m[0], y_m[-1]) == approx((0, 3.2))
    assert np.abs(np.diff(y_m)).max() / 0.1 < 1.3


def test_vehicle_that_stops_does_not_roll_back(tmp_path):
    traffic = read(tmp_path, fcd_text(lambda t: (10 * min(t, 8), 0)))
    states = traffic.of(np.zeros(190, int), np.arange(0, 19, 0.1))
    assert np.diff(states.xy_m[:, 0]).min() >= 0
    assert not states.speed_mps[100:].any()


@pytest.mark.parametrize(
    "place",
    [lambda t: None if 7 < t < 12 else steady(t), lambda t: (-300 + t + 400 * (t > 9), 0)],
    ids=["gap", "leap"],
)
def test_teleported_vehicle_does_not_fly_there(tmp_path, place):
    traffic = read(tmp_path, fcd_text(place))
    assert (len(traffic.fleet), len(traffic.at(9.5))) == (2, 0)


def test_degrees_are_recognised(tmp_path):
    site = NETWORK.site

    def in_degrees(t):
        return transform(np.array([steady(t)]) + site.origin_m, site.crs, WGS84)[0].tolist()

    assert read(tmp_path, fcd_text(in_degrees)).at(0).xy_m[0] == approx((-202.5, 4), abs=0.01)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    ],
)
def test_file_is_read_however_it_was_saved(tmp_path, encode):
    assert read(tmp_path, fcd_text(steady), encode).at(3).speed_mps == approx(13.37)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (fcd_text(steady)[:-40], "cut short"),
        ("", "not XML"),
        ("<routes/>", "holds <routes>"),
        (fcd_text(steady).replace(' angle="90"', ""), "vehicle 'é' has no angle"),
        (fcd_text(steady, range(0, 30, 10)), "a sample every 10 s"),
        (fcd_text(lambda t: (9000 + t, 0)), "outside the network"),
    ],
)
def test_faulty_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"fcd.xml.*{cause}"):
        read(tmp_path, text)


def test_scenario_flies_a_window_of_the_file_with_the_sizes_of_its_routes(tmp_path):
    (tmp_path / "fcd.xml").write_text(fcd_text(steady, kind="mine"), encoding="utf-8")
    (tmp_path / "r.xml").write_text('<routes><vType id="mine" vClass="bus" length="18"/></routes>')
    traffic = {"fcd": tmp_path / "fcd.xml", "routes": tmp_path / "r.xml", "start_s": 5}
    random = np.random.default_rng(0)
    staged = set_stage(load_scenario("junction", duration_s=10, traffic=traffic), random).traffic
    assert (staged.fleet.length_m[0], staged.fleet.height_m[0]) == (18, 3.4)
    assert staged.at(0).xy_m[0, 0] == approx(steady(5)[0] - 9, abs=0.01)
    with pytest.raises(InputError, match=r"from 0 s to 19 s.*lower duration_s"):
        set_stage(load_scenario("junction", duration_s=15, traffic=traffic), random)
