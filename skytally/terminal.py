"""What the command line shows while it works."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Where there is no terminal, as in a log file, progress is a line this often.
LINE_EVERY_S = 10.0


@contextmanager
def progress_display(doing: str) -> Iterator[Callable[[int, int | None], None]]:
    """Yields a function to call with the steps done and the steps in all."""
    if not sys.stderr.isatty():
        due_s = time.monotonic() + LINE_EVERY_S

        def print_line(done: int, total: int | None) -> None:
            nonlocal due_s
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + LINE_EVERY_S
                share = f"{100 * done // total} %" if total else f"step {done}"
                print(f"{doing}: {share}", file=sys.stderr)

        yield print_line
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(doing, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
