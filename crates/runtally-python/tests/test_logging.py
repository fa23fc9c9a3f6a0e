import argparse
import dataclasses
import io
import json
import math
import pathlib
import subprocess
import sys

import numpy
import PIL.Image
import pytest

import runtally


def test_points_have_the_hash_that_the_program_gives_them(box):
    rows = [{"loss": 1 / (step + 1), "val": {"acc": step / 1000}} for step in range(1000)]
    lines = "".join(json.dumps({"step": step, **row}) + "\n" for step, row in enumerate(rows))
    # A point's hash covers its run's id.
    id = box.program("--store", "other", "run", "create").strip()
    for verb in ("start", "log", "end"):
        command = [sys.executable, "-m", "runtally", "--store", "other", "run", verb, id]
        subprocess.run(command, input=lines, text=True, check=True)
    theirs = box.json("--store", "other", "run", "show", id)

    run = runtally.init(id=id, project="mnist", name="baseline", config={"lr": 0.01})
    for step, row in enumerate(rows):
        runtally.log(row, step=step)
    runtally.finish()
    ours = box.only_run()
    assert (ours["status"], ours["params"]) == ("success", {"lr": 0.01})
    assert (ours["tracking_store_hash"], ours["metric_events"]) == (run.seal, 2000)
    assert ours["metric_stream_hash"] == theirs["metric_stream_hash"]


def test_steps_follow_wandb_but_an_earlier_one_is_kept(box):
    with runtally.init() as run:
        run.log({"a": 0})
        run.log({"b": 1}, commit=False)
        run.log({"a": 1})
        run.log({"a": 2}, step=numpy.int64(10))
        run.log({"b": 3})
        run.log({"a": 4}, step=5)
        assert run.step == 11
    assert box.points("a") == [(0, 0), (1, 1), (5, 4), (10, 2)]
    assert box.points("b") == [(1, 1), (10, 3)]


def test_scalars_of_any_type_keep_their_values(box):
    values = [
        True,
        2,
        numpy.float32(0.5),
        numpy.array([[7]]),
        numpy.longdouble(3),
        math.nan,
        -math.inf,
    ]
    with runtally.init() as run:
        for value in [*values, None]:
            run.log({"x": value})
    assert [value for _, value in box.points("x")] == [1, 2, 0.5, 7, 3, "NaN", "-Infinity"]


@pytest.mark.parametrize(
    "bad", [object(), [1, "a"], numpy.ones(3) * 1j, 1j, numpy.complex64(1), b"x"]
)
def test_a_value_that_cannot_be_taken_names_its_key_and_logs_nothing(box, bad):
    with runtally.init() as run:
        with pytest.raises(TypeError, match="val/odd"):
            run.log({"fine": 1, "val": {"odd": bad}})
        assert run.step == 0
    assert box.only_run()["metric_events"] == 0


def test_bad_steps_names_and_late_calls_are_refused(box):
    with runtally.init() as run:
        for data, step in [({"a": 1}, -1), ({"a": 1}, 0.5), ({"a": 1, "": 2}, 0)]:
            with pytest.raises(runtally.InputError):
                run.log(data, step)
    with pytest.raises(runtally.Error, match="is finished"):
        run.log({"a": 1})
    with pytest.raises(runtally.Error, match="init"):
        runtally.log({"a": 1})
    assert box.only_run()["metric_events"] == 0


def test_config_takes_what_people_have_and_changes_only_on_purpose(box):
    @dataclasses.dataclass
    class Model:
        layers: tuple
        home: pathlib.PurePosixPath

    with runtally.init(config=argparse.Namespace(lr=0.1, seed=numpy.int8(1))) as run:
        runtally.config.update(Model((2, 3), pathlib.PurePosixPath("a/b")))
        runtally.config.optimizer = dict
        run.config.update({"lr": 0.1})
        with pytest.raises(runtally.RefusedError, match="lr"):
            run.config.lr = 0.2
        run.config.update({"seed": 2}, allow_val_change=True)
        assert (run.config.lr, run.config["layers"]) == (0.1, (2, 3))
    expected = {"lr": 0.1, "seed": 2, "layers": [2, 3], "home": "a/b", "optimizer": "builtins.dict"}
    assert box.only_run()["params"] == expected


def test_labels_and_summaries_are_stored_without_spoiling_a_curve(box):
    with runtally.init(tags=["a", "b"], group="sweep", notes="first try") as run:
        run.log({"acc": 0.9})
        run.log({"acc": 0.5})
        run.summary.update({"acc": 0.9, "epochs": 1, "verdict": "good"})
        run.summary["epochs"] = 2
        run.tags, run.name = ["b", "c"], "renamed"
    assert dict(run.summary) == {"acc": 0.9, "epochs": 2, "verdict": "good"}
    stored = box.only_run()
    assert stored["tags"] == {"b": True, "c": True, "group": "sweep", "verdict": "good"}
    assert (stored["name"], stored["note"]) == ("renamed", "first try")
    assert box.points("acc") == [(0, 0.9), (1, 0.5)]
    assert runtally.open().runs()[0].summary == {"acc": 0.9, "epochs": 2}


