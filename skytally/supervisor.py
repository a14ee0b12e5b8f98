"""Starts nodes as child processes, watches them, and stops them in order."""

import contextlib
import json
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Self

import structlog

from shared.errors import SkytallyError
from shared.settings import WITH_LOGINS, Settings

# Time for a node to settle its flight and hand the results on, before it is killed.
STOP_S = 15.0
_LOOK_S = 0.1
# The measuring goes on without these.
_DISPENSABLE = ("recorder",)

log = structlog.get_logger()


class NodeFailure(RuntimeError):
    """A node ended without being asked to, and not over something the user can mend."""


class Supervisor:
    def __init__(self, names: Sequence[str], settings: Settings, stop: threading.Event) -> None:
        """The nodes are stopped in the order of `names`. If one ends early, `stop` is set."""
        self.addresses: dict[str, str] = {}
        self._names = names
        self._settings = settings
        self._stop = stop
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._failures: queue.SimpleQueue[Exception] = queue.SimpleQueue()
        self._stopping = False

    def __enter__(self) -> Self:
        for name in self._names:
            # -P: the working folder may hold a `shared` or `ground` of the user's own. A session
            # of its own keeps the terminal's Ctrl-C from stopping the nodes out of order.
            child = self._children[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", "skytally.node", name],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
            assert child.stdin
            child.stdin.write(self._settings.model_dump_json(context=WITH_LOGINS).encode() + b"\n")
            child.stdin.flush()
            threading.Thread(target=self._watch, args=(name, child), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        for child in self._children.values():
            assert child.stdin
            with contextlib.suppress(OSError):
                child.stdin.close()
            try:
                child.wait(STOP_S)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
        if not self._failures.empty():
            raise self._failures.get()

    def await_ready(self, *names: str) -> bool:
        """Waits until these nodes, or all, listen. False if told to stop first."""
        while not self.addresses.keys() >= set(names or self._names):
            if self._stop.wait(_LOOK_S):
                return False
        return True

    def _watch(self, name: str, child: subprocess.Popen[bytes]) -> None:
        failure: Exception | None = None
        assert child.stdout
        with child.stdout:
            for line in child.stdout:
                news = json.loads(line) if line.startswith(b'{"') else {}
                if "ready" in news:
                    self.addresses[name] = news["ready"]
                if "error" in news:
                    failure = SkytallyError(news["error"])
        status = child.wait()
        if name in _DISPENSABLE and status != 0 and not self._stopping:
            log.warning(f"going on without the {name}: {failure or f'it ended with {status}'}")
            self.addresses.setdefault(name, "")
            return
        # Status 0 is a node that got the signal itself, as when a service manager stops them all.
        if status != 0 and not self._stopping:
            self._failures.put(
                failure or NodeFailure(f"the {name} node ended with status {status}")
            )
        self._stop.set()
