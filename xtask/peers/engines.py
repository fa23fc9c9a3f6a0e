"""The peers that take a whole table, and query it."""

from pathlib import Path
from typing import Any, ClassVar

from data import BUCKETS
from interface import Engine, Queries, Series


class Duckdb(Engine):
    """One DuckDB file."""

    package = "duckdb"
    workloads = ("ingest", "read", "align", "bucket")
    queries: ClassVar[Queries] = {"align": ("asof", "spans"), "bucket": ("bucket",)}
    sql: ClassVar[dict[str, str]] = {
        "asof": """
            SELECT g.step, avg(value) AS mean, min(value) AS lo, max(value) AS hi
            FROM (FROM (SELECT DISTINCT step FROM points),
                       (SELECT DISTINCT run FROM points)) g
            ASOF JOIN points p ON g.run = p.run AND g.step >= p.step
            GROUP BY g.step ORDER BY g.step""",
        # Repeats each point over the grid positions up to its run's next point.
        "spans": """
            WITH grid AS MATERIALIZED (
                SELECT step, row_number() OVER (ORDER BY step) AS i
                FROM (SELECT DISTINCT step FROM points)),
            spans AS (
                SELECT value, i, coalesce(lead(i) OVER (PARTITION BY run ORDER BY i),
                                          (SELECT max(i) + 1 FROM grid)) AS stop
                FROM points JOIN grid USING (step)),
            stats AS (
                SELECT i, avg(value) AS mean, min(value) AS lo, max(value) AS hi
                FROM (SELECT unnest(range(i, stop)) AS i, value FROM spans) GROUP BY i)
            SELECT step, mean, lo, hi FROM stats JOIN grid USING (i) ORDER BY step""",
        "bucket": f"""
            SELECT run, step * {BUCKETS} // span AS bucket,
                   min(value) AS lo, max(value) AS hi
            FROM points
            JOIN (SELECT run, max(step) + 1 AS span FROM points GROUP BY run) USING (run)
            GROUP BY ALL ORDER BY run, bucket""",
    }

    def __init__(self, root: Path) -> None:
        import duckdb
        import pyarrow.dataset  # noqa: F401  (otherwise imported inside the timing)

        self.db = duckdb.connect(
            root / "points.duckdb", config={"autoinstall_known_extensions": False}
        )
        self.db.execute("SET enable_progress_bar = false")

    def write_table(self, table: Any) -> None:
        self.db.register("incoming", table)
        self.db.execute("CREATE TABLE points AS FROM incoming; CHECKPOINT")
        self.db.close()

    def read(self, key: str) -> Series:
        sql = "SELECT step, value FROM points WHERE run = 0 AND key = ? ORDER BY step"
        columns = self.db.execute(sql, [key]).fetchnumpy()
        return columns["step"], columns["value"]

    def query(self, name: str) -> Any:
        return self.db.execute(self.sql[name]).fetchnumpy()


class Polars(Engine):
    """One Parquet file with zstd and default encodings."""

    package = "polars"
    workloads: ClassVar[tuple[str, ...]] = ("ingest", "read", "align", "bucket")
    queries: ClassVar[Queries] = {"align": ("pivot", "asof"), "bucket": ("bucket",)}

    def __init__(self, root: Path) -> None:
        import polars

        self.pl: Any = polars
        self.path = root / "points.parquet"

    def write_table(self, table: Any) -> None:
        self.pl.from_arrow(table).write_parquet(self.path, compression="zstd")

    def read(self, key: str) -> Series:
        scan = self.pl.scan_parquet(self.path).filter(run=0, key=key)
        frame = scan.select("step", "value").sort("step").collect()
        return frame["step"].to_numpy(), frame["value"].to_numpy()

    def query(self, name: str) -> Any:
        pl = self.pl
        scan = pl.scan_parquet(self.path)
        step, value = pl.col("step"), pl.col("value")
        if name == "bucket":
            spans = scan.group_by("run").agg(span=step.max() + 1)
            return (
                scan.join(spans, on="run")
                .group_by("run", bucket=step * BUCKETS // pl.col("span"))
                .agg(lo=value.min(), hi=value.max())
                .sort("run", "bucket")
                .collect(engine="streaming")
            )
        points = scan.collect()
        if name == "pivot":
            wide = points.pivot("run", index="step", values="value").sort("step")
            wide = wide.fill_null(strategy="forward")
        else:
            grid = points.select(step.unique().sort())
            filled = pl.collect_all(
                grid.lazy().join_asof(run.lazy(), on="step").select(value.alias(f"run{i}"))
                for i, run in enumerate(points.partition_by("run", include_key=False))
            )
            wide = grid.hstack([frame.to_series() for frame in filled])
        runs = pl.exclude("step")
        return wide.select(
            step,
            mean=pl.mean_horizontal(runs),
            lo=pl.min_horizontal(runs),
            hi=pl.max_horizontal(runs),
        )


class ParquetTuned(Polars):
    """Parquet with zstd, delta-coded integers and byte-stream-split values."""

    package = "pyarrow"
    workloads = ("ingest",)

    def __init__(self, root: Path) -> None:
        import pyarrow.parquet

        super().__init__(root)
        self.parquet = pyarrow.parquet

    def write_table(self, table: Any) -> None:
        self.parquet.write_table(
            table,
            self.path,
            compression="zstd",
            use_dictionary=["run", "key"],
            column_encoding={
                "step": "DELTA_BINARY_PACKED",
                "ts": "DELTA_BINARY_PACKED",
                "value": "BYTE_STREAM_SPLIT",
            },
        )
