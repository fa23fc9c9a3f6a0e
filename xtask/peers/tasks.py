"""The timed work. Each task runs in its own process, and results are checked against NumPy."""

from pathlib import Path
from typing import Any

import numpy as np

from data import (
    ALIGN_RUNS,
    BUCKETS,
    EPOCH_MS,
    SEARCH_RUNS,
    SERIES_POINTS,
    SINGLE_CALLS,
    STRIDES,
    Feed,
    align_series,
    loss,
    search_data,
)
from interface import CommittingTracker, Engine, Peer, Tracker
from measuring import Sample, sync_tree, timed
from trackers import Mlflow


def ingest(
    root: Path, peer: type[Tracker | Engine], metrics: int, steps: int, limit_s: float
) -> Sample:
    store, feed = peer(root), Feed(metrics, steps, limit_s)
    table = feed.table() if isinstance(store, Engine) else None
    with timed() as sample:
        if isinstance(store, Engine):
            store.write_table(table)
        else:
            store.write(feed)
        sync_tree(root)
    return sample | {"points": feed.steps_sent * metrics}


def single(root: Path, peer: type[CommittingTracker]) -> Sample:
    store, values = peer(root), loss(0, SINGLE_CALLS).tolist()
    with timed() as sample:
        store.write_singly(values)
        sync_tree(root)
    return sample | {"points": SINGLE_CALLS}


def read(root: Path, peer: type[Peer], metrics: list[int], steps: int, stored: int) -> Sample:
    """Reads the given metrics back, and requires every bit to match."""
    store = peer(root)
    with timed() as sample:
        series = [store.read(f"m{i}") for i in metrics]
    for i, (got_steps, got_values) in zip(metrics, series, strict=True):
        np.testing.assert_array_equal(got_steps, np.arange(stored))
        np.testing.assert_array_equal(got_values, loss(i, steps)[:stored])
    return sample | {"points": stored * len(metrics)}


def fill_runs(root: Path, peer: type[Engine]) -> None:
    import pyarrow as pa

    steps, values = map(np.concatenate, zip(*align_series(), strict=True))
    run = np.repeat(np.arange(ALIGN_RUNS, dtype=np.int32), SERIES_POINTS)
    peer(root).write_table(pa.table({"run": run, "step": steps, "value": values}))
    sync_tree(root)


def expected(workload: str) -> dict[str, Any]:
    series = align_series()
    if workload == "bucket":  # equal step ranges over each run's own span
        lo, hi = [], []
        for steps, values in series:
            starts = np.searchsorted(steps * BUCKETS // (steps[-1] + 1), np.arange(BUCKETS))
            lo.append(np.minimum.reduceat(values, starts))
            hi.append(np.maximum.reduceat(values, starts))
        return {"lo": np.concatenate(lo), "hi": np.concatenate(hi)}
    # A run's last value is carried to the end of the grid.
    grid = np.unique(np.concatenate([steps for steps, _ in series[: len(STRIDES)]]))
    wide = np.stack([v[np.searchsorted(s, grid, "right") - 1] for s, v in series])
    return {"step": grid, "mean": wide.mean(0), "lo": wide.min(0), "hi": wide.max(0)}


def query(root: Path, peer: type[Engine], workload: str, name: str) -> Sample:
    store = peer(root)
    with timed() as sample:
        result = store.query(name)
    for column, want in expected(workload).items():
        np.testing.assert_allclose(np.asarray(result[column]), want, rtol=1e-12)
    return sample | {"points": ALIGN_RUNS * SERIES_POINTS, "rows": len(result["lo"])}


def fill_search(root: Path) -> Sample:
    store = Mlflow(root)
    with timed() as sample:
        for i, (params, metrics) in enumerate(zip(*search_data(), strict=True)):
            store.client.log_batch(
                store.client.create_run("0", run_name=str(i)).info.run_id,
                [store.metric(f"m{k}", float(v), EPOCH_MS, 0) for k, v in enumerate(metrics)],
                [store.param(f"p{k}", f"v{v}") for k, v in enumerate(params)],
                synchronous=True,
            )
    return sample | {"runs": SEARCH_RUNS}


def search(root: Path, repeats: int) -> list[Sample]:
    """The same search several times, after one that is not counted."""
    store = Mlflow(root)
    samples = []
    params, metrics = search_data()
    matches = np.flatnonzero((params[:, 0] == 1) & (metrics[:, 0] < 0.5))
    top = matches[np.argsort(metrics[matches, 1])][:50]
    for _ in range(repeats + 1):
        with timed() as sample:
            runs = store.client.search_runs(
                ["0"],
                "params.p0 = 'v1' AND metrics.m0 < 0.5",
                order_by=["metrics.m1 ASC"],
                max_results=50,
            )
        np.testing.assert_array_equal([int(r.info.run_name) for r in runs], top)
        samples.append(sample | {"runs": SEARCH_RUNS, "matches": len(matches)})
    return samples[1:]
