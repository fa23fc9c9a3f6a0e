"""Keeps two servers on one store busy, kills one of them and their clients at random, and checks
that everything acknowledged is there. Linux only.

Usage: soak.py PROGRAM MINUTES, in an environment with MLflow and the package.
"""

import json
import os
import random
import statistics
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from tempfile import TemporaryDirectory
from typing import Any

from gateways import PRICES, request_body
from servers import Server, started

WRITER = """
import sys, time, runtally
run = runtally.init(store=sys.argv[1], id=sys.argv[2], console=False, system_every=None)
for step in range(2000):
    run.log({"loss": step / 2}, step=step)
    if step % 100 == 99:
        run.flush()
        print(step + 1, flush=True)
        time.sleep(0.5)
run.finish()
"""
MAX_GROWTH = 1.25


@dataclass
class Soak:
    program: list[str]
    key: str = ""
    urls: list[str] = field(default_factory=list)
    is_over: threading.Event = field(default_factory=threading.Event)
    points: dict[str, int] = field(default_factory=dict)
    """How many steps of each run have been acknowledged."""
    files: list[tuple[str, str]] = field(default_factory=list)
    costs: dict[str, int] = field(default_factory=dict)
    kills: int = 0
    collections: int = 0

    def run(self, *words: str) -> Any:
        return json.loads(subprocess.check_output([*self.program, "--json", *words]))

    def python_writer(self, dice: random.Random) -> None:
        run = f"py{dice.getrandbits(48):x}"
        command = [sys.executable, "-c", WRITER, dice.choice(self.urls), run]
        writer = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        try:
            writer.wait(dice.uniform(1, 25))
        except subprocess.TimeoutExpired:
            writer.kill()
            self.kills += 1
        if flushed := writer.communicate()[0].split():
            self.points[run] = int(flushed[-1])

    def mlflow_client(self, dice: random.Random) -> None:
        import mlflow

        client = mlflow.MlflowClient(dice.choice(self.urls))
        try:
            run = client.create_run("0").info.run_id
            for start in range(0, 2000, 100):
                steps = range(start, start + 100)
                client.log_batch(run, [mlflow.entities.Metric("loss", n / 2, 1, n) for n in steps])
                self.points[run] = steps.stop
                time.sleep(0.1)
            client.log_text(run, run * 1000, "own.txt")
            self.files.append((run, "own.txt"))
            client.set_terminated(run)
        except (mlflow.MlflowException, OSError):
            time.sleep(0.2)

    def gateway_caller(self, dice: random.Random) -> None:
        url = f"{dice.choice(self.urls)}/v1/chat/completions"
        call = urllib.request.Request(
            url, request_body("chat", 100).encode(), {"Authorization": f"Bearer {self.key}"}
        )
        try:
            with urllib.request.urlopen(call) as reply:
                cost = int(reply.headers["x-runtally-cost-nanousd"])
                self.costs[reply.headers["x-runtally-call"]] = cost
        except OSError:
            time.sleep(0.2)
        time.sleep(0.03)

    def collector(self, _: random.Random) -> None:
        self.run("gc", "--apply")
        self.collections += 1
        self.is_over.wait(20)

    def keep_doing(self, work: Callable[[random.Random], None], seed: int) -> threading.Thread:
        def again_and_again() -> None:
            dice = random.Random(seed)
            while not self.is_over.is_set():
                work(dice)

        thread = threading.Thread(target=again_and_again, daemon=True)
        thread.start()
        return thread

    def losses(self, budget: str) -> list[str]:
        lost = []
        for run, steps in self.points.items():
            found = self.run("metrics", run, "loss", "--writes", "all")
            pairs = [(it["step"], it["value"]) for it in found[:steps]]
            if pairs != [(n, n / 2) for n in range(steps)]:
                lost.append(f"the points of {run}")
        for run, name in self.files:
            got = subprocess.check_output([*self.program, "artifact", "get", run, name, "-o", "-"])
            lost += [f"a file of {run}"] * (got != run.encode() * 1000)
        charged = {it["call"]: it["cost"] for it in self.run("gateway", "calls", budget)}
        lost += [f"the call {it}" for it, cost in self.costs.items() if charged.get(it) != cost]
        lost += ["a hold that is still open"] * (self.run("budget", "show", budget)["reserved"] > 0)
        return lost + ["the store's integrity"] * (not self.run("verify")["ok"])


def under_load(soak: Soak, serve: list[str], steady: Server, minutes: float) -> list[float]:
    """The memory of the server that is left alone, after each kill of the other."""
    end, dice, memory = time.monotonic() + 60 * minutes, random.Random(0), []
    works = [soak.python_writer, soak.mlflow_client, soak.gateway_caller] * 2 + [soak.collector]
    soak.urls[:], port = [steady.url], 0
    threads = [soak.keep_doing(work, seed) for seed, work in enumerate(works)]
    for life in count():
        with started(serve, port=port) as victim:
            soak.urls[1:], port = [victim.url], victim.port
            if time.monotonic() > end:
                have_all_lived = all(thread.is_alive() for thread in threads)
                soak.is_over.set()
                if not have_all_lived:
                    sys.exit("a worker has died")
                for thread in threads:
                    thread.join()
                soak.run("--store", victim.url, "sync")
                # For the holds of the last one that was killed.
                time.sleep(15)
                break
            time.sleep(dice.uniform(3, 25))
            victim.process.kill()
            victim.process.wait()
        soak.kills += 1
        memory.append(steady.memory_mib())
        print(f"kill {life + 1}: the other server has {memory[-1]:.0f} MiB", flush=True)
    return memory


def main() -> None:
    program, minutes = sys.argv[1:]
    mock = [sys.executable, "-B", os.path.join(os.path.dirname(__file__), "gateways.py"), "mock"]
    with TemporaryDirectory() as folder, started([*mock, "PORT"]) as upstream:
        os.environ.update(RUNTALLY_SPOOL=f"{folder}/spool", RUNTALLY_STORE=f"{folder}/store")
        soak = Soak([program])
        budget = soak.run("budget", "create", "--unit", "usd", "--total", "100")["id"]
        soak.key = soak.run("gateway", "key", budget)["key"]
        token = soak.run("token", "create", "--name", "soak", "--role", "write")["token"]
        os.environ.update(RUNTALLY_TOKEN=token, MLFLOW_TRACKING_TOKEN=token)
        soak.run("gc", "policy", "--grace", "60s")
        serve = [program, "serve", "--upstream", f"{upstream.url}/v1", "--listen", "127.0.0.1:PORT"]
        with open(f"{folder}/prices.json", "w") as prices:
            json.dump(PRICES, prices)
        serve += ["--catalog", prices.name]
        with started(serve) as steady:
            memory = under_load(soak, serve, steady, float(minutes))
        lost = soak.losses(budget)

    quarter = max(len(memory) // 4, 1)
    early, late = (statistics.median(it) for it in (memory[quarter:][:quarter], memory[-quarter:]))
    print(
        f"acknowledged: {sum(soak.points.values())} points of {len(soak.points)} runs, "
        f"{len(soak.files)} files, {len(soak.costs)} calls; {soak.kills} kills, "
        f"{soak.collections} collections; {early:.0f} MiB in the second quarter, "
        f"and {late:.0f} in the last"
    )
    if lost or late > MAX_GROWTH * early or not (soak.points and soak.files and soak.costs):
        sys.exit(f"the soak has failed; lost: {lost}")


if __name__ == "__main__":
    main()
