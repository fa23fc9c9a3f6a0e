"""Measures what a gateway with a budget adds to a model that answers at once. Linux only.

Usage: gateways.py litellm | litellm-rust | PROGRAM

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
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from servers import Server, started

CALLERS, SECONDS, SAMPLES = 64, 2, 3
PATHS = {"chat": "/v1/chat/completions", "messages": "/v1/messages"}
MODELS = {"chat": "gpt-4o-mini", "messages": "claude-haiku-4-5"}
PRICES = {
    name: {"input_cost_per_token": 1e-7, "output_cost_per_token": 5e-7} for name in MODELS.values()
}
ANSWER = {"index": 0, "message": {"role": "assistant", "content": "Yes."}, "finish_reason": "stop"}
REPLIES: dict[str, dict[str, Any]] = {
    "chat": {"id": "1", "object": "chat.completion", "created": 1, "choices": [ANSWER]}
    | {"usage": {"prompt_tokens": 130, "completion_tokens": 2, "total_tokens": 132}},
    "messages": {"id": "1", "type": "message", "role": "assistant", "stop_reason": "end_turn"}
    | {"content": [{"type": "text", "text": "Yes."}]}
    | {"usage": {"input_tokens": 130, "output_tokens": 2}},
}


def request_body(api: str, tokens: int) -> str:
    """A conversation with a turn for each 1,000 tokens, at four bytes a token."""
    text = "Is a tomato a fruit?" * (min(tokens, 1000) // 5)
    roles = ["user", "assistant"] * (tokens // 2000) + ["user"]
    turns = [{"role": role, "content": f"{n}. {text}"} for n, role in enumerate(roles)]
    return json.dumps({"model": MODELS[api], "messages": turns, "max_tokens": 50})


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
    chat, messages = (
        message("HTTP/1.1 200 OK", json.dumps({**REPLIES[api], "model": MODELS[api]}))
        for api in PATHS
    )

    def respond(head: bytes) -> bytes:
        return messages if head.startswith(b"POST /v1/messages") else chat

    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: Messages(respond), "127.0.0.1", port)
    await server.serve_forever()


async def load(server: Server, request: bytes, callers: int) -> tuple[float, float]:
    """The median latency, and the time for each call of all callers together."""
    latencies, loop = [], asyncio.get_running_loop()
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
        if sys.argv[1] == "litellm-rust" and b"x-litellm" in last and b"gateway: rust" not in last:
            raise RuntimeError(f"the call was passed on to Python: {last.decode()}")
        link.close()

    await asyncio.gather(*(caller() for _ in range(callers)))
    return statistics.median(latencies), (time.perf_counter() - began) / len(latencies)


@contextmanager
def gateway(which: str, upstream: str, folder: str) -> Iterator[tuple[Server, str]]:
    """With its key."""
    if which.startswith("litellm"):
        key, is_rust = "sk-" + os.urandom(24).hex(), which == "litellm-rust"
        general: dict[str, object] = {"master_key": key}
        if is_rust:
            os.environ["LITELLM_RUST_FIRST"] = "true"
            name, model = MODELS["messages"], {"api_base": upstream.removesuffix("/v1")}
            model["model"] = f"anthropic/{name}"
        else:
            # A budget for each key needs PostgreSQL. This one is kept in memory, which is quicker.
            general["fail_closed_budget_enforcement"] = True
            name, model = MODELS["chat"], {"api_base": upstream, "budget_duration": "1d"}
            model["model"] = f"openai/{name}"
        params = {**model, "api_key": "dummy"} | ({} if is_rust else {"max_budget": 1000})
        config = {
            "model_list": [{"model_name": name, "litellm_params": params}],
            "general_settings": general,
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
        Path(folder, "prices.json").write_text(json.dumps(PRICES))
        command, health = [*command, "--catalog", f"{folder}/prices.json"], "/health"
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
        apis = {"litellm": ["chat"], "litellm-rust": ["messages"]}.get(sys.argv[1], list(PATHS))
        for api, tokens in product(apis, (100, 50_000)):
            lines = f"POST {PATHS[api]} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}"
            request = message(lines, request_body(api, tokens))
            asyncio.run(load(server, request, CALLERS))
            for _ in range(SAMPLES):
                direct, relayed = (
                    asyncio.run(load(it, request, 1))[0] for it in (upstream, server)
                )
                print(json.dumps({"measure": f"{api} {tokens} adds", "wall_s": relayed - direct}))
                each = {"wall_s": asyncio.run(load(server, request, CALLERS))[1]}
                each["peak_rss_mib"] = server.memory_mib()
                print(json.dumps({"measure": f"{api} {tokens} each", **each}))


if __name__ == "__main__":
    main()
