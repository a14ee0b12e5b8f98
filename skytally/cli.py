"""The command line. Each command imports what it needs, so that --help answers at once."""

import json
import os
import sys
from datetime import datetime
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import skytally
from shared.errors import InputError, SkytallyError
from skytally.terminal import progress_display

app = typer.Typer(
    help="Measure road traffic from an aircraft or drone.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Inputs = Annotated[
    list[Path],
    Argument(
        metavar="INPUT...",
        help="Frames, photos, videos, point clouds, scanner files or a recording.",
    ),
]
Roads = Annotated[
    Path | None, Option(help="Road centrelines: GeoJSON, GeoPackage, Shapefile, OSM.")
]
Crs = Annotated[str | None, Option(help="CRS of inputs that name none, such as EPSG:25832.")]
Gsd = Annotated[float | None, Option(help="Metres per pixel, for frames with no georeference.")]
Fps = Annotated[float | None, Option(help="Frames per second, for frames with no times.")]
Date = Annotated[
    datetime | None, Option(formats=["%Y-%m-%d"], help="Day of the flight, if the frames lack it.")
]
Dem = Annotated[Path | None, Option(help="Heights of the ground, for raw frames: any raster.")]
Camera = Annotated[
    Path | None, Option(help="The lens of raw frames: TOML, or OpenSfM's or orthority's file.")
]
Config = Annotated[Path | None, Option(help="Settings file (TOML).")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same outcome.")]
Port = Annotated[int | None, Option(min=0, max=65535, help="Port of the map; 0 picks a free one.")]


class Node(StrEnum):
    sources = "sources"
    camera = "camera"
    lidar = "lidar"
    fusion = "fusion"
    downlink = "downlink"
    recorder = "recorder"


def _print_version(asked: bool) -> None:
    if asked:
        print(f"skytally {skytally.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    from shared.logs import configure_logging

    configure_logging()


@app.command()
def demo(
    headless: Annotated[
        bool, Option("--headless", help="Fly once, write the result files and exit.")
    ] = False,
    port: Port = None,
    out: Annotated[Path | None, Option(help="Folder for the result files.")] = None,
) -> None:
    """Fly a simulated motorway through the live system."""
    from skytally.demo import run_demo
    from skytally.node import stop_on_signals

    stop = stop_on_signals()
    if not headless:
        summary = run_demo(headless, port, out, stop, _announce_map)
    else:
        out = out or Path("skytally-results")
        with progress_display("Flying") as progress:
            summary = run_demo(headless, port, out, stop, _announce_map, progress)
    if summary and out:
        _announce_results(summary, out)


@app.command()
def process(
    inputs: Inputs,
    out: Annotated[Path, Option(help="Folder for the result files.")],
    roads: Roads = None,
    crs: Crs = None,
    gsd: Gsd = None,
    fps: Fps = None,
    date: Date = None,
    dem: Dem = None,
    camera: Camera = None,
    config: Config = None,
) -> None:
    """Measure a whole flight, as fast as possible."""
    with progress_display("Measuring") as progress:
        summary = skytally.process(
            inputs,
            out,
            roads=roads,
            crs=crs,
            gsd_m=gsd,
            fps=fps,
            date=date.date() if date else None,
            dem=dem,
            camera=camera,
            config=config,
            progress=progress,
        )
    _announce_results(summary, out)


@app.command()
def detect(
    images: Annotated[list[Path], Argument(metavar="IMAGE...", help="Image files or folders.")],
    gsd: Annotated[float, Option(help="Metres per pixel.")],
    out: Annotated[Path, Option(help="CSV file to write.")],
    config: Config = None,
) -> None:
    """Find the vehicles in single images."""
    from skytally.outputs import replacing
    from skytally.single import write_detections

    with replacing(out, images) as scratch, progress_display("Detecting") as progress:
        detections = skytally.detect(images, gsd_m=gsd, config=config, progress=progress)
        write_detections(detections, scratch)
    print(f"{len(detections)} vehicles written to {out}")


@app.command("import")
def import_flight(
    inputs: Inputs,
    out: Annotated[Path, Option(help="MCAP file to write.")],
    roads: Roads = None,
    crs: Crs = None,
    gsd: Gsd = None,
    fps: Fps = None,
    date: Date = None,
    dem: Dem = None,
    camera: Camera = None,
    config: Config = None,
) -> None:
    """Pack a flight into a recording that can be replayed."""
    with progress_display("Importing") as progress:
        skytally.import_flight(
            inputs,
            out,
            roads=roads,
            crs=crs,
            gsd_m=gsd,
            fps=fps,
            date=date.date() if date else None,
            dem=dem,
            camera=camera,
            config=config,
            progress=progress,
        )
    print(f"Recording written to {out}")


@app.command()
def inspect(
    inputs: Inputs,
    roads: Roads = None,
    crs: Crs = None,
    gsd: Gsd = None,
    fps: Fps = None,
    date: Date = None,
    dem: Dem = None,
    camera: Camera = None,
    config: Config = None,
) -> None:
    """Show what is understood of the inputs, and what is missing."""
    from skytally.inspection import as_text

    day = date.date() if date else None
    facts = skytally.inspect(
        inputs,
        roads=roads,
        crs=crs,
        gsd_m=gsd,
        fps=fps,
        date=day,
        dem=dem,
        camera=camera,
        config=config,
    )
    print(as_text(facts))


@app.command()
def simulate(
    scenario: Annotated[
        str,
        Argument(
            metavar="SCENARIO", help="motorway, jam, rural, junction, disaster or a TOML file."
        ),
    ],
    out: Annotated[Path, Option(help="MCAP file to write. The truth is written beside it.")],
    seed: Seed = 0,
    files: Annotated[
        Path | None, Option(help="Folder that also gets the flight as frames, LAZ and GeoJSON.")
    ] = None,
) -> None:
    """Simulate a flight, and keep the truth to score results against."""
    with progress_display("Simulating") as progress:
        truth = skytally.simulate(scenario, out, seed=seed, files=files, progress=progress)
    print(f"Simulated flight written to {out}, and its truth to {truth}")


@app.command()
def evaluate(
    results: Annotated[
        Path, Argument(metavar="RESULT_DIR", help="A result folder, or the CSV file of detect.")
    ],
    truth: Annotated[Path, Option(help="The truth of a simulated flight, or a labels.csv.")],
    out: Annotated[
        Path | None, Option(help="JSON file to write. Default: evaluation.json with the results.")
    ] = None,
) -> None:
    """Score results against the truth or against labels."""
    from simulators.scoring.table import as_text
    from skytally.outputs import replacing

    scores = skytally.evaluate(results, truth)
    print(as_text(scores))
    if out is None:
        beside = results.with_suffix(".evaluation.json") if results.is_file() else None
        out = beside or results / "evaluation.json"
    with replacing(out, [results, truth]) as scratch:
        scratch.write_text(json.dumps(scores, indent=2) + "\n", encoding="utf-8")
    print(f"\nScores written to {out}")


@app.command()
def replay(
    flight: Annotated[Path, Argument(metavar="FLIGHT.mcap", help="A recording.")],
    speed: Annotated[
        float, Option(help="1 is real time; 0 is as fast as the nodes go, dropping nothing.")
    ] = 1.0,
    loop: Annotated[bool, Option("--loop", help="Fly it again and again, until stopped.")] = False,
    loss: Annotated[float, Option(help="Share of the sensor messages that is lost.")] = 0.0,
    delay: Annotated[float, Option(help="Each message is late by up to this, in seconds.")] = 0.0,
    reorder: Annotated[float, Option(help="Share of the messages that is overtaken.")] = 0.0,
    seed: Seed = 0,
    config: Config = None,
) -> None:
    """Play a recording into a running `skytally onboard`."""
    from shared.settings import load_settings
    from simulators.faults import Faults
    from simulators.replay import laps
    from simulators.replay import replay as play
    from skytally.flights import open_recording
    from skytally.node import stop_on_signals

    if not speed >= 0:
        raise InputError(f"--speed {speed:g} is not a speed; give 0 or more")
    faults = Faults(loss, delay, reorder, seed)
    addresses, recording = load_settings(config).sockets, open_recording(flight)
    with progress_display("Replaying") as progress:
        lap = partial(recording.messages, progress)
        play(laps(lap) if loop else lap(), addresses, speed, stop_on_signals(), faults)


@app.command()
def onboard(
    config: Config = None,
    node: Annotated[Node | None, Option(help="Run only this node, in this process.")] = None,
) -> None:
    """Run the aircraft's nodes until stopped."""
    from shared.settings import load_settings
    from skytally.node import onboard_nodes, run_node, stop_on_signals
    from skytally.supervisor import Supervisor

    settings, stop = load_settings(config), stop_on_signals()
    if node:
        run_node(node, settings, stop, lambda at: print(f"Ready: {node} at {at}", flush=True))
        return
    with Supervisor(onboard_nodes(settings), settings, stop) as nodes:
        if nodes.await_ready():
            state = "the sources are on" if settings.sources.any_on else None
            print(f"Ready: {state or f'send frames to {settings.sockets.camera}'}", flush=True)
            stop.wait()


@app.command()
def ground(
    config: Config = None,
    port: Port = None,
    data: Annotated[Path | None, Option(help="Folder of the database.")] = None,
) -> None:
    """Run the ground station and its live map until stopped."""
    from shared.settings import load_settings
    from skytally.node import run_node, stop_on_signals

    settings = load_settings(config)
    given = {
        name: value for name, value in {"port": port, "data": data}.items() if value is not None
    }
    settings = settings.model_copy(update={"ground": settings.ground.model_copy(update=given)})
    run_node("ground", settings, stop_on_signals(), _announce_map)


def _announce_map(url: str) -> None:
    print(f"Live map: {url}", flush=True)


def _announce_results(summary: dict[str, Any], out: Path) -> None:
    print(
        f"{summary['counts']['vehicles']} vehicles. Results are in {out}; open report.html there."
    )


def main() -> None:
    # The matrices here are tiny; BLAS threads would only spin on the cores that the nodes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="skytally")
    except (SkytallyError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        if os.environ.get("SKYTALLY_TRACEBACK"):
            raise
        print(
            f"Error: {type(error).__name__}: {error}. This is a fault in Skytally; please report "
            "it with the output of a run with SKYTALLY_TRACEBACK=1.",
            file=sys.stderr,
        )
        sys.exit(1)
