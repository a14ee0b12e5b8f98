"""Runs the benchmarks. Exit status 1 if a speed target is missed. Use an idle machine."""

import argparse
import os
import sys
from pathlib import Path

PARTS = ("chain", "start", "simulated", "real")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="may be repeated")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real data")
    arguments = parser.parse_args()
    parts = arguments.only or PARTS

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does, before NumPy
    import structlog

    from benchmarks import chain, real, simulated, start

    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    met = [part.report() for name, part in (("chain", chain), ("start", start)) if name in parts]
    if "simulated" in parts:
        simulated.report()
    if "real" in parts and arguments.data.is_dir():
        real.report(arguments.data)
    elif "real" in parts:
        print(f"\nNo real data in {arguments.data}; name its folder with --data.")
    return 0 if all(met) else 1


sys.exit(main())
