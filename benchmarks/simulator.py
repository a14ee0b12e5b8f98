"""Time and memory of `skytally simulate`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from simulators.scenario import load_scenario

SEED = 107
TARGET_BYTES = 2e9
_RSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


def report(scenarios: Sequence[str]) -> bool:
    """True if each takes less CPU time than its flight lasts, and stays within the memory."""
    print("\nskytally simulate, with its start. Target: no longer than the flight, under 2 GB")
    met = True
    for name in scenarios:
        with tempfile.TemporaryDirectory() as folder:
            out, began_s = Path(folder, "flight.mcap"), time.monotonic()
            command = [sys.executable, "-m", "skytally", "simulate", name, f"--seed={SEED}"]
            with subprocess.Popen([*command, f"--out={out}"], stdout=subprocess.DEVNULL) as run:
                usage = os.wait4(run.pid, 0)[2]
            took_s, written = time.monotonic() - began_s, out.stat().st_size
        cpu_s, held = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * _RSS_UNIT_BYTES
        flight_s = load_scenario(name).duration_s
        print(
            f"{name:9} flight {flight_s:g} s  CPU {cpu_s:.1f} s  elapsed {took_s:.1f} s  "
            f"memory {held / 1e6:.0f} MB  recording {written / 1e6:.0f} MB"
        )
        met &= cpu_s <= flight_s and held < TARGET_BYTES
    return met
