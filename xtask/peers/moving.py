"""Moves from MLflow's server to Runtally's, and on in a bundle, as MLflow's client sees it."""

import json
import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mlflow
import pandas

from servers import Server, mlflow_command, started

Seen = dict[str, Any]
FILES = ["a%c4.txt", "100%.txt", "dir%c4/b%20c.txt"]


def log_model(name: str, **more: Any) -> Any:
    Path("double.py").write_text(
        "import mlflow\nmlflow.models.set_model(lambda model_input: model_input * 2)"
    )
    return mlflow.pyfunc.log_model(name=name, python_model="double.py", pip_requirements=[], **more)


def work(server: Server) -> None:
    mlflow.set_tracking_uri(server.url)
    mlflow.set_experiment("moving")
    client = mlflow.MlflowClient()
    with mlflow.start_run(run_name="train"):
        data = mlflow.data.from_pandas(pandas.DataFrame({"a": [1, 2]}), name="rows")
        mlflow.log_input(data, context="training", tags={"k": "v"})
        for time, value in enumerate([1, 0, 1, 1, 0]):
            mlflow.log_metric("correct", value, timestamp=1000 + time)
        made = log_model("net", registered_model_name="web", params={"p": "1"}, step=3)
        mlflow.log_metric("acc", 0.9, model_id=made.model_id, dataset=data, timestamp=5)
    loose = log_model("loose")
    for _ in range(2):
        mlflow.register_model(loose.model_uri, "web", tags={"t": "1"})
    client.delete_model_version("web", "3")
    client.set_registered_model_alias("web", "champion", "1")
    client.transition_model_version_stage("web", "2", "Staging")
    with mlflow.start_run(run_name="use"):
        mlflow.log_input(model=mlflow.entities.LoggedModelInput(made.model_id))


def loads(uri: str) -> Any:
    return mlflow.pyfunc.load_model(uri).predict([21])


def look(server: Server) -> Seen:
    mlflow.set_tracking_uri(server.url)
    client = mlflow.MlflowClient()
    experiment = [client.get_experiment_by_name("moving").experiment_id]
    train, use = client.search_runs(
        experiment, "attributes.run_name != 'loose'", order_by=["run_name"]
    )
    train, use = (client.get_run(run.info.run_id) for run in (train, use))
    models = sorted(client.search_logged_models(experiment), key=lambda model: model.name)
    names = {model.model_id: model.name for model in models}
    versions = client.search_model_versions("name = 'web'", order_by=["version_number"])
    history = client.get_metric_history(train.info.run_id, "correct")
    uris = ["models:/web@champion", "models:/web/2", f"runs:/{train.info.run_id}/net"]
    return {
        "history": [point.value for point in history if not point.model_id],
        "datasets": [
            [it.dataset.name, it.dataset.schema, sorted((tag.key, tag.value) for tag in it.tags)]
            for it in train.inputs.dataset_inputs
        ],
        "made": [[names[it.model_id], it.step] for it in train.outputs.model_outputs],
        "used": [names[it.model_id] for it in use.inputs.model_inputs],
        "models": [
            [it.name, it.params, str(it.status), sorted({m.key for m in it.metrics or []})]
            for it in models
        ],
        "versions": [[str(it.version), it.current_stage, it.tags] for it in versions],
        "first": len(client.search_model_versions("name = 'web' AND version_number = '1'")),
        "loaded": [loads(uri) for uri in uris],
        "next": str(client.create_model_version("web", "s3://bucket/model").version),
    }


def compare(program: str) -> tuple[Seen, Seen]:
    """What the client sees through Runtally, and what it has to be."""

    def run(store: str, *words: str) -> Any:
        command = [program, "--store", store, "--json", *words]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)

    def serving(store: str) -> list[str]:
        return [program, "--store", os.path.abspath(store), "serve", "--listen", "127.0.0.1:PORT"]

    with TemporaryDirectory() as folder:
        os.chdir(folder)
        with started([*mlflow_command(), "--workers", "1"]) as server:
            work(server)
            for _ in range(2):
                run("imported", "import", str(server.folder / "mlflow.db"))
            theirs = look(server)
        with started(serving("imported")) as server:
            ours = look(server)
        with started(serving("direct")) as server:
            work(server)
            direct = look(server)
        for store in ["imported", "direct"]:
            ours[f"{store} verifies"], theirs[f"{store} verifies"] = (
                run(store, "verify")["ok"],
                True,
            )
            ours[f"{store} curve"] = [
                it["value"] for it in run(store, "metrics", "train", "correct")
            ]
            theirs[f"{store} curve"] = theirs["history"]
        ours["direct"], theirs["direct"] = direct, {key: theirs[key] for key in direct}

        run("direct", "bundle", "export", "train", "-o", "train.bundle")
        train = run("other", "bundle", "import", "train.bundle")["run_id"]
        with started(serving("other")) as server:
            mlflow.set_tracking_uri(server.url)
            (made,) = mlflow.get_run(train).outputs.model_outputs
            ours["bundle"] = [loads(f"models:/{made.model_id}"), loads(f"runs:/{train}/net")]
            theirs["bundle"] = theirs["loaded"][:2]

        Path("odd/dir%c4").mkdir(parents=True)
        for name in FILES:
            Path("odd", name).write_text(name)
        odd = run("other", "run", "exec", "--artifact", "odd", "--", "true")["run_id"]
        with started(serving("other")) as server:
            mlflow.set_tracking_uri(server.url)
            client = mlflow.MlflowClient()
            client.log_artifact(odd, f"odd/{FILES[0]}", "sent")
            names = [f"odd/{name}" for name in FILES] + [f"sent/{FILES[0]}"]
            fetched = [Path(client.download_artifacts(odd, name)) for name in names]
            whole = [
                it for it in Path(client.download_artifacts(odd, "odd")).rglob("*") if it.is_file()
            ]
            ours["files"] = [
                [it.read_text() for it in fetched],
                sorted(it.read_text() for it in whole),
            ]
            theirs["files"] = [[*FILES, FILES[0]], sorted(FILES)]
        os.chdir("/")
    return ours, theirs
