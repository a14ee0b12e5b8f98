"""Runs the benchmarks. Exit status 1 if a speed target is missed. Use an idle machine."""

import argparse
import os
import sys
from pathlib import Path

PARTS = ("simulator", "chain", "start", "lidar", "simulated", "real")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="may be repeated")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real data")
    parser.add_argument(
        "--seeds",
        type=int,
        nargs="+",
        default=[101, 102],
        help="for `simulated`: a flight for each, along and against the traffic in turn",
    )
    parser.add_argument("--scenarios", nargs="+", default=["motorway"], help="for `simulator`")
    arguments = parser.parse_args()

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does, before NumPy
    import structlog

    from benchmarks import chain, lidar, real, simulated, simulator, start

    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    parts, met = arguments.only or PARTS, []
    # First, since a child's peak memory is at least that of this process when it was forked.
    if "simulator" in parts:
        met.append(simulator.report(arguments.scenarios))
    if "chain" in parts:
        met.append(chain.report())
    if "start" in parts:
        met.append(start.report())
    if "lidar" in parts:
        met.append(lidar.report(arguments.data))
    if "simulated" in parts:
        simulated.report(arguments.seeds)
    if "real" in parts and arguments.data.is_dir():
        real.report(arguments.data)
    elif "real" in parts:
        print(f"\nNo real data in {arguments.data}; name its folder with --data.")
    return 0 if all(met) else 1


sys.exit(main())
