"""Running the product as a user does."""

import contextlib
import csv
import json
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

COMMAND = [sys.executable, "-m", "skytally"]
# Only a guard against hanging: no test measures time.
PATIENCE_S = 180


def run(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)


@contextlib.contextmanager
def running(*arguments):
    """Yields the process and the address in its first line of output."""
    process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    try:
        yield process, process.stdout.readline().split()[-1]
    finally:
        process.terminate()
        process.communicate(timeout=PATIENCE_S)


def free_addresses(count):
    with contextlib.ExitStack() as held:
        servers = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in servers]


def write_config(folder):
    """Settings with ports of their own, and the outbox and the database in `folder`."""
    names = ["camera", "lidar", "fusion", "downlink", "ground"]
    lines = [f'{name} = "{at}"' for name, at in zip(names, free_addresses(len(names)), strict=True)]
    head = '[aircraft]\noutbox = "outbox.sqlite"\n[ground]\nport = 0\ndata = "."\n[sockets]\n'
    (folder / "skytally.toml").write_text(head + "\n".join(lines))
    return folder / "skytally.toml"


def features(url, route):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{url}api/v1/{route}", timeout=PATIENCE_S) as answer:
        return [feature["properties"] for feature in json.load(answer)["features"]]


def eventually(look):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return found


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def children(pid):
    listing = subprocess.run(["ps", "-A", "-o", "pid=,ppid="], capture_output=True, text=True)
    pairs = (map(int, line.split()) for line in listing.stdout.splitlines())
    return [child for child, parent in pairs if parent == pid]


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")