def test_the_summary_has_the_last_text_or_number_of_each_key(box):
    with runtally.init() as run:
        run.log({"stage": "warm-up", "best": "none yet", "lr": 0.1, "set": "text"})
        run.log({"stage": "train", "best": 3, "lr": "frozen"})
        run.summary["set"] = 1
        assert run.summary["stage"] == "train"
    assert dict(run.summary) == {"stage": "train", "best": 3, "lr": "frozen", "set": 1}


def test_media_are_artifacts_with_a_step(box):
    pixels = numpy.arange(5 * 6 * 3, dtype=numpy.uint8).reshape(5, 6, 3)
    table = runtally.Table(["x", "y"], [[1, math.nan]])
    table.add_data(numpy.int32(2), "b")
    images = [runtally.Image(pixels, caption="c"), runtally.Image(pixels.transpose(2, 0, 1) / 255)]
    with runtally.init(id="r") as run:
        histogram = runtally.Histogram([0, 1, 1, 4, math.inf], num_bins=2)
        run.log({"pic": images, "t": table, "h": histogram, "say": "héllo"}, step=7)
    for index in range(2):
        image = PIL.Image.open(io.BytesIO(box.artifact("r", f"media/pic/7-{index}.png")))
        assert (numpy.array(image) == pixels).all()
    assert json.loads(box.artifact("r", "media/t/7.json"))["data"] == [[1, "NaN"], [2, "b"]]
    assert json.loads(box.artifact("r", "media/h/7.json")) == {"counts": [3, 1], "edges": [0, 2, 4]}
    assert box.artifact("r", "media/say/7.txt").decode() == "héllo"
    assert {it["metadata"].get("step") for it in box.json("artifact", "list", "r")} == {7, None}


def test_saved_files_are_stored_as_they_are_at_the_end(box):
    folder = pathlib.Path("out")
    folder.mkdir()
    with runtally.init(id="r") as run:
        (folder / "a.pt").write_text("early")
        (folder / "gone.txt").write_text("kept")
        run.save("out/*.pt")
        run.save("out/gone.txt", policy="now")
        (folder / "gone.txt").unlink()
        run.flush()
        (folder / "a.pt").write_text("final!")
        (folder / "b.pt").write_text("late")
        pathlib.Path(run.dir, "own.txt").write_text("own")
        run.log_artifact("out/b.pt", name="model")
    names = ["out/a.pt", "out/b.pt", "out/gone.txt", "own.txt", "model/b.pt"]
    expected = [b"final!", b"late", b"kept", b"own", b"late"]
    assert [box.artifact("r", name) for name in names] == expected


def test_resuming_goes_on_after_the_last_step(box):
    with pytest.raises(runtally.Error, match="job"):
        runtally.init(id="job", resume="must")
    with runtally.init(id="job", resume="allow", config={"a": 1, "b": 1}) as run:
        assert not run.resumed
        for value in range(3):
            run.log({"x": value})
    for resume in (None, "never"):
        with pytest.raises(runtally.Error, match="exists already"):
            runtally.init(id="job", resume=resume)
    with runtally.init(id="job", resume="must", config={"b": 2}) as run:
        assert (run.resumed, run.step, dict(run.config)) == (True, 3, {"a": 1, "b": 2})
        run.log({"x": 3})
    with runtally.init(resume_from="job?_step=1") as run:
        run.log({"x": 9})
    with runtally.init(fork_from="job?_step=0", name="branch") as run:
        run.log({"x": 5})
    store = runtally.open()
    assert store.history("job").to_dict()["x"] == [0, 1, 9]
    assert store.history("branch").to_dict()["x"] == [0, 5]


def test_what_means_nothing_here_warns_once_and_disabled_stores_nothing(box):
    with pytest.warns(runtally.IgnoredWarning, match="entity, save_code") as warned:
        for _ in range(2):
            with runtally.init(mode="disabled", entity="e", save_code=True, config={"a": 1}) as run:
                runtally.log({"x": 1})
                run.summary["best"] = runtally.config.a
    assert len(warned) == 1
    assert list(box.folder.iterdir()) == []


def test_the_job_is_described_without_its_secrets(box, monkeypatch):
    monkeypatch.setenv("SOME_API_KEY", "correct-horse")
    job = box.write("""
        key = os.environ["SOME_API_KEY"]
        runtally.init(id="r", config={"header": f"Bearer {key}", "password": "battery-staple"})
        runtally.config.late = key
        print("using", key)
        print("careful", file=sys.stderr)
    """)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "first"]):
        subprocess.run(git + words, check=True)
    box.finish(box.start(job, "--token", "battery-staple"))
    run = box.only_run()
    assert run["manifest"]["command"] == [sys.executable, job, "--token", "***"]
    assert run["manifest"]["source"]["dirty"] is False
    assert run["params"] == {"header": "Bearer ***", "password": "***", "late": "***"}
    assert box.artifact("r", "output.log") == b"using ***\ncareful\n"
    assert f"numpy=={numpy.__version__}\n" in box.artifact("r", "requirements.txt").decode()
    for file in pathlib.Path(".runtally").rglob("*"):
        assert file.is_dir() or not any(it in file.read_bytes() for it in (b"horse", b"staple"))


