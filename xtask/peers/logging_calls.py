"""Measures a tracker's Python package as a training script calls it. Linux only.

Usage: logging_calls.py runtally | wandb | trackio | mlflow

Prints one line of JSON for each measure. Each sample is a new process on a new store.
"""

import json
import os
import statistics
import subprocess
import sys
from tempfile import TemporaryDirectory

from measuring import OFFLINE

# Each makes `log(row, step)` and `finish()`.
OPENINGS = {
    "runtally": "import runtally as it; it.init(project='p'); log, finish = it.log, it.finish",
    "wandb": "import wandb as it; it.init(project='p'); log, finish = it.log, it.finish",
    "trackio": "import trackio as it; it.init(project='p'); log, finish = it.log, it.finish",
    "mlflow": "import mlflow as it; it.start_run(); log, finish = it.log_metrics, it.end_run",
}
SCRIPT = """
import time
began = time.perf_counter()
{opening}
keys, sizes = [f"m{{n}}" for n in range(10)], []
def size():
    status = open("/proc/self/status").read()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024
def rows(first, last):
    return [dict.fromkeys(keys, (step * 0.6180339887) % 1) for step in range(first, last)]
logging = 0
for first in range(0, {calls}, 1000):
    some = rows(first, min(first + 1000, {calls}))
    before = time.perf_counter()
    for step, row in enumerate(some, first):
        log(row, step=step)
    logging += time.perf_counter() - before
    sizes.append(size())
finish()
with open("result", "w") as out:
    tenth, last = (sizes[len(sizes) // 10], sizes[-1]) if sizes else (0, 0)
    print(time.perf_counter() - began, logging, tenth, last, size(), file=out)
"""


def sample(tracker: str, calls: int) -> list[float]:
    """Seconds in all and in `log`, then the peak MiB after a tenth, all calls and `finish`."""
    with TemporaryDirectory() as folder:
        here = {
            "MLFLOW_ENABLE_ASYNC_LOGGING": "true",
            "MLFLOW_TRACKING_URI": f"sqlite:///{folder}/mlflow.db",
            "RUNTALLY_STORE": f"{folder}/store",
            "TRACKIO_DIR": folder,
            "WANDB_CACHE_DIR": folder,
            "WANDB_CONFIG_DIR": folder,
            "WANDB_DIR": folder,
            "WANDB_ERROR_REPORTING": "false",
            "WANDB_MODE": "offline",
        }

        def run(calls: int) -> None:
            script = SCRIPT.format(opening=OPENINGS[tracker], calls=calls)
            command, env = [sys.executable, "-c", script], os.environ | OFFLINE | here
            done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr

        # The first run makes the store, which takes MLflow seconds.
        run(0)
        run(calls)
        with open(f"{folder}/result") as result:
            return [float(word) for word in result.read().split()]


def report(measure: str, wall_s: float, **more: float) -> None:
    print(json.dumps({"measure": measure, "wall_s": wall_s} | more), flush=True)


def main() -> None:
    (tracker,) = sys.argv[1:]
    calls = 2000 if tracker == "mlflow" else 20_000
    report("python", statistics.median(sample(tracker, calls)[1] for _ in range(3)) / calls)
    report("start", statistics.median(sample(tracker, 0)[0] for _ in range(5)))
    if tracker == "runtally":
        whole, _, after_a_tenth, after_all, peak = sample(tracker, 1_000_000)
        report("a-tenth", 0, peak_rss_mib=after_a_tenth)
        report("logged", 0, peak_rss_mib=after_all)
        report("ten-million", whole, peak_rss_mib=peak)


if __name__ == "__main__":
    main()
