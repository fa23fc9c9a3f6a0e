"""Runs the gateway, `sample`, `predict` and `compile` against a tiny real model.

Usage: real_model.py PROGRAM LLAMA_SERVER MODELS, where `to_gguf.py` has filled MODELS.
"""

import json
import os
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import openai

from servers import started

# In billionths of a dollar a token.
INPUT, CACHED, OUTPUT, EMBEDDED = 1000, 100, 2000, 20
PRICES = {
    "version": "1",
    "models": [
        {"slug": "chat", "price": {"input": "1", "cache_read": "0.1", "output": "2"}},
        {"slug": "embed", "price": {"input": "0.02", "output": "0"}},
    ],
}
SIGNATURE = {
    "namespace": "shop",
    "name": "Triage",
    "version": 1,
    "prompt_template": "Which team should handle this ticket? {{ text }}",
    "input_schema": {"type": "object", "properties": {"text": {"type": "string"}}},
    "output_schema": {
        "type": "object",
        "required": ["team"],
        "properties": {"team": {"enum": ["billing", "shipping"]}},
    },
}
TICKETS = {"billing": "I was charged twice for order", "shipping": "No parcel has come for order"}


@dataclass
class Program:
    path: str
    folder: Path
    environment: dict[str, str] = field(default_factory=dict)

    def __call__(self, *words: str) -> Any:
        command = [self.path, "--json", *words]
        return json.loads(subprocess.check_output(command, cwd=self.folder, env=self.environment))

    def file(self, name: str, content: object) -> str:
        (self.folder / name).write_text(json.dumps(content))
        return str(self.folder / name)


def check(what: str, found: object, expected: object) -> None:
    if found != expected:
        sys.exit(f"{what}: {found!r}, and not {expected!r}")
    print(f"ok: {what}", flush=True)


def cost(usage: Any) -> int:
    cached = usage.prompt_tokens_details.cached_tokens
    fresh = usage.prompt_tokens - cached
    return int(fresh * INPUT + cached * CACHED + usage.completion_tokens * OUTPUT)


def through_the_gateway(runtally: Program, client: Any, budget: str) -> None:
    check("the list of models", [it.id for it in client.models.list()], ["chat", "embed"])
    asked = {"model": "chat", "messages": [{"role": "user", "content": "Name a colour."}]}
    asked_briefly = {**asked, "max_tokens": 12, "temperature": 0}
    reply = client.chat.completions.create(**asked_briefly)
    *chunks, last = client.chat.completions.create(
        **asked_briefly, stream=True, stream_options={"include_usage": True}
    )
    check("a repeated prompt is cached", last.usage.prompt_tokens_details.cached_tokens > 0, True)
    plain = list(client.chat.completions.create(**asked_briefly, stream=True))
    texts = ["".join(it.choices[0].delta.content or "" for it in all) for all in (chunks, plain)]
    check("streams have the text of the whole reply", texts, [reply.choices[0].message.content] * 2)
    vectors = client.embeddings.create(model="embed", input=["one", "and another"])
    check("embeddings", [len(it.embedding) for it in vectors.data], [384, 384])

    costs = [cost(reply.usage), cost(last.usage), cost(last.usage)]
    costs.append(vectors.usage.prompt_tokens * EMBEDDED)
    calls = runtally("gateway", "calls", budget)
    check("each charge is the reported usage", [it["cost"] for it in calls], costs)
    check("each is within its hold", all(it["cost"] <= it["held"] for it in calls), True)
    try:
        client.chat.completions.create(**asked, max_tokens=1_000_000)
        refusal = None
    except openai.RateLimitError as error:
        refusal = error.code
    check("a call over the budget", refusal, "insufficient_quota")


