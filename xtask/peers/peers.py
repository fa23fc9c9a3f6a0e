"""Measures another experiment tracker or query engine on seeded work. Linux only.

    python3 -m venv venv && venv/bin/pip install -r requirements/frames.txt
    venv/bin/python peers.py sqlite ingest --steps 10000

MLflow and Trackio have requirements of their own. `cargo xtask bench` installs all three.

Prints one line of JSON for each measure. Each sample runs in a fresh process, on a
local store in a temporary folder (TMPDIR picks the disk), with telemetry off.
Imports, creating the schema and generating the data are not timed. A write is timed
until its store is closed and every file is synced. Reads use a warm page cache.
A result that differs from NumPy's is an error.
"""

import argparse
import json
import math
import os
import sqlite3
from collections.abc import Callable, Iterator
from importlib.metadata import version

import tasks
from data import METRICS, SERIES_POINTS, SINGLE_CALLS
from engines import Duckdb, ParquetTuned, Polars
from interface import CommittingTracker, Engine, Tracker
from measuring import Sample, disk_bytes, isolated, new_store, summarize
from trackers import Mlflow, Sqlite, Trackio

PeerType = type[Tracker | Engine]
Measures = Iterator[tuple[str, list[Sample]]]

PEERS: dict[str, PeerType] = {
    "mlflow": Mlflow,
    "trackio": Trackio,
    "sqlite": Sqlite,
    "duckdb": Duckdb,
    "polars": Polars,
    "parquet-tuned": ParquetTuned,
}


def sample_ingest(peer: PeerType, steps: int, limit_s: float, *, read_back: bool) -> Sample:
    with new_store() as root:
        sample = isolated(tasks.ingest, root, peer, METRICS, steps, limit_s)
        stored = sample["points"] // METRICS
        sample["finished"] = stored == steps and sample["wall_s"] <= limit_s
        sample["bytes_per_point"] = disk_bytes(root) / sample["points"]
        if read_back:
            # Some peers take minutes to read a large run, so only its last metric is checked.
            is_small = steps * METRICS <= SERIES_POINTS
            metrics = list(range(METRICS)) if is_small else [METRICS - 1]
            isolated(tasks.read, root, peer, metrics, steps, stored)
    return sample


def sample_single(peer: type[CommittingTracker]) -> Sample:
    with new_store() as root:
        sample = isolated(tasks.single, root, peer)
        isolated(tasks.read, root, peer, [0], SINGLE_CALLS, SINGLE_CALLS)
    return sample


def repeat_write(write: Callable[[int], Sample], repeats: int, long_run_s: float) -> list[Sample]:
    samples = []
    for index in range(repeats):
        samples.append(write(index))
        if samples[-1]["wall_s"] > long_run_s:
            break
    return samples


def measure_read(peer: PeerType, repeats: int) -> Measures:
    steps = SERIES_POINTS
    with new_store() as root:
        isolated(tasks.ingest, root, peer, 1, steps, math.inf)
        yield "read", [isolated(tasks.read, root, peer, [0], steps, steps) for _ in range(repeats)]


def measure_search(repeats: int) -> Measures:
    with new_store() as root:
        yield "search-fill", [isolated(tasks.fill_search, root)]
        yield "search", isolated(tasks.search, root, repeats)


def measure_queries(peer: type[Engine], workload: str, repeats: int) -> Measures:
    with new_store() as root:
        isolated(tasks.fill_runs, root, peer)
        for name in peer.queries[workload]:
            label = name if name == workload else f"{workload}-{name}"
            yield label, [isolated(tasks.query, root, peer, workload, name) for _ in range(repeats)]


def measure(peer: PeerType, args: argparse.Namespace) -> Measures:
    match args.workload:
        case "ingest":

            def ingest(index: int) -> Sample:
                return sample_ingest(peer, args.steps, args.limit, read_back=index == 0)

            yield "ingest", repeat_write(ingest, args.repeats, args.long_run)
        case "single" if issubclass(peer, CommittingTracker):
            yield "single", repeat_write(lambda _: sample_single(peer), args.repeats, args.long_run)
        case "read":
            yield from measure_read(peer, args.repeats)
        case "search":
            yield from measure_search(args.repeats)
        case "align" | "bucket" if issubclass(peer, Engine):
            yield from measure_queries(peer, args.workload, args.repeats)
        case _:
            raise ValueError(f"{args.peer} has no way of doing {args.workload}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument(
        "workload", choices=sorted({w for p in PEERS.values() for w in p.workloads})
    )
    parser.add_argument("--steps", type=int, default=10_000, help="ingest: steps of 10 metrics")
    parser.add_argument("--limit", type=float, default=90, help="ingest: stop after these seconds")
    parser.add_argument("--repeats", type=int, default=3, help="samples for each median")
    parser.add_argument(
        "--long-run", type=float, default=30, help="do not repeat a write slower than this"
    )
    args = parser.parse_args()
    peer = PEERS[args.peer]
    if args.workload not in peer.workloads:
        parser.error(f"{args.peer} supports: {', '.join(peer.workloads)}")
    if min(args.steps, args.limit, args.repeats) <= 0:
        parser.error("--steps, --limit and --repeats must be positive")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle BLAS threads would count as CPU time
    release = version(peer.package) if peer.package else sqlite3.sqlite_version
    for name, samples in measure(peer, args):
        head = {"peer": args.peer, "version": release, "measure": name}
        print(json.dumps(head | summarize(samples)), flush=True)


if __name__ == "__main__":
    main()
