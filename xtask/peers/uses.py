"""Uses of MLflow's client. Each returns what it saw, without the ids and times that must differ."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mlflow
import pandas
from mlflow.entities import Metric, Param, RunTag, ViewType

Seen = dict[str, Any]


def attempt(call: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
    """What the call returns if that is plain, or else only that it worked, or its error's code."""
    try:
        result = call(*arguments, **more)
    except mlflow.MlflowException as error:
        return error.error_code
    return result if isinstance(result, list | dict | str) else "done"


def searching(client: Any, experiment: str) -> Seen:
    ids = []
    for n, (lr, loss) in enumerate([("10", 0.5), ("9", float("nan")), ("0.1", 0.5), (None, None)]):
        run = client.create_run(experiment, 100 + n, {"Side": "Ab"[n % 2]}, f"r{n}").info.run_id
        metrics = [] if loss is None else [Metric("a/loss", loss, 1, 0)]
        client.log_batch(run, metrics, [Param("opt.lr", lr)] if lr else [])
        ids.append(run)
    for run, status, time in zip(ids, ["FINISHED", "KILLED", "FAILED"], [9, 7, 8], strict=False):
        client.set_terminated(run, status, time)
    client.log_metric(ids[0], "late", 1)

    def names(text: str = "", order: list[str] | None = None, size: int = 1000) -> list[Any]:
        pages, token = [], None
        while True:
            page = client.search_runs([experiment], text, ViewType.ALL, size, order, token)
            pages.append([run.info.run_name for run in page])
            if not (token := page.token):
                return pages

    filters = """
        metrics.`a/loss` != 0.5|metrics."a/loss" <= 5e-1|metric.late > -1|params.opt.lr = '10.0'
        params.`opt.lr` LIKE '_'|params.opt.lr IS NULL|tags.Side IS NOT NULL and tags.Side = "A"
        tags.Side LIKE 'a'|tags.Side ILIKE 'a'|tags.side = 'A'|status = 'KILLED'
        attributes.status != 'RUNNING'|attr.status = 'FINISHED'|end_time > 7|created < 102
        run_name LIKE 'r%' AND run_name != 'r1'|tags.`mlflow.runName` = 'r2'|`run name` = 'r0'
        run_name IN ('r0', 'r3')|status IN ('KILLED')
        status = 'done'|params.opt.lr > '1'|params.opt.lr = 10
        metrics.late = 'x'|run_name = 'r0' OR run_name = 'r1'|size = 3|metrics.late IS NULL
        params.opt.lr IN ('9')|(run_name = 'r0')|run_name = r0|datasets.size = '1'
    """
    texts = [text for line in filters.split("\n") for text in line.strip().split("|")]
    seen = {text: attempt(names, text) for text in texts}
    seen["ids"] = names(f"run_id NOT IN ('{ids[0]}', '{ids[2]}')")
    orders = ["params.opt.lr", "params.opt.lr DESC", "metrics.`a/loss`", "metrics.`a/loss` DESC"]
    orders += ["end_time", "status DESC", "start_time asc", "tags.Side", "run_name DESC", "x UP"]
    seen |= {f"by {key}": attempt(names, "", [key], 3) for key in orders}
    return seen | {f"pages of {size}": attempt(names, size=size) for size in (2, 4, 50001)}


