import math
import pathlib
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pandas
import polars
import pytest

import runtally


@pytest.fixture
def store(box):
    for name, rate, size in [("a", 0.5, "big"), ("<b>", 1, 3)]:
        with runtally.init(name=name, config={"opt": {"lr": rate}, "size": size}) as run:
            for step in range(3):
                run.log({"loss": rate / (step + 1)}, step)
            run.log({"time": math.nan}, 5)
            run.save(__file__)
    with runtally.open() as opened:
        yield opened


def test_runs_are_rows_and_a_typed_table(store):
    assert [run.name for run in store.runs("metrics.loss < 0.2")] == ["a"]
    runs = store.runs(order_by="params.opt.lr DESC")
    assert runs[0].config == {"opt": {"lr": 1}, "size": 3}
    for table in (polars.DataFrame(runs), pandas.DataFrame.from_arrow(runs), runs.to_dict()):
        assert list(table["params.opt.lr"]) == [1.0, 0.5]
        assert list(table["params.size"]) == ["3", "big"]
        assert list(table["metrics.loss"]) == [1 / 3, 0.5 / 3]
    assert runs.to_dict()["created_at"] == runs.to_polars()["created_at"].to_list()
    assert "&lt;b&gt;" in runs._repr_html_() and "<b>" not in runs._repr_html_()
    assert len(store.runs("name = 'none'").to_pandas()) == 0
    with pytest.raises(runtally.InputError):
        store.runs("metrics.loss <")


def test_a_run_from_mlflow_reads_and_resumes_like_a_new_one(box):
    old_id, texts = "0123456789abcdef" * 2, {"lr": "0.5", "mix": "True", "seed": "None", "tag": "7"}
    with runtally.init(name="old", config=texts, tags={"mlflow.runId": old_id}) as old:
        old.log({"loss": 1})
    with runtally.init(config={"lr": 1, "mix": False, "seed": 3, "tag": "b"}):
        pass
    with runtally.init(id=old_id, resume="allow") as again:
        assert (again.id, again.resumed, again.step) == (old.id, True, 1)
    with runtally.open() as store:
        table = store.runs(order_by="params.lr").to_dict()
        assert store.history(old_id).to_dict()["loss"] == [1]
    columns = [table[f"params.{key}"] for key in texts]
    assert columns == [[0.5, 1.0], [True, False], [None, 3], ["7", "b"]]


def test_an_artifact_is_read_by_its_name_and_an_earlier_one_by_its_id(box):
    for content in (b"first", b"second"):
        pathlib.Path("weights.bin").write_bytes(content)
        with runtally.init(id="r", resume="allow") as run:
            run.log_artifact(pathlib.Path("weights.bin").absolute())
    listed = box.json("artifact", "list", "r", "--all")
    ids = [it["artifact_id"] for it in listed if it["name"] == "weights.bin"]
    with runtally.open() as store:
        assert store.artifact("r", "weights.bin") == b"second"
        assert sorted(store.artifact(run, it) for it in ids) == [b"first", b"second"]
        with pytest.raises(TypeError, match="one run"):
            store.history(store.runs())


def test_a_history_tells_nan_from_no_value(store):
    history = store.history("a")
    table = history.to_polars()
    assert table.columns == ["step", "time", "loss", "metrics.time"]
    assert table["step"].to_list() == [0, 1, 2, 5]
    assert table["loss"].to_list() == [0.5, 0.25, 0.5 / 3, None]
    assert table["metrics.time"].is_nan().to_list() == [None, None, None, True]
    assert "<svg" in history._repr_svg_()


def test_a_comparison_is_a_table_and_a_chart(store):
    compared = store.compare(["a", "<b>"], "loss")
    assert compared.to_dict() == {
        "step": [0, 1, 2],
        "a": [0.5, 0.25, 0.5 / 3],
        "<b>": [1, 0.5, 1 / 3],
    }
    assert "&lt;b&gt;" in compared._repr_svg_()
    with pytest.raises(runtally.InputError):
        store.compare(store.runs("name = 'none'"))


def test_verify_finds_another_seal_and_a_changed_file(store):
    a, b = store.runs()
    assert store.verify(a, expect=a.tracking_store_hash)
    assert not store.verify(a, expect=b.tracking_store_hash)
    files = (file for file in pathlib.Path(".runtally/blobs").rglob("*") if file.is_file())
    max(files, key=lambda file: file.stat().st_size).write_text("changed")
    assert [run["ok"] for run in store.verify().runs] == [False, False]


def test_reading_creates_no_store(box):
    with pytest.raises(runtally.Error) as raised:
        runtally.open("nowhere")
    assert (raised.value.code, list(box.folder.iterdir())) == ("store_not_found", [])


def test_a_hold_is_charged_its_cost_or_else_all_of_it(box):
    budget = runtally.open(create=True).create_budget("5")
    with budget.reserve(1) as hold:
        assert budget.reserved == 1
        hold.commit(0.1 + 0.2)
    with budget.reserve(Decimal("2")) as hold:
        hold.release()
    with pytest.raises(TimeoutError), budget.reserve(0.5):
        raise TimeoutError
    assert (budget.spent, budget.reserved, budget.remaining) == (Decimal("0.8"), 0, Decimal("4.2"))
    assert box.json("budget", "show", budget.id)["spent"] == 800_000_000


def test_threads_cannot_overdraw_a_budget(box):
    budget = runtally.open(create=True).create_budget(1)

    def call(_):
        try:
            with budget.reserve(0.1) as hold:
                hold.commit(0.1)
        except runtally.RefusedError:
            return False
        return True

    with ThreadPoolExecutor(8) as threads:
        assert sum(threads.map(call, range(40))) == 10
    assert budget.remaining == 0
