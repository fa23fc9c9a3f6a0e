"""Timing a task in a fresh process, on a fresh store, with telemetry off."""

import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Sample = dict[str, Any]

OFFLINE = {
    "DO_NOT_TRACK": "true",
    "GRADIO_ANALYTICS_ENABLED": "False",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "HF_HUB_OFFLINE": "1",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "TRACKIO_LOGBOOK_AUTONOTE": "0",
    "TRACKIO_RECORD_PROVENANCE": "0",
}


def memory_mib(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(s.split()[1]) for s in lines if s.startswith(field)) / 1024


@contextmanager
def timed() -> Iterator[Sample]:
    """Wall time, CPU time of all threads, and the whole process's memory."""
    sample: Sample = {"rss_before_mib": memory_mib("VmRSS")}
    wall, cpu = time.perf_counter(), time.process_time()
    yield sample
    sample["wall_s"] = time.perf_counter() - wall
    sample["cpu_s"] = time.process_time() - cpu
    sample["peak_rss_mib"] = memory_mib("VmHWM")


def sync_tree(root: Path) -> None:
    for path in [*root.rglob("*"), root]:
        try:
            fd = os.open(path, os.O_RDONLY)
        except FileNotFoundError:  # a peer may remove a journal in the background
            continue
        try:
            os.fsync(fd)
        finally:
            os.close(fd)


def disk_bytes(root: Path) -> int:
    return sum(p.stat().st_size for p in root.rglob("*") if p.is_file())


def go_offline(scratch: Path) -> None:
    for name in list(os.environ):
        if name.startswith(("MLFLOW_", "TRACKIO_", "HF_", "SPACE_")):
            del os.environ[name]
    os.environ.update(OFFLINE, HF_HOME=str(scratch / "hf"))
    os.chdir(scratch)
    os.dup2(2, 1)  # keep the peers' messages off the JSON stream


def isolated(
    task: Callable[Concatenate[Path, Arguments], Result],
    root: Path,
    *args: Arguments.args,
    **kwargs: Arguments.kwargs,
) -> Result:
    """Runs the task in a process of its own, so that its peak memory is its own too."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, go_offline, (root.parent,)) as pool:
        return pool.submit(task, root, *args, **kwargs).result()


@contextmanager
def new_store() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="peers-") as scratch:
        root = Path(scratch).resolve() / "store"
        root.mkdir()
        yield root


def summarize(samples: list[Sample]) -> Sample:
    """The median of each field, with every wall time to show the spread."""
    result = {key: statistics.median_low(s[key] for s in samples) for key in samples[0]}
    if "points" in result:
        result["points_per_s"] = round(result["points"] / result["wall_s"])
    result["load_1m"] = os.getloadavg()[0]
    result = {k: round(v, 4) if isinstance(v, float) else v for k, v in result.items()}
    return result | {"wall_samples_s": [round(s["wall_s"], 4) for s in samples]}
