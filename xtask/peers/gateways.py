"""Measures what a gateway with a budget adds to a model that answers at once. Linux only.

Usage: gateways.py litellm | PROGRAM

Prints one line of JSON for each sample.
"""

import asyncio
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from servers import Server, started

MODEL, CALLERS, SECONDS, SAMPLES = "gpt-4o-mini", 64, 4, 3
QUESTION = {"role": "user", "content": "Is a tomato a fruit? " * 20}
REQUEST = json.dumps({"model": MODEL, "messages": [QUESTION], "max_tokens": 50})
ANSWER = {"index": 0, "message": {"role": "assistant", "content": "Yes."}, "finish_reason": "stop"}
USAGE = {"prompt_tokens": 130, "completion_tokens": 2, "total_tokens": 132}
REPLY = json.dumps(
    {"id": "1", "object": "chat.completion", "created": 1, "model": MODEL}
    | {"choices": [ANSWER], "usage": USAGE}
)


def message(first_lines: str, body: str) -> bytes:
    head = f"{first_lines}\r\nContent-Type: application/json\r\nContent-Length: {len(body)}"
    return f"{head}\r\n\r\n{body}".encode()


class Messages(asyncio.Protocol):
    """Answers each HTTP message by `respond`. A library would take too much of a core."""

    def __init__(self, respond: Callable[[bytes], bytes]) -> None:
        self.respond, self.unread = respond, b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        self.unread += data
        head, gap, body = self.unread.partition(b"\r\n\r\n")
        length = head.lower().partition(b"content-length:")[2].partition(b"\r\n")[0]
        if gap and len(body) >= int(length or 0):
            self.unread = b""
            self.transport.write(self.respond(head))


async def mock(port: int) -> None:
    reply, loop = message("HTTP/1.1 200 OK", REPLY), asyncio.get_running_loop()
    server = await loop.create_server(lambda: Messages(lambda _: reply), "127.0.0.1", port)
    await server.serve_forever()


async def load(server: Server, key: str, callers: int) -> tuple[float, float]:
    """The median latency, and the time for each call of all callers together."""
    lines = f"POST /v1/chat/completions HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}"
    request, latencies, loop = message(lines, REQUEST), [], asyncio.get_running_loop()
    began = time.perf_counter()

    async def caller() -> None:
        done: asyncio.Future[bytes] = loop.create_future()
        sent = began

        def ask_again(head: bytes) -> bytes:
            nonlocal sent
            now = time.perf_counter()
            latencies.append(now - sent)
            sent = now
            if now - began < SECONDS and head.startswith(b"HTTP/1.1 200"):
                return request
            done.set_result(head)
            return b""

        link, _ = await loop.create_connection(
            lambda: Messages(ask_again), "127.0.0.1", server.port
        )
        sent = time.perf_counter()
        link.write(request)
        if not (last := await done).startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"a call failed: {last.decode()}")
        link.close()

    await asyncio.gather(*(caller() for _ in range(callers)))
    return statistics.median(latencies), (time.perf_counter() - began) / len(latencies)


@contextmanager
def gateway(which: str, upstream: str, folder: str) -> Iterator[tuple[Server, str]]:
    """With its key."""
    if which == "litellm":
        # A budget for each key needs PostgreSQL. This one is kept in memory, which is quicker.
        budget = {"max_budget": 1000, "budget_duration": "1d"}
        model = {"model": f"openai/{MODEL}", "api_base": upstream, "api_key": "dummy", **budget}
        key = "sk-" + os.urandom(24).hex()
        config = {
            "model_list": [{"model_name": MODEL, "litellm_params": model}],
            "general_settings": {"master_key": key},
        }
        Path(folder, "config.yaml").write_text(json.dumps(config))
        os.environ.update(LITELLM_LOCAL_MODEL_COST_MAP="True", LITELLM_LOG="ERROR")
        command = [str(Path(sys.executable).with_name("litellm")), "--telemetry", "False"]
        command += ["--config", f"{folder}/config.yaml", "--num_workers", "2"]
        command, health = [*command, "--host", "127.0.0.1", "--port", "PORT"], "/health/liveliness"
    else:
        program = [which, "--store", f"{folder}/store"]

        def run(*words: str) -> str:
            return subprocess.check_output([*program, *words], text=True).strip()

        key = run("gateway", "key", run("budget", "create", "--unit", "usd", "--total", "1000"))
        command = [*program, "serve", "--listen", "127.0.0.1:PORT", "--upstream", upstream]
        health = "/health"
    with started(command, health) as server:
        yield server, key


def main() -> None:
    if sys.argv[1] == "mock":
        return asyncio.run(mock(int(sys.argv[2])))
    with (
        TemporaryDirectory() as folder,
        started([sys.executable, "-B", os.path.abspath(__file__), "mock", "PORT"]) as upstream,
        gateway(sys.argv[1], f"{upstream.url}/v1", folder) as (server, key),
    ):
        asyncio.run(load(server, key, CALLERS))
        for _ in range(SAMPLES):
            direct, relayed = (asyncio.run(load(it, key, 1))[0] for it in (upstream, server))
            print(json.dumps({"measure": "gateway", "wall_s": relayed - direct}))
            each = asyncio.run(load(server, key, CALLERS))[1]
            print(
                json.dumps({"measure": "each", "wall_s": each, "peak_rss_mib": server.memory_mib()})
            )


if __name__ == "__main__":
    main()
