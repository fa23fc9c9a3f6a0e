"""Has OpenAI's Agents SDK do a task with tools, under a cap of which the task costs 85%.

Usage: agent_task.py PROGRAM
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from agents import Agent, OpenAIResponsesModel, Runner, function_tool, set_tracing_disabled
from openai import AsyncOpenAI

from provider import PRICES, Handler, Provider
from servers import started

PAGES, SHARE_OF_THE_CAP = 60, 0.85


class ReadsPages(Handler):
    """Calls the tool until every page has been read."""

    def reply(self, body: Any, status: int = 200) -> None:
        read = sum(it.get("type") == "function_call_output" for it in getattr(self, "items", []))
        if "output" in body and read < PAGES:
            call = {"id": f"fc_{self.id}", "call_id": f"call_{self.id}", "name": "read_page"}
            arguments = json.dumps({"number": read})
            body["output"][1] = {"type": "function_call", "arguments": arguments, **call}
        super().reply(body, status)


def read_page(number: int) -> str:
    """The text of one page."""
    return f"Page {number}. " + "lore " * 400 + "OUT=1500"


def bill_for_the_task(provider: Provider, base_url: str, key: str) -> int:
    model = OpenAIResponsesModel("large", AsyncOpenAI(base_url=base_url, api_key=key))
    tools = [function_tool(read_page)]
    agent = Agent("reader", instructions="rule " * 16_000, tools=tools, model=model)
    result = Runner.run_sync(agent, "Read every page.", max_turns=PAGES + 1)
    if "done" not in result.final_output or len(provider.bills) != PAGES + 1:
        raise SystemExit(f"the task ended after {len(provider.bills)} calls")
    return sum(provider.bills)


def new_provider() -> Provider:
    provider = Provider()
    provider.RequestHandlerClass = ReadsPages
    return provider


def main() -> None:
    set_tracing_disabled(True)
    direct, provider = new_provider(), new_provider()
    cost = bill_for_the_task(direct, direct.url, "dummy")
    cap = f"{cost / SHARE_OF_THE_CAP / 1e9:.9f}"
    with TemporaryDirectory() as folder:
        program, prices = [sys.argv[1], "--store", f"{folder}/store"], Path(folder, "prices.json")
        prices.write_text(json.dumps(PRICES))

        def run(*words: str) -> str:
            return subprocess.check_output([*program, *words], text=True).strip()

        run("budget", "create", "--name", "task", "--unit", "usd", "--total", cap)
        key, flags = run("gateway", "key", "task"), ["--catalog", str(prices), "--upstream"]
        command = [*program, "serve", "--listen", "127.0.0.1:PORT", *flags, provider.url]
        with started(command, "/health") as server:
            billed = bill_for_the_task(provider, f"{server.url}/v1", key)
        spent = json.loads(run("--json", "budget", "show", "task"))["spent"]
        run("verify")
    print(f"{PAGES + 1} calls cost ${spent / 1e9:.4f} under a cap of ${cap}")
    if not spent == billed == cost:
        raise SystemExit(f"charged {spent} for a bill of {billed}, and {cost} without the gateway")


if __name__ == "__main__":
    main()
