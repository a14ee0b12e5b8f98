"""A simulated flight as files."""

from pathlib import Path

from shared.recording import RecordingWriter
from shared.timescale import SECOND_NS
from simulators.flight import SimulatedFlight
from simulators.scenario import load_scenario
from simulators.scoring.truth import truth_path, write_truth
from skytally.flights import PathName, Progress
from skytally.outputs import replacing


def simulate(
    scenario: PathName,
    out: PathName,
    *,
    seed: int = 0,
    files: PathName | None = None,
    progress: Progress | None = None,
) -> Path:
    """Flies a built-in scenario, or a TOML file, into the recording `out`.

    Returns the path of the truth file, which lies beside it. `files` is a folder that also gets the
    flight as ordinary files. `progress` is called with the seconds flown and the seconds in all.
    """
    out, plan = Path(out), load_scenario(scenario if isinstance(scenario, str) else Path(scenario))
    inputs = [Path(scenario), *plan.files]
    with replacing(out, inputs) as recorded, replacing(truth_path(out), inputs) as truth:
        flight = SimulatedFlight(plan, seed)
        with RecordingWriter(recorded) as recording:
            for message in flight.messages():
                recording.write(message)
                if progress and (time_ns := getattr(message, "time_ns", None)):
                    progress(max(time_ns - flight.start_ns, 0) // SECOND_NS, round(plan.duration_s))
        write_truth(flight.truth(), truth)
    return truth_path(out)
