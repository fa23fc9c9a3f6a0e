"""The examples of docs/python.md."""

import argparse
from decimal import Decimal
from pathlib import Path

import pytest
import runtally


def train():
    runtally.init(project="mnist", name="baseline", config={"lr": 0.01})
    for step in range(1000):
        runtally.log({"loss": 1 / (step + 1), "val": {"acc": step / 1000}}, step=step)
    runtally.finish()


def losses(run):
    return runtally.open().history(run, "loss").to_dict()["loss"]


def test_logging_and_reading(capsys):
    train()

    store = runtally.open()
    runs = store.runs("metrics.loss < 0.3", order_by="metrics.loss")
    print(runs[0].name, runs[0].config, runs[0].summary)
    frame = store.history(runs[0]).to_pandas()
    chart = store.compare(runs, "loss", smooth=0.9)  # a notebook shows the chart
    assert store.verify()

    assert capsys.readouterr().out.startswith("baseline {'lr': 0.01} {")
    assert (runs[0].summary["loss"], runs[0].summary["val/acc"]) == (0.001, 0.999)
    assert {"step", "time", "loss", "val/acc"} <= set(frame.columns)
    assert list(frame["loss"].dropna()) == [1 / (step + 1) for step in range(1000)]
    assert "<svg" in chart._repr_svg_()
    assert store.artifact(runs[0], "requirements.txt")
    for table in (runs, store.history(runs[0]), chart):
        assert list(table.to_dict()) == list(table.to_pandas().columns)
        assert callable(table.to_polars) and callable(table.__arrow_c_stream__)


def test_spending():
    budget = runtally.open(create=True).create_budget(total=20, per_day=2.50)
    with budget.reserve(0.40) as hold:  # raises RefusedError if that could pass a limit
        hold.commit(0.12)

    assert runtally.open().budget(budget.id).spent == Decimal("0.12")
    with pytest.raises(runtally.RefusedError):
        budget.reserve(3)
    with budget.reserve(0.40) as hold:
        hold.release()
    with budget.reserve(0.40):
        pass
    assert budget.spent == Decimal("0.52")


def test_what_values_become():
    Path("model.bin").write_bytes(b"weights")
    Path("notes.txt").write_bytes(b"notes")
    config = argparse.Namespace(lr=0.01, password="dummy")
    run = runtally.init(config=config, system_every=None)
    runtally.log({"loss": 0.5, "nothing": None}, commit=False)
    runtally.log({"page": runtally.Html("<p>hello</p>")})
    with pytest.raises(TypeError, match="odd"):
        runtally.log({"loss": 9.9, "odd": object()})
    runtally.config.update({"lr": 0.02}, allow_val_change=True)
    runtally.summary["best"] = 0.9
    runtally.summary["loss"] = 0.1
    runtally.save("*.txt")
    runtally.log_artifact("model.bin")
    runtally.finish()

    store = runtally.open()
    (stored,) = store.runs()
    assert stored.config == {"lr": 0.02, "password": "***"}
    assert stored.summary == {"loss": 0.1, "best": 0.9}
    assert b"<p>hello</p>" in store.artifact(run.id, "media/page/0.html")
    assert store.artifact(run.id, "notes.txt") == b"notes"
    assert store.artifact(run.id, "model.bin") == b"weights"


def test_resuming_and_forking():
    for resume, loss in (("allow", 3.0), ("must", 2.0)):
        with runtally.init(id="first", resume=resume):
            runtally.log({"loss": loss})
    assert losses("first") == [3.0, 2.0]

    with runtally.init(fork_from="first?_step=0") as fork:
        runtally.log({"loss": 1.5})
    with runtally.init(resume_from="first?_step=0"):
        runtally.log({"loss": 1.0})
    assert (losses(fork.id), losses("first")) == ([3.0, 1.5], [3.0, 1.0])
    assert runtally.open().verify()


def test_a_disabled_run_stores_nothing():
    with runtally.init(mode="disabled"):
        runtally.log({"loss": 0.5})
    assert not Path(".runtally").exists()
