"""Runs SUMO's programs. They validate no XML, which is the one thing they would go online for."""

import importlib.util
import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from shared.errors import InputError, SkytallyError

_STEP_S = 0.25
_LANE_CHANGE_S = 3.5
_LAYER_M = 6.0


def sumo_home() -> Path | None:
    """The extra's copy, else the user's. Importing `sumo` would point PROJ at other data."""
    spec = importlib.util.find_spec("sumo")
    homes = [*((spec and spec.submodule_search_locations) or ()), os.environ.get("SUMO_HOME")]
    return next((Path(h) for h in homes if h and shutil.which("sumo", path=Path(h, "bin"))), None)


def run(program: str, options: Mapping[str, object], blamed: Path | str) -> None:
    """`blamed` is the input to name if the program refuses."""
    home = sumo_home()
    if home is None:
        raise SkytallyError(
            "this scenario's traffic has to be simulated, and SUMO is not installed; install "
            "Skytally with its extra, as skytally[sim], or set SUMO_HOME"
        )
    environment = os.environ | {"SUMO_HOME": str(home)}
    if (home / "data" / "proj").is_dir():
        environment |= dict.fromkeys(("PROJ_LIB", "PROJ_DATA"), str(home / "data" / "proj"))
    environment["PROJ_NETWORK"] = "OFF"
    checks = ("", ".net", ".routes") if program == "sumo" else ("", ".net")
    options = {**options, **{f"xml-validation{part}": "never" for part in checks}}
    words = [f"--{name}={value}" for name, value in options.items()]
    command = [str(home / "bin" / program), *words, "--no-warnings"]
    done = subprocess.run(command, env=environment, capture_output=True, check=False)
    if done.returncode:
        lines = done.stderr.decode(errors="replace").replace("Error: ", "").splitlines()
        cause = " ".join(line.strip() for line in lines[:3] if not line.startswith("Quitting"))
        raise InputError(
            f"{blamed}: SUMO's {program} stopped ({cause or 'it gave no reason'}); "
            "mend the file or make it again"
        )


def convert_osm(extract: Path, network: Path, drive_on_right: bool) -> None:
    """The roads for cars, with heights that tell which `layer` each is in."""
    # SUMO splits file names at commas, and tells gzip by content.
    source = shutil.copyfile(extract, network.with_name("extract.osm"))
    options = {
        "osm-files": source,
        "output-file": network,
        "lefthand": not drive_on_right,
        "keep-edges.by-vclass": "passenger",
        "geometry.remove": True,
        "ramps.guess": True,
        "junctions.join": True,
        "tls.guess-signals": True,
        "tls.discard-simple": True,
        "no-turnarounds": True,
        "output.street-names": True,
        "default.lanewidth": 3.5,
        "osm.layer-elevation": _LAYER_M,
    }
    run("netconvert", options, extract)


def drive(
    network: Path,
    demand: Sequence[Path],
    fcd: Path,
    period: tuple[float, float],
    seed: int,
    *,
    scale: float = 1.0,
    sample_s: float = 0.5,
) -> None:
    """Simulates from time 0, and writes the vehicles' places during `period` to `fcd`."""
    copies = [
        shutil.copyfile(path, fcd.with_name(f"input-{index}.xml"))
        for index, path in enumerate([network, *demand])
    ]
    options = {
        "net-file": copies[0],
        # Unlike route files, these may hold signs and detectors too.
        "additional-files": ",".join(map(str, copies[1:])),
        "end": period[1] + sample_s,
        "seed": seed % 2**31,
        "scale": scale,
        "step-length": _STEP_S,
        "step-method.ballistic": True,
        "lanechange.duration": _LANE_CHANGE_S,
        "time-to-teleport": -1,
        "collision.action": "warn",
        "max-depart-delay": 5,
        "fcd-output": fcd,
        "fcd-output.attributes": "x,y,angle,type",
        "device.fcd.begin": period[0],
        "device.fcd.period": sample_s,
        "no-step-log": True,
    }
    run("sumo", options, demand[-1])
