"""Measures a server through MLflow's REST API. Linux only.

Usage: serving.py mlflow | PROGRAM

Prints one line of JSON for each measure. The load comes over plain connections with bodies that
were made beforehand, since MLflow's client takes longer over a batch than a quick server does.
"""

import http.client
import json
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from data import EPOCH_MS, METRICS, loss, search_data
from servers import Server, mlflow_command, runtally_command, started

CLIENTS = 16
LOAD_S = 10
STEPS_A_BATCH = 100
POINTS_A_BATCH = STEPS_A_BATCH * METRICS
SEARCHES = 15
FILTER, ORDER = "params.p0 = 'v1' AND metrics.m0 < 0.5", ["metrics.m1 ASC"]


class Connection:
    def __init__(self, server: Server) -> None:
        self.http = http.client.HTTPConnection("127.0.0.1", server.port)

    def send(self, path: str, body: bytes) -> bytes | None:
        """The answer, unless the server has failed."""
        headers = {"Content-Type": "application/json"}
        self.http.request("POST", f"/api/2.0/mlflow/{path}", body, headers)
        response = self.http.getresponse()
        answer = response.read()
        return answer if response.status == 200 else None

    def call(self, path: str, **fields: Any) -> Any:
        answer = self.send(path, json.dumps(fields).encode())
        assert answer is not None, f"{path} failed"
        return json.loads(answer)

    def new_run(self, experiment: str, name: str) -> Any:
        made = self.call("runs/create", experiment_id=experiment, run_name=name, start_time=1)
        return made["run"]["info"]["run_id"]


def report(measure: str, wall_s: float, **more: float) -> None:
    print(json.dumps({"measure": measure, "wall_s": wall_s} | more), flush=True)


def median_s(work: Callable[[], object]) -> float:
    times = []
    for _ in range(SEARCHES):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def batch(number: int) -> list[tuple[str, float, int, int]]:
    values = loss(0, POINTS_A_BATCH).tolist()
    steps = [number * STEPS_A_BATCH + n // METRICS for n in range(POINTS_A_BATCH)]
    return [(f"m{n % METRICS}", values[n], EPOCH_MS + it, it) for n, it in enumerate(steps)]


def log_batches(server: Server) -> None:
    """Reports the time for a million points that were acknowledged."""
    point = '{{"key":"{}","value":{},"timestamp":{},"step":@{:02}}}'
    points = ",".join(point.format(*each) for each in batch(0))
    setup = Connection(server)
    runs = [setup.new_run("0", "load") for _ in range(CLIENTS)]

    def load(run: str) -> int:
        connection, stored = Connection(server), 0
        body = f'{{"run_id":"{run}","metrics":[{points}]}}'.encode()
        while time.perf_counter() < began + LOAD_S:
            numbered = body.replace(b"@", b"%d" % (stored + 1))
            stored += connection.send("runs/log-batch", numbered) is not None
        return stored

    began, own_began = time.perf_counter(), time.process_time()
    with ThreadPoolExecutor(CLIENTS) as clients:
        loads = [clients.submit(load, run) for run in runs]
        time.sleep(LOAD_S * 0.9)
        memory = server.memory_mib()
        stored = [it.result() for it in loads]
    took = time.perf_counter() - began
    report("serve", took * 1e6 / (sum(stored) * POINTS_A_BATCH), peak_rss_mib=memory)
    report("generator", (time.process_time() - own_began) / took)


def search(server: Server) -> str:
    connection = Connection(server)
    experiment: str = connection.call("experiments/create", name="search")["experiment_id"]
    params, metrics = search_data()
    for number, (texts, values) in enumerate(zip(params, metrics, strict=True)):
        run = connection.new_run(experiment, str(number))
        points = [
            {"key": f"m{k}", "value": v, "timestamp": 1} for k, v in enumerate(values.tolist())
        ]
        pairs = [{"key": f"p{k}", "value": f"v{v}"} for k, v in enumerate(texts)]
        connection.call("runs/log-batch", run_id=run, metrics=points, params=pairs)
        connection.call("runs/update", run_id=run, status="FINISHED", end_time=2)

    matches = np.flatnonzero((params[:, 0] == 1) & (metrics[:, 0] < 0.5))
    top = {"experiment_ids": [experiment], "filter": FILTER, "order_by": ORDER, "max_results": 50}
    names = [int(run["info"]["run_name"]) for run in connection.call("runs/search", **top)["runs"]]
    np.testing.assert_array_equal(names, matches[np.argsort(metrics[matches, 1])][:50])
    for measure, fields in [("search", top), ("search-page", {"experiment_ids": [experiment]})]:
        body = json.dumps(fields).encode()
        report(measure, median_s(lambda body=body: connection.send("runs/search", body)))  # type: ignore[misc]
    return experiment


def through_the_client(server: Server, experiment: str) -> None:
    import mlflow

    client = mlflow.MlflowClient(server.url)
    run = client.create_run("0").info.run_id
    batches = iter([[mlflow.entities.Metric(*it) for it in batch(n)] for n in range(SEARCHES)])
    each = median_s(lambda: client.log_batch(run, next(batches), synchronous=True))
    report("client-log-batch", each * 1e6 / POINTS_A_BATCH)
    assert len(client.get_metric_history(run, "m0")) == SEARCHES * STEPS_A_BATCH
    report(
        "client-search",
        median_s(lambda: client.search_runs([experiment], FILTER, max_results=50, order_by=ORDER)),
    )


def main() -> None:
    (which,) = sys.argv[1:]
    with started(mlflow_command() if which == "mlflow" else runtally_command(which)) as server:
        through_the_client(server, search(server))
        log_batches(server)


if __name__ == "__main__":
    main()
