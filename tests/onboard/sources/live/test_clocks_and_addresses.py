import numpy as np
import pytest

from onboard.sources.live.clocks import DeviceClock
from shared.errors import InputError
from shared.settings import WITH_LOGINS, Settings
from shared.toml_files import validated
from skytally.node import ONBOARD_NODES, onboard_nodes


def test_burst_jitter_and_drift_of_a_link_do_not_reach_the_times():
    true_s = np.arange(0, 300, 0.04)
    arrived_s = true_s + 0.05 + np.random.default_rng(0).exponential(0.03, len(true_s))
    arrived_s = np.maximum.accumulate(np.maximum(arrived_s, 1.5))
    clock, found_s = DeviceClock(), []
    for ticks_s, at_s in zip(777 + true_s * (1 - 1e-4), arrived_s, strict=True):
        clock.observe(round(ticks_s * 1e9), round(at_s * 1e9))
        found_s.append((clock.monotonic_ns(round(ticks_s * 1e9)) or np.nan) / 1e9)
    late = true_s > 2.5
    assert np.abs(np.array(found_s) - true_s - 0.05)[late].max() < 0.03
    assert np.nanmax(np.abs(np.diff(found_s) / 0.04 - 1)) < 0.01

    clock.observe(0, round(at_s * 1e9))
    assert clock.monotonic_ns(0) is None


def test_no_source_and_no_recorder_runs_by_default():
    assert onboard_nodes(Settings()) == ONBOARD_NODES


@pytest.mark.parametrize(
    "sources",
    [
        {"velodyne": "udp://:2368"},
        {"velodyne": "udp://127.0.0.1"},
        {"mavlink": "udpin:127.0.0.1:14550"},
        {"mavlink": "udp://127.0.0.1:99999"},
        {"video": "flight.mp4"},
    ],
)
def test_address_without_host_or_port_is_refused_with_an_example(sources):
    with pytest.raises(InputError, match=r"sources\..*expected an address such as"):
        validated(Settings, {"sources": sources}, "settings")


def test_cameras_password_reaches_the_node_but_not_the_results():
    settings = Settings(sources={"video": "rtsp://pilot:secret@127.0.0.1/main?key=secret"})
    assert settings.model_dump(mode="json")["sources"]["video"] == "rtsp://127.0.0.1/main"
    passed = Settings.model_validate_json(settings.model_dump_json(context=WITH_LOGINS))
    assert passed == settings
