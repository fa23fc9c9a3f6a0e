"""Measures the way from a cold start to a drawn chart of 100 runs of 100,000 points. Linux only.

Usage: dashboards.py tensorboard | PROGRAM

Both read the same event files. Prints one line of JSON for each sample.
"""

import json
import struct
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data import EPOCH_MS, loss
from servers import Server, started

RUNS, POINTS, SAMPLES = 100, 100_000, 3
Bytes = NDArray[np.uint8]


def checksums(rows: Bytes) -> Bytes:
    """The masked CRC-32C of each row."""
    table = np.arange(256, dtype=np.uint32)
    for _ in range(8):
        table = (table >> 1) ^ ((table & 1) * np.uint32(0x82F63B78))
    crc = np.full(len(rows), 0xFFFFFFFF, np.uint32)
    for column in rows.T:
        crc = table[(crc ^ column) & 0xFF] ^ (crc >> 8)
    crc = ~crc
    return as_bytes((crc >> 15 | crc << 17) + np.uint32(0xA282EAD8))


def as_bytes(values: NDArray[Any]) -> Bytes:
    return values.view(np.uint8).reshape(len(values), -1)


def event_file(run: int) -> bytes:
    """Records of one length, since writing ten million with TensorBoard's writer takes an hour."""

    def same(content: bytes) -> Bytes:
        return np.tile(np.frombuffer(content, np.uint8), (POINTS, 1))

    steps = np.arange(POINTS)
    step = np.stack([steps & 127 | 128, steps >> 7 & 127 | 128, steps >> 14], 1).astype(np.uint8)
    value = as_bytes(loss(run, POINTS).astype("<f4"))
    summary = same(b"\x2a\x0d\x0a\x0b\x0a\x04loss\x15")
    times = as_bytes(EPOCH_MS / 1000 + steps / 10)
    events = np.hstack([same(b"\x09"), times, same(b"\x10"), step, summary, value])
    lengths = same(struct.pack("<Q", events.shape[1]))
    return np.hstack([lengths, checksums(lengths), events, checksums(events)]).tobytes()


def fetch(url: str) -> Any:
    with urllib.request.urlopen(url) as response:
        return json.load(response)


def tensorboard_has_all(server: Server) -> bool:
    scalars = f"{server.url}/data/plugin/scalars"
    runs = fetch(f"{scalars}/tags")
    last_steps = (fetch(f"{scalars}/scalars?tag=loss&run={run}")[-1][1] for run in runs)
    return len(runs) == RUNS and all(step == POINTS - 1 for step in last_steps)


def runtally_has_all(server: Server) -> bool:
    return len(fetch(f"{server.url}/api/v1/table")["runs"]) == RUNS


def measure(name: str, which: str, command: list[str], has_all: Callable[[Server], bool]) -> None:
    began = time.perf_counter()
    with started(command, "/") as server:
        while not has_all(server):
            time.sleep(0.25)
        ready = time.perf_counter() - began
        script = Path(__file__).with_name("first_chart.mjs")
        printed = subprocess.check_output(["node", script, which, server.url, str(RUNS)])
    page, fetched = map(float, printed.split())
    print(json.dumps({"measure": name, "wall_s": ready + page}))
    if name == "dashboard":
        print(json.dumps({"measure": "page", "wall_s": page, "fetched_bytes": fetched}), flush=True)


def main() -> None:
    (which,) = sys.argv[1:]
    with TemporaryDirectory() as folder:
        logs = f"{folder}/logs"
        for run in range(RUNS):
            Path(logs, f"run{run}").mkdir(parents=True)
            Path(logs, f"run{run}", "events.out.tfevents.1.host").write_bytes(event_file(run))
        for sample in range(SAMPLES):
            if which == "tensorboard":
                place = ["--logdir", logs, "--host", "127.0.0.1", "--port", "PORT"]
                command = [sys.executable, "-m", "tensorboard.main", *place]
                measure("dashboard", which, command, tensorboard_has_all)
                continue
            command = [which, "--store", f"{folder}/store{sample}", "ui", "--no-browser"]
            command += ["--listen", "127.0.0.1:PORT"]
            for name, paths in (("first-time", [logs]), ("dashboard", [logs]), ("store-alone", [])):
                measure(name, "runtally", command + paths, runtally_has_all)


if __name__ == "__main__":
    main()
