#!/usr/bin/env python3
"""Measures one payment between four nodes, first close together and then a round trip of 100 ms apart.

    benches/distant.py [QAAT_BINARY]

It runs in a network namespace of its own. There the nodes dial each other at a far address, behind
a TUN device that holds each packet back and then returns it with its two addresses swapped.
"""

import collections
import fcntl
import json
import os
import select
import struct
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

NEAR, FAR, DEVICE = "10.0.0.1", "10.0.0.2", "far0"
NODES, FIRST_PORT = 4, 7600
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x1, 0x1000
INSIDE = "INSIDE_BENCH_NAMESPACE"


class Mirror(threading.Thread):
    """Swapping the addresses leaves every checksum right."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.delay_seconds = 0.0
        self.device = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(self.device, TUNSETIFF, struct.pack("16sH", DEVICE.encode(), IFF_TUN | IFF_NO_PI))
        for command in ("link set lo up", f"addr add {NEAR} peer {FAR} dev {DEVICE}", f"link set {DEVICE} up"):
            subprocess.run(["ip", *command.split()], check=True)

    def run(self) -> None:
        held: collections.deque[tuple[float, bytes]] = collections.deque()
        while True:
            wait = max(0.0, held[0][0] - time.monotonic()) if held else None
            if select.select([self.device], [], [], wait)[0]:
                packet = os.read(self.device, 65536)
                if packet[0] >> 4 == 4:
                    swapped = packet[:12] + packet[16:20] + packet[12:16] + packet[20:]
                    held.append((time.monotonic() + self.delay_seconds, swapped))
            while held and held[0][0] <= time.monotonic():
                os.write(self.device, held.popleft()[1])


def await_ready(url: str) -> None:
    for _ in range(600):
        try:
            urllib.request.urlopen(f"{url}/readyz").close()
            return
        except OSError:
            time.sleep(0.1)
    sys.exit(f"{url} did not become ready")


def measure(qaat: str, directory: Path) -> tuple[float, float]:
    """Returns the medians until the commit, and until the receiver can spend."""
    founding = ["devnet", "--init-only", "--dir", str(directory), "--base-port", str(FIRST_PORT)]
    subprocess.run([qaat, *founding], check=True, capture_output=True)
    nodes = json.loads((directory / "devnet.json").read_text())["nodes"]
    far = {f"QAAT_NETWORK__ADDRESSES__NODE-{i}": f"{FAR}:{FIRST_PORT + NODES + i}" for i in range(NODES)}
    processes: list[subprocess.Popen[bytes]] = []
    try:
        for i, node in enumerate(nodes):
            variables = os.environ | far | {"QAAT_NETWORK__LISTEN": f"{NEAR}:{FIRST_PORT + NODES + i}"}
            command = [qaat, "node", "--config", node["config"]]
            processes.append(subprocess.Popen(command, env=variables, stderr=subprocess.DEVNULL))
        for node in nodes:
            await_ready(node["url"])
        load = [qaat, "bench", "--devnet", str(directory), "--workload", "latency", "--json"]
        report = json.loads(subprocess.run(load, check=True, capture_output=True).stdout)["workloads"][0]
        return report["latency_ms"]["p50"], report["spendable_ms"]["p50"]
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def main() -> None:
    if INSIDE not in os.environ:
        variables = os.environ | {INSIDE: "1", "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
        os.execvpe("unshare", ["unshare", "--map-root-user", "--net", sys.executable, *sys.argv], variables)
    qaat = sys.argv[1] if len(sys.argv) > 1 else str(Path(__file__).parents[1] / "target/release/qaat")
    mirror = Mirror()
    mirror.start()
    for round_trip_ms in (0, 100):
        mirror.delay_seconds = round_trip_ms / 2000
        with tempfile.TemporaryDirectory() as directory:
            commit, spendable = measure(qaat, Path(directory))
        print(f"round trip {round_trip_ms} ms: commit {commit:.0f} ms, spendable {spendable:.0f} ms")


if __name__ == "__main__":
    main()