def sampling(runtally: Program, provider: list[str]) -> None:
    runtally("sample", "quickstart")
    config = json.loads((runtally.folder / "runtally.sample.json").read_text())
    config["sampling"]["models"] = [{"model": "chat", "weight": 1}]
    config["measurement"]["embedding_model"] = "embed"
    config["protocol"]["decision_contract"] = {
        "id": "short",
        "embed_text_source": "rationale",
        "schema": {
            "type": "object",
            "required": ["decision", "rationale"],
            "properties": {
                "decision": {"enum": ["yes", "no"]},
                "rationale": {"type": "string", "minLength": 10, "maxLength": 60},
            },
        },
    }
    flags = ["--structured-output", "--max-trials", "4", "--workers", "1", "--out", "real"]
    report = runtally("sample", "run", runtally.file("real.json", config), *flags, *provider)
    facts = [report[it] for it in ("k_eligible", "contract_failures", "cost_is_estimated")]
    check("sampled answers keep their contract", facts, [4, 0, False])
    check("they are clustered", sum(it["size"] for it in report["clusters"]), 4)
    (folder,) = (runtally.folder / "real").iterdir()
    check("the study verifies", runtally("sample", "verify", str(folder))["ok"], True)


def predicting(runtally: Program, provider: list[str]) -> None:
    runtally("signature", "add", runtally.file("triage.json", SIGNATURE))
    task = ["shop/Triage.v1", "--model", "chat", *provider]
    ticket = runtally.file("ticket.json", {"text": "My parcel is late."})
    check(
        "a prediction",
        runtally("predict", *task, "--input", ticket)["output"]["team"] in TICKETS,
        True,
    )
    check("its receipt", runtally("receipt", "show", "default:0")["output_mode"], "json_schema")

    rows = [f"{text} {number},{team}\n" for team, text in TICKETS.items() for number in range(2)]
    (runtally.folder / "examples.csv").write_text("text,team\n" + "".join(rows))
    runtally(
        "compile",
        *task,
        "--examples",
        "examples.csv",
        "--split",
        "50/25/25",
        "--demonstrations",
        "1",
    )
    receipts = runtally("receipt", "list")
    check("compiling gets answers that fit", {it["error"] is None for it in receipts}, {True})


def main() -> None:
    program, llama, models = sys.argv[1:]
    os.environ["UPSTREAM_KEY"] = "dummy-upstream-key"

    def model(name: str, *flags: str) -> list[str]:
        place = ["--host", "127.0.0.1", "--port", "PORT", "--api-key", os.environ["UPSTREAM_KEY"]]
        return [llama, *place, "-m", f"{models}/{name}.gguf", "--alias", name, *flags]

    with (
        TemporaryDirectory() as folder,
        started(model("chat", "--seed", "1", "--parallel", "1")) as chat,
        started(model("embed", "--embeddings")) as embed,
    ):
        runtally = Program(program, Path(folder))
        budget = runtally("budget", "create", "--unit", "usd", "--total", "1")["id"]
        key = runtally("gateway", "key", budget)["key"]
        upstreams = [
            {"url": f"{server.url}/v1", "key_env": "UPSTREAM_KEY", "models": [name]}
            for name, server in (("chat", chat), ("embed", embed))
        ]
        prices = runtally.file("prices.json", PRICES)
        config = runtally.file("gateway.json", {"upstreams": upstreams, "catalog": "prices.json"})
        serve = ["serve", "--listen", "127.0.0.1:PORT", "--gateway", config]
        with started([program, "--store", f"{folder}/.runtally", *serve]) as gateway:
            client = openai.OpenAI(base_url=f"{gateway.url}/v1", api_key=key)
            through_the_gateway(runtally, client, budget)

        runtally.environment["RUNTALLY_API_KEY"] = os.environ["UPSTREAM_KEY"]
        runtally.environment["RUNTALLY_EMBEDDINGS_API_KEY"] = os.environ["UPSTREAM_KEY"]
        provider = ["--base-url", f"{chat.url}/v1", "--catalog", prices, "--budget", budget]
        sampling(runtally, [*provider, "--embeddings-url", f"{embed.url}/v1"])
        predicting(runtally, provider)
        check("the store verifies", runtally("verify")["ok"], True)


if __name__ == "__main__":
    main()