def test_the_machine_is_sampled(box):
    box.script("""
        run = runtally.init(system_every=0.1)
        store = runtally.open()
        while not store.runs("metrics.`system/memory_mib` > 1"):
            time.sleep(0.05)
        assert dict(run.summary) == {}
    """)
    assert 0 <= box.points("system/host_cpu_percent")[0][1] <= 100


def test_under_exec_the_first_run_is_the_programs_own(box):
    job = box.write("""
        for n in range(2):
            with runtally.init(name=f"inner{n}", project="p", config={"n": n}) as run:
                run.log({"x": n})
        sys.exit(3)
    """)
    command = ["-m", "runtally", "run", "exec", "--name", "outer", "--", sys.executable, job]
    box.finish(box.start(*command), exit_code=3)
    runs = [
        (it.name, it.status, it.config, it.summary, it.segment_count)
        for it in runtally.open().runs()
    ]
    assert runs == [
        ("inner1", "success", {"n": 1}, {"x": 1}, 1),
        ("outer", "failed", {"n": 0}, {"x": 0}, 1),
    ]


def test_importing_brings_no_framework(box):
    out, _ = box.script("print(sorted({'numpy', 'torch', 'json', 'logging'} & set(sys.modules)))")
    assert out == "[]\n"


def test_a_requeued_job_goes_on_with_its_secret_and_its_summary(box, monkeypatch):
    for name, value in {"RUN_ID": "job", "RESUME": "allow", "PROJECT": "p"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    for attempt in range(2):
        run = runtally.init()
        run.config.update({"--lr": 1, "hub": {"password": "hunter2-hunter2"}})
        assert run.summary.get("best_path") == [None, "a.pt"][attempt]
        run.summary["best_path"] = "a.pt"
        run.finish()
    shown = box.only_run()
    assert (shown["run_id"], shown["project"]) == ("job", "p")
    assert shown["params"] == {"lr": 1, "hub": {"password": "***"}}


@pytest.mark.parametrize("mode", ["online", "disabled"])
def test_habits_of_wandbs_users_work(box, mode):
    runtally.config = {"lr": 1}
    run = runtally.init(config={"lr": 2}, mode=mode)
    run.summary.update({"epochs": 3, "best": {"val": {"acc": 0.5}}})
    assert runtally.config.lr == 2
    assert len(range(run.summary["epochs"])) == 3
    assert run.summary["best"] == {"val": {"acc": 0.5}}
    (box.folder / "m.pt").write_text("weights")
    assert run.log_artifact("m.pt", "m", "model").wait().name == "m"


def test_lists_of_numbers_are_files_and_a_repeated_text_is_one(box):
    with runtally.init(id="r", console=False) as run:
        run.log({"loss": 1.5, "per_class": [0.5, 0.25], "grid": numpy.eye(2)})
        for phase in ["train"] * 300 + ["val", "train"]:
            run.log({"phase": phase})
    assert box.points("loss") == [(0, 1.5)]
    assert json.loads(box.artifact("r", "media/per_class/0.json")) == [0.5, 0.25]
    assert json.loads(box.artifact("r", "media/grid/0.json")) == [[1, 0], [0, 1]]
    media = [it["metadata"] for it in box.json("artifact", "list", "r")]
    assert sorted(it["step"] for it in media if it.get("key") == "phase") == [1, 301, 302]


def test_an_id_belongs_to_its_project(box):
    for project, value in [("east", 1), ("west", 2), ("west", 3), ("east", 4)]:
        with runtally.init(project=project, id="twin", resume="allow") as run:
            run.log({"x": value})
    with pytest.raises(runtally.Error, match="twin@north"):
        runtally.init(project="north", id="twin", resume="must")
    store = runtally.open()
    found = {it.project: store.history(it).to_dict()["x"] for it in store.runs()}
    assert found == {"east": [1, 4], "west": [2, 3]}


def test_wandbs_variables_and_spellings_are_read(box, monkeypatch):
    from absl import flags

    given = flags.FlagValues()
    flags.DEFINE_float("lr", 0.1, "The rate.", flag_values=given)
    given(["train.py", "--lr=0.5"])
    pathlib.Path("report.html").write_text("<p>report</p>")
    for name, value in {"TAGS": "a, b", "NOTES": "why", "JOB_TYPE": "eval"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    with runtally.init(id="r", config=given) as run:
        run.config.update(d={"depth": 2})
        run.log({"page": runtally.Html("report.html")})
        run.mark_preempting()
        assert (run.settings.run_id, run.settings.run_tags) == ("r", ("a", "b"))
    monkeypatch.setenv("WANDB_MODE", "disabled")
    runtally.init().finish()

    stored = box.only_run()
    assert (stored["params"], stored["note"]) == ({"lr": 0.5, "depth": 2}, "why")
    assert stored["tags"] == {"a": True, "b": True, "job_type": "eval"}
    assert box.artifact("r", "media/page/0.html") == b"<p>report</p>"
