"""Makes the built-in networks and trajectories anew: python -m simulators.scenarios [NAME...]."""

import gzip
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from simulators.scenario import BUILT_IN, FOLDER, TrafficSpec
from simulators.scenarios.layouts import LAYOUTS
from simulators.traffic.archive import write_archive
from simulators.traffic.network import read_network
from simulators.traffic.stage import WARM_UP_S, simulate_traffic

# Length of the run and time between samples. Turns need closer samples than open road does.
RUNS_S = {
    "motorway": (600, 1.0),
    "jam": (240, 1.0),
    "rural": (600, 0.5),
    "junction": (600, 0.5),
    "disaster": (200, 0.5),
}


def rebuild(name: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        text = LAYOUTS[name]().convert(Path(scratch)).read_text(encoding="utf-8")
    # netconvert's opening comment holds the time and the paths of this run.
    text = re.sub(r"<!--.*?-->\s*", "", text, count=1, flags=re.DOTALL)
    path = FOLDER / f"{name}.net.xml.gz"
    path.write_bytes(gzip.compress(text.encode(), mtime=0))
    length_s, sample_s = RUNS_S[name]
    traffic = simulate_traffic(
        TrafficSpec(network=path),
        read_network(path),
        FOLDER / f"{name}.rou.xml",
        (WARM_UP_S, WARM_UP_S + length_s),
        np.random.default_rng(BUILT_IN.index(name)),
        sample_s,
    )
    write_archive(traffic, FOLDER / f"{name}.npz")
    print(f"{name}: {len(traffic.fleet)} vehicles")


for each in sys.argv[1:] or BUILT_IN:
    rebuild(each)