def logging(client: Any, experiment: str) -> Seen:
    run = client.create_run(experiment, start_time=5).info.run_id
    points = [(2.0, 30, 1), (7.0, 10, 1), (1.0, 30, 1), (float("inf"), 5, 0), (3.0, 1, -4)]
    for value, time, step in points:
        client.log_metric(run, "m", value, time, step)
    client.log_batch(run, [Metric("below", 1, 1, -1), Metric("below", 2, 2, -3)])
    client.log_batch(run, tags=[RunTag("t", "1"), RunTag("t", "2"), RunTag("empty", "")])
    client.log_param(run, "long", "é" * 7000)
    keys = ["a b:c", "größe", "a(b)", "a//b", "../a", "/a", "k" * 251]
    seen = {f"key {key:.9}": attempt(client.log_metric, run, key, 1.0) for key in keys}

    def created_with(key: str) -> Any:
        created = client.create_run(experiment, tags={key: "v"}).info.run_id
        return client.get_run(created).data.tags.get(key)

    seen |= {f"first tag {key}": attempt(created_with, key) for key in keys[:-1]}
    seen |= {f"later tag {key}": attempt(client.set_tag, run, key, "v") for key in keys[2:-1]}
    seen["twice"] = attempt(client.log_batch, run, params=[Param("p", "1"), Param("p", "1")])
    seen["no tag"] = attempt(client.delete_tag, run, "none")
    history = client.get_metric_history(run, "m")
    seen["history"] = [[point.step, point.timestamp, point.value] for point in history]
    seen["no history"] = client.get_metric_history(run, "none")
    data = client.get_run(run).data
    seen["data"] = [data.metrics, len(data.params["long"]), data.tags["t"], data.tags["empty"]]

    def state() -> list[Any]:
        info = client.get_run(run).info
        return [info.status, info.start_time, info.end_time]

    for status, time in [("FINISHED", 6), ("FINISHED", 7), ("KILLED", 8)]:
        client.set_terminated(run, status, time)
        client.log_metric(run, "late", time)
        seen[f"{status} at {time}"] = state()
    for status in ["SCHEDULED", "RUNNING", "FAILED"]:
        client.update_run(run, status)
        seen[status] = state()[:2]
    client.set_tag(run, "mlflow.runName", "by tag")
    client.set_tag(run, "mlflow.note.content", "a note")
    client.delete_tag(run, "mlflow.note.content")
    done = client.get_run(run)
    return seen | {"labels": [done.info.run_name, sorted(done.data.tags)]}


def experimenting(client: Any, experiment: str) -> Seen:
    first, second = (client.create_experiment(name, tags={"k": name}) for name in ("E one", "E 2"))
    kept, dropped = (client.create_run(first).info.run_id for _ in range(2))
    client.delete_run(dropped)
    client.rename_experiment(first, "E three")
    again = client.create_experiment("E one")

    def names(text: str = "name LIKE 'E %'", **more: Any) -> list[str]:
        return [it.name for it in client.search_experiments(filter_string=text, **more)]

    def runs(of: str) -> list[str]:
        found = client.search_runs([of], run_view_type=ViewType.ALL)
        return sorted(run.info.lifecycle_stage for run in found)

    seen: Seen = {"renamed": [runs(first), runs(again), names(), names(order_by=["name DESC"])]}
    seen["follows"] = client.get_run(kept).info.experiment_id == first
    client.delete_experiment_tag(second, "k")
    seen["tags"] = [names("tags.k IS NULL AND name ILIKE 'e %'"), attempt(names, "params.k = 'x'")]
    client.delete_experiment(first)
    seen["deleted"] = [runs(first), names(), names(view_type=ViewType.DELETED_ONLY)]
    seen["refusals"] = [
        attempt(client.delete_experiment, first),
        attempt(client.rename_experiment, first, "E four"),
        attempt(client.set_experiment_tag, first, "k", "v"),
        attempt(client.create_experiment, "E three"),
        attempt(client.restore_experiment, experiment),
        attempt(client.get_experiment, "999"),
        attempt(client.get_experiment, "x"),
    ]
    client.restore_experiment(first)
    return seen | {"restored": runs(first), "unknown": runs("999")}


def storing(client: Any, experiment: str) -> Seen:
    run = client.create_run(experiment).info
    seen = {}
    for turn, text in enumerate("ABAAB"):
        client.log_text(run.run_id, text, "dir/a+b c.txt")
        seen[f"turn {turn}"] = mlflow.artifacts.load_text(f"{run.artifact_uri}/dir/a+b c.txt")
        if turn == 3:
            client.set_terminated(run.run_id)
    client.log_text(run.run_id, "deep", "dir/dir/dir")
    for path in [None, "dir", "dir/dir", "dir/a+b c.txt", "di"]:
        files = client.list_artifacts(run.run_id, path)
        seen[f"list {path}"] = [[it.path, it.is_dir, it.file_size] for it in files]
    seen["missing"] = attempt(client.download_artifacts, run.run_id, "none", ".")
    return seen | {"status": client.get_run(run.run_id).info.status}


