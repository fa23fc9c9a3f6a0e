"""The seeded data that every peer is given."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

METRICS = 10
BATCH_POINTS = 1_000  # MLflow's limit for one log_batch call
SINGLE_CALLS = 500
SERIES_POINTS = 100_000
ALIGN_RUNS = 100
STRIDES = (1, 2, 5, 10)
BUCKETS = 1_000
SEARCH_RUNS = 2_000
EPOCH_MS = 1_700_000_000_000


def uniform(seed: int, n: int) -> Floats:
    """The first n outputs of SplitMix64 in [0, 1): reproducible in any language."""
    z = np.arange(1, n + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z += np.uint64(seed)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return np.asarray((z >> np.uint64(11)) / 2.0**53, dtype=np.float64)


def loss(seed: int, n: int) -> Floats:
    """A curve falling from 2.5 to about 0.2, with 10% full-mantissa noise."""
    curve = 0.1 + 2.4 / (1.0 + 20.0 * np.arange(n) / n)
    return curve * (0.9 + 0.2 * uniform(seed, n))


class Feed:
    """One run's points. Metric `m{i}` is loss(i); steps are about 100 ms apart."""

    def __init__(self, metrics: int, steps: int, limit_s: float) -> None:
        self.keys = [f"m{i}" for i in range(metrics)]
        self.values = np.stack([loss(i, steps) for i in range(metrics)])
        gaps = (95 + 10 * uniform(1_000, steps)).astype(np.int64)
        self.times = EPOCH_MS + np.cumsum(gaps)
        self.limit_s = limit_s
        self.steps_sent = 0

    def batches(self) -> Iterator[list[tuple[int, int, dict[str, float]]]]:
        """Batches of (step, time, values), until done or out of time."""
        deadline = time.perf_counter() + self.limit_s
        size = BATCH_POINTS // len(self.keys)
        for lo in range(0, len(self.times), size):
            if time.perf_counter() > deadline:
                return
            times = self.times[lo : lo + size].tolist()
            rows = self.values[:, lo : lo + size].T.tolist()
            self.steps_sent += len(rows)
            yield [
                (lo + i, ts, dict(zip(self.keys, row, strict=True)))
                for i, (ts, row) in enumerate(zip(times, rows, strict=True))
            ]

    def table(self) -> Any:
        """Every point at once, as an Arrow table sorted by metric and step."""
        import pyarrow as pa

        metrics, steps = self.values.shape
        self.steps_sent = steps
        return pa.table(
            {
                "run": np.zeros(metrics * steps, dtype=np.int32),
                "key": pa.array(self.keys).take(np.repeat(np.arange(metrics), steps)),
                "step": np.tile(np.arange(steps), metrics),
                "ts": np.tile(self.times, metrics),
                "value": self.values.ravel(),
            }
        )


def align_series() -> list[tuple[Ints, Floats]]:
    """Run r logs loss(r) from step 0, every STRIDES[r % 4] steps."""
    index = np.arange(SERIES_POINTS, dtype=np.int64)
    return [
        (index * STRIDES[run % len(STRIDES)], loss(run, SERIES_POINTS)) for run in range(ALIGN_RUNS)
    ]


def search_data() -> tuple[Ints, Floats]:
    """Ten four-valued params and five uniform metrics for each run."""
    params = (4 * uniform(1, SEARCH_RUNS * 10)).astype(np.int64).reshape(-1, 10)
    return params, uniform(2, SEARCH_RUNS * 5).reshape(-1, 5)
