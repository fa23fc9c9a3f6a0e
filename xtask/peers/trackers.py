"""The peers that take points as they come."""

import os
import sqlite3
from pathlib import Path

from data import EPOCH_MS, Feed
from interface import CommittingTracker, Series, Tracker


class Mlflow(CommittingTracker):
    """The MLflow client on its SQLite backend, without a server."""

    package = "mlflow"
    workloads = ("ingest", "single", "read", "search")

    def __init__(self, root: Path) -> None:
        import mlflow

        self.metric, self.param = mlflow.entities.Metric, mlflow.entities.Param
        self.client = mlflow.MlflowClient(f"sqlite:///{root / 'mlflow.db'}")
        runs = self.client.search_runs(["0"], max_results=1)
        self.run_id = runs[0].info.run_id if runs else ""

    def write(self, feed: Feed) -> None:
        run_id = self.client.create_run("0").info.run_id
        for batch in feed.batches():
            metrics = [
                self.metric(key, value, ts, step)
                for step, ts, row in batch
                for key, value in row.items()
            ]
            self.client.log_batch(run_id, metrics, synchronous=True)
        self.client.set_terminated(run_id)

    def write_singly(self, values: list[float]) -> None:
        run_id = self.client.create_run("0").info.run_id
        for step, value in enumerate(values):
            self.client.log_metric(run_id, "m0", value, step=step, synchronous=True)

    def read(self, key: str) -> Series:
        history = self.client.get_metric_history(self.run_id, key)
        history.sort(key=lambda m: m.step)
        return [m.step for m in history], [m.value for m in history]


class Trackio(Tracker):
    """Trackio on its local store, which keeps a row for each step."""

    package = "trackio"
    workloads = ("ingest", "read")

    def __init__(self, root: Path) -> None:
        os.environ["TRACKIO_DIR"] = str(root)
        import trackio
        from trackio.sqlite_storage import SQLiteStorage

        self.trackio, self.storage = trackio, SQLiteStorage
        self.storage.init_db("bench")

    def write(self, feed: Feed) -> None:
        run = self.trackio.init(
            project="bench",
            name="run",
            embed=False,
            auto_log_cpu=False,
            auto_log_gpu=False,
            capture_console=False,
        )
        for batch in feed.batches():
            for step, _, row in batch:
                run.log(row, step=step)
        self.trackio.finish()

    def read(self, key: str) -> Series:
        # The call behind `trackio get metric`.
        rows = self.storage.get_metric_values("bench", "run", key)
        rows.sort(key=lambda r: r["step"])
        return [r["step"] for r in rows], [r["value"] for r in rows]


class Sqlite(CommittingTracker):
    """An indexed row-per-point table, one durable commit per batch."""

    workloads = ("ingest", "single", "read")
    insert = "INSERT INTO points VALUES (0, ?, ?, ?, ?)"

    def __init__(self, root: Path) -> None:
        self.db = sqlite3.connect(root / "points.db")
        self.db.executescript("""
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = FULL;
            CREATE TABLE IF NOT EXISTS points
                (run INTEGER, key TEXT, step INTEGER, ts INTEGER, value REAL);
            CREATE INDEX IF NOT EXISTS by_series ON points (run, key, step);
        """)

    def write(self, feed: Feed) -> None:
        for batch in feed.batches():
            rows = [(k, step, ts, v) for step, ts, row in batch for k, v in row.items()]
            self.db.executemany(self.insert, rows)
            self.db.commit()
        self.db.close()

    def write_singly(self, values: list[float]) -> None:
        for step, value in enumerate(values):
            self.db.execute(self.insert, ("m0", step, EPOCH_MS + step, value))
            self.db.commit()
        self.db.close()

    def read(self, key: str) -> Series:
        sql = "SELECT step, value FROM points WHERE run = 0 AND key = ? ORDER BY step"
        rows = self.db.execute(sql, (key,)).fetchall()
        return [r[0] for r in rows], [r[1] for r in rows]