def linking(client: Any, experiment: str) -> Seen:
    frames = [mlflow.data.from_pandas(pandas.DataFrame({"x": [n]}), name=f"d{n}") for n in (1, 2)]
    with mlflow.start_run() as run:
        for frame, context in [(frames[0], "train"), (frames[0], "again"), (frames[1], "eval")]:
            mlflow.log_input(frame, context)
        made = [mlflow.create_external_model(f"m{n}", params={"n": str(n)}) for n in range(3)]
        for n, model in enumerate(made[:2]):
            mlflow.log_metric("acc", n / 2, model_id=model.model_id, dataset=frames[n])
    inputs = client.get_run(run.info.run_id).inputs.dataset_inputs
    seen: Seen = {
        "inputs": sorted([i.dataset.name, i.dataset.schema, i.tags[0].value] for i in inputs)
    }
    for text in ["datasets.context = 'eval'", "datasets.name IN ('d1')", "dataset.name = 'd3'"]:
        seen[text] = len(client.search_runs([experiment], text))

    def names(text: str | None = None, **more: Any) -> list[str]:
        return [model.name for model in client.search_logged_models([experiment], text, **more)]

    client.set_logged_model_tags(made[2].model_id, {"t": "v", "u": "w"})
    client.delete_logged_model_tag(made[2].model_id, "u")
    texts = ["metrics.acc > 0", "params.n != '1'", "tags.t = 'v'", "status = 'READY'", "name > 'a'"]
    seen |= {f"models {text}": attempt(names, text) for text in texts}
    seen["by metric"] = names(order_by=[{"field_name": "metrics.acc", "ascending": False}])
    seen["on a dataset"] = names(
        datasets=[{"dataset_name": "d2", "dataset_digest": frames[1].digest}]
    )
    model = client.get_logged_model(made[1].model_id)
    metrics = [
        [it.key, it.value, it.dataset_name, it.run_id == run.info.run_id] for it in model.metrics
    ]
    client.delete_logged_model(made[0].model_id)
    gone = attempt(client.get_logged_model, made[0].model_id)
    return seen | {"model": [model.params, metrics, str(model.status)], "gone": [gone, names()]}


def registering(client: Any, experiment: str) -> Seen:
    run = client.create_run(experiment).info
    client.log_text(run.run_id, "weights", "model/file")
    alone = client.create_logged_model(experiment, "alone")
    Path("file").write_text("other weights")
    client.log_model_artifacts(alone.model_id, ".")
    client.finalize_logged_model(alone.model_id, "READY")
    client.create_registered_model("net", {"k": "v"}, "about")
    for source in [f"runs:/{run.run_id}/model", f"{run.artifact_uri}/model"]:
        client.create_model_version("net", source, run.run_id, {"n": source[0]})
    mlflow.register_model(alone.model_uri, "net")
    client.copy_model_version("models:/net/2", "copy")
    client.set_registered_model_alias("net", "best", "2")
    client.transition_model_version_stage("net", "1", "production")
    client.transition_model_version_stage("net", "2", "Production", True)
    client.update_model_version("net", "3", "third")
    client.rename_registered_model("net", "web")

    def shown(it: Any) -> list[Any]:
        return [it.name, it.version, it.current_stage, it.description, it.tags, it.status]

    def versions(text: str, order: list[str] | None = None) -> list[Any]:
        return [shown(it) for it in client.search_model_versions(text, 10, order)]

    seen: Seen = {}
    for number, uri in enumerate(["web/1", "web@best", "web/3", "web/latest", "copy/1"]):
        folder = mlflow.artifacts.download_artifacts(f"models:/{uri}", dst_path=f"to{number}")
        seen[uri] = Path(folder, "file").read_text()
    model = client.get_registered_model("web")
    latest = sorted(map(shown, model.latest_versions))
    seen["model"] = [model.description, model.tags, model.aliases, latest]
    seen["versions"] = [versions("name = 'web'", ["version_number"]), versions("tags.n = 'r'")]
    seen["models"] = [it.name for it in client.search_registered_models(order_by=["name DESC"])]
    seen["runs"] = len(client.search_runs([experiment]))
    client.delete_model_version("web", "2")
    create = partial(attempt, client.create_model_version, "web")
    seen["refusals"] = [
        attempt(client.get_model_version_by_alias, "web", "best"),
        attempt(client.get_model_version, "web", "2"),
        attempt(client.get_registered_model, "net"),
        attempt(client.create_registered_model, "web"),
        attempt(client.rename_registered_model, "web", "copy"),
        attempt(client.set_registered_model_alias, "web", "v1", "1"),
        attempt(client.transition_model_version_stage, "web", "1", "live"),
        create("/etc"),
        create("file:///etc", run.run_id),
        create(f"{run.artifact_uri}/../..", run.run_id),
    ]
    seen["next"] = client.create_model_version("web", "s3://bucket/model").version
    client.delete_registered_model("web")
    return seen | {"left": versions("name LIKE '%'")}


USES = [searching, logging, experimenting, storing, linking, registering]
