"""The same scripts under wandb itself, offline, and under this package."""

import base64
import hashlib
import json
import textwrap

import pytest
from wandb.proto.wandb_internal_pb2 import Record

import runtally

SCRIPTS = {
    "steps": """
        for step in range(5):
            wandb.log({"loss": 1 / (step + 1), "val": {"acc": step / 8}, "phase": "train"})
        wandb.log({"a": 1}, commit=False)
        wandb.log({"b": 2})
        wandb.log({"a": 3}, step=20)
        wandb.log({"b": 4.5}, step=20)
        wandb.log({"a": float("inf"), "per_class": [0.5, 0.25]}, step=21, commit=True)
    """,
    "config": """
        import argparse
        wandb.config.update(argparse.Namespace(depth=3, layers=[64, 64]))
        wandb.config.update(d={"opt": {"name": "adam", "betas": (0.9, 0.99)}})
        wandb.config.version = "1.10"
        wandb.config.update({"lr": 0.5}, allow_val_change=True)
        wandb.config.setdefaults({"lr": 9, "seed": None})
        wandb.log({"x": 1})
    """,
    "summaries": """
        for statistic in ["min", "max", "mean", "first", "last", "none"]:
            wandb.define_metric(statistic, summary=statistic)
        wandb.define_metric("val/*", summary="max")
        names = "min max mean first last none val/a set relogged gone back summary/min".split()
        for value in [0.5, 1.0, 0.25, 0.75]:
            wandb.log(dict.fromkeys(names, value))
        run.summary.update({"set": 3, "relogged": 3, "verdict": "good", "dropped": "x"})
        del run.summary["gone"], run.summary["back"], run.summary["dropped"]
        wandb.log({"relogged": 4, "back": 5})
    """,
    "files": """
        import pathlib, tempfile
        for epoch in range(3):
            pathlib.Path("last.pt").write_bytes(bytes([epoch]) * (3 << 20))
            artifact = wandb.Artifact("model", "model")
            artifact.add_file("last.pt")
            run.log_artifact(artifact)
        with tempfile.TemporaryDirectory() as folder:
            for shard in range(60):
                pathlib.Path(folder, f"{shard}.bin").write_text(str(shard) * 1000)
            artifact = wandb.Artifact("shards", "dataset")
            artifact.add_dir(folder)
            with artifact.new_file("about.txt") as file:
                file.write("sixty")
            run.log_artifact(artifact)
        wandb.log({"x": 1})
    """,
}
BEGINNING = """
import importlib, json
wandb = importlib.import_module(sys.argv[1])
run = wandb.init(id="r", project="p", config={"lr": 0.1})
"""
END = """
def plain(value):
    return {key: plain(value[key]) for key in value.keys()} if hasattr(value, "keys") else value
print(json.dumps([plain(dict(run.summary)), dict(run.config)]))
run.finish()
"""
BLOCK_BYTES, HEADER_BYTES = 32768, 7


def records(path):
    """It is a LevelDB log after a header of its own."""
    content, at, record = path.read_bytes(), HEADER_BYTES, b""
    while at + HEADER_BYTES <= len(content):
        if (room := BLOCK_BYTES - at % BLOCK_BYTES) < HEADER_BYTES:
            at += room
            continue
        size, kind = int.from_bytes(content[at + 4 : at + 6], "little"), content[at + 6]
        record += content[at + HEADER_BYTES :][:size]
        at += HEADER_BYTES + size
        if kind in (1, 4):
            yield Record.FromString(record)
            record = b""


def flat(entries, start=""):
    found = {}
    for key, value in entries.items():
        if isinstance(value, dict):
            found |= flat(value, f"{start}{key}/")
        elif not key.startswith("_"):
            found[start + key] = value
    return found


def numbers(entries):
    return {key: it for key, it in entries.items() if isinstance(it, int | float)}


def under_wandb(box, script):
    summary, config = json.loads(box.finish(box.start(script, "wandb"))[0])
    for key, value in summary.items():
        # It keeps a chosen statistic under that one's name.
        if isinstance(value, dict) and set(value) <= {"min", "max", "mean", "first", "last"}:
            (summary[key],) = value.values()
    history, files = {}, set()
    for record in records(next(box.folder.glob("wandb/offline-run-*/*.wandb"))):
        row = {"/".join(it.nested_key) or it.key: it.value_json for it in record.history.item}
        for name, value in numbers(flat({key: json.loads(it) for key, it in row.items()})).items():
            history[name, int(row["_step"])] = value
        name = record.artifact.name
        files |= {(f"{name}/{it.path}", it.digest) for it in record.artifact.manifest.contents}
    return history, config, flat(summary), files


def under_runtally(box, script):
    summary, config = json.loads(box.finish(box.start(script, "runtally"))[0])
    store, stored = runtally.open(), box.only_run()
    assert (stored["params"], store.runs()[0].summary) == (config, numbers(summary))
    table, history, files = store.history("r").to_dict(), {}, set()
    for name in table.keys() - {"step", "time"}:
        points = zip(table["step"], table[name], strict=True)
        history |= {(name, step): value for step, value in points if value is not None}
    for it in box.json("artifact", "list", "r", "--all"):
        if "/" in it["name"] and not it["name"].startswith("media/"):
            digest = hashlib.md5(store.artifact("r", it["artifact_id"])).digest()
            files.add((it["name"], base64.b64encode(digest).decode()))
    return history, config, summary, files


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_gives_what_it_gives_under_wandb(box, monkeypatch, name):
    offline = {"MODE": "offline", "BASE_URL": "http://127.0.0.1:9", "API_KEY": "0" * 40}
    folders = {f"{it}_DIR": str(box.folder / it) for it in ["CACHE", "CONFIG", "DATA"]}
    for key, value in (offline | folders | {"ERROR_REPORTING": "false", "SILENT": "true"}).items():
        monkeypatch.setenv(f"WANDB_{key}", value)
    script = box.write(BEGINNING + textwrap.dedent(SCRIPTS[name]) + END)
    theirs, ours = under_wandb(box, script), under_runtally(box, script)
    assert theirs[0] and (theirs[3] or name != "files")
    for what, mine, its in zip(
        ["history", "config", "summary", "files"], ours, theirs, strict=True
    ):
        assert mine == its, what
