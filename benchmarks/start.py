"""Time from the start of `skytally demo` to its first flow figure."""

import json
import subprocess
import sys
import time
import urllib.request

TARGET_S = 20.0
GIVE_UP_S = 120.0


def report() -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    began_s = time.monotonic()
    command = [sys.executable, "-m", "skytally", "demo", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            assert demo.stdout
            url = demo.stdout.readline().split()[-1]
            while time.monotonic() - began_s < GIVE_UP_S:
                with direct.open(f"{url}api/v1/traffic?latest=true") as answer:
                    rows = json.load(answer)["features"]
                if any(row["properties"]["flow_veh_h"] for row in rows):
                    break
                time.sleep(0.1)
            took_s = time.monotonic() - began_s
        finally:
            demo.terminate()
    print(f"\nFirst flow figure of the demo after {took_s:.1f} s. Target: {TARGET_S:g} s")
    return took_s <= TARGET_S
