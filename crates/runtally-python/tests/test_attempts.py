"""Jobs that are killed and come back."""

import subprocess
import sys
import time

import pytest

import runtally

DOOMED = """
    run = runtally.init(id="r")
    for step, acc in enumerate([0.5, 0.6, 0.9, 0.99]):
        run.log({"acc": acc, "sample": f"text {step}"})
        run.summary["best_path"] = f"{step}.pt"
    run.flush()
    print("api_key=sk-abcdefgh12345678ABCDEFGH")
    print("last words")
    time.sleep(60)
"""


def until_it_has(box, text, name="output.log"):
    deadline = time.monotonic() + 20
    command = [sys.executable, "-m", "runtally", "artifact", "get", "r", name, "-o", "-"]
    while text not in (found := subprocess.run(command, capture_output=True).stdout):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


def killed(box, job=None):
    job = job or box.job(DOOMED)
    output = until_it_has(box, b"last words")
    job.kill()
    job.communicate()
    return output


def curve(run="r", metric="acc"):
    return runtally.open().history(run, [metric]).to_dict()[metric]


def passes(box, rule):
    return box.start("-m", "runtally", "gate", "check", "r", "--rule", rule).wait() == 0


def test_a_killed_jobs_output_stays_without_its_secrets(box):
    assert killed(box) == b"api_key=***\nlast words\n"
    box.program("run", "end", "r", "--status", "failed")
    assert box.only_run()["status"] == "failed"
    assert box.artifact("r", "output.log") == b"api_key=***\nlast words\n"


def test_so_does_that_of_a_killed_exec(box):
    script = "import os, time; print('last words'); os.close(1); os.close(2); time.sleep(20)"
    command = ["run", "exec", "--name", "r", "--", sys.executable, "-c", script]
    assert killed(box, box.start("-m", "runtally", *command)) == b"last words\n"


def test_a_job_that_lives_has_one_whole_output(box):
    job = box.job("runtally.init(id='r'); print('first'); input(); print('second')")
    until_it_has(box, b"first")
    job.communicate("\n")
    names = [it["name"] for it in box.only_run()["artifacts"]]
    assert sorted(names) == ["output.log", "requirements.txt"]
    assert box.artifact("r", "output.log") == b"first\nsecond\n"


def test_going_back_hides_all_of_the_dead_attempt(box):
    killed(box)
    with runtally.init(resume_from="r?_step=1") as run:
        assert run.summary["best_path"] == "1.pt"
        run.log({"acc": 0.95})
    assert curve() == [0.5, 0.6, 0.95]
    shown = box.only_run()
    assert (shown["status"], shown["tags"]) == ("success", {"best_path": "1.pt"})
    media = [it["name"] for it in shown["artifacts"] if it["name"].startswith("media/")]
    assert sorted(media) == ["media/sample/0.txt", "media/sample/1.txt"]
    assert passes(box, "metrics.acc > 0.92 AND max(metrics.acc) < 0.96")


def test_exec_goes_back_too(box):
    killed(box)
    line = """echo '{"step": 2, "acc": 0.95}' >> "$RUNTALLY_METRICS" """
    box.program("run", "exec", "--resume", "r", "--from-step", "1", "--", "sh", "-c", line)
    assert curve() == [0.5, 0.6, 0.95]
    assert passes(box, "metrics.acc > 0.92")


def test_redoing_steps_without_going_back_warns_once(box):
    killed(box)
    warned = pytest.warns(runtally.StoreWarning, match="up to step 3")
    with warned as warnings, runtally.init(id="r", resume="must") as run:
        for step in (1, 2, 3):
            run.log({"acc": step / 4}, step=step)
    assert len(warnings) == 1
    assert curve() == [0.5, 0.25, 0.5, 0.75]
    assert passes(box, "metrics.acc < 0.8 AND max(metrics.acc) < 0.8")
    assert b"last words" in b"".join(
        box.artifact("r", it["artifact_id"]) for it in box.json("artifact", "list", "r", "--all")
    )


def test_a_fork_takes_nothing_from_a_parent_that_lives(box):
    parent = box.job(DOOMED.replace("time.sleep(60)", "input(); run.log({'acc': 1})"))
    until_it_has(box, b"last words")
    with runtally.init(id="fork", fork_from="r?_step=1") as run:
        run.log({"acc": 0.7})
    parent.communicate("\n")
    assert (curve("fork"), curve()) == ([0.5, 0.6, 0.7], [0.5, 0.6, 0.9, 0.99, 1])
    assert [it["status"] for it in box.json("run", "list")] == ["success"] * 2
    assert box.json("run", "show", "fork")["tags"] == {"best_path": "1.pt"}
    assert box.json("verify")["ok"]


@pytest.mark.parametrize("ranks", [(0, 1), (1, 0)])
def test_a_late_rank_hides_nothing(box, monkeypatch, ranks):
    killed(box)
    for _attempt in range(2):
        for rank in ranks:
            monkeypatch.setenv("RANK", str(rank))
            box.script(f"runtally.init(resume_from='r?_step=1').log({{'rank{rank}': 7}})")
    assert [curve(), curve(metric="rank0"), curve(metric="rank1")] == [[0.5, 0.6], [7], [7]]


def test_auto_resumes_only_a_run_that_has_not_succeeded(box):
    job = "run = runtally.init(resume='auto'); run.log({'x': 1}); print(run.id, run.resumed); "
    first = box.script(job + "exit(1)", 1)[0].split()
    second, third = (box.script(job + "pass")[0].split() for _ in range(2))
    assert (second, third[1]) == ([first[0], "True"], "False")
    assert curve(first[0], "x") == [1, 1]


def test_runs_rank_by_what_was_set_or_chosen(box):
    for name, values in {"a": [0.95, 0.5], "b": [0.8, 0.7]}.items():
        with runtally.init(name=name) as run:
            runtally.define_metric("val/*", summary="max")
            for value in values:
                run.log({"acc": value, "val/acc": value, "gone": value})
            run.summary["acc"] = max(values)
            del run.summary["gone"]
    store = runtally.open()
    for key, first in [("metrics.acc", "a"), ("metrics.val/acc", "a"), ("last(metrics.acc)", "b")]:
        assert store.runs(order_by=f"{key} DESC")[0].name == first
    (best,) = store.runs("metrics.acc > 0.9")
    assert best.summary == {"acc": 0.95, "val/acc": 0.95}


@pytest.mark.parametrize("first_step", [0, 1])
def test_a_placeholder_in_the_summary_is_no_point_of_the_curve(box, first_step):
    run = runtally.init(id="r")
    run.define_metric("acc", summary="mean")
    run.summary.update({"acc": 0, "size": 7})
    run.flush()
    assert runtally.open().runs("metrics.acc = 0 and metrics.size = 7")
    for step, acc in enumerate([0.25, 1.0, 0.25], first_step):
        run.log({"acc": acc}, step=step)
    assert (run.summary["acc"], run.summary["size"]) == (0.5, 7)
    run.finish()
    assert [it for it in curve() if it is not None] == [0.25, 1.0, 0.25]
    assert curve(metric="size") == [7]
    assert runtally.open().runs("metrics.size = 7")[0].summary == {"acc": 0.5, "size": 7}
    assert passes(box, "min(metrics.acc) > 0.1") and passes(box, "max(metrics.size) = 7")
    verdict = box.program("gate", "check", "r", "--rule", "metrics.acc > 0.4")
    assert "0.5 over all steps" in box.program("gate", "show", verdict.strip())
    assert runtally.open().verify()


def test_a_rank_that_failed_before_another_started_fails_the_run(box, monkeypatch):
    def rank(number, exit_code):
        monkeypatch.setenv("RANK", str(number))
        runtally.init(id="r", resume="allow").finish(exit_code=exit_code)
        return box.only_run()["status"]

    assert [rank(1, 1), rank(0, 0)] == ["failed", "failed"]
    assert [rank(0, 0), rank(1, 0)] == ["success", "success"]


def test_a_fork_goes_back_to_a_summary_from_before_it(box):
    with runtally.init(id="r") as run:
        for step in range(5):
            run.log({"acc": step})
            run.summary["phase"] = f"p{step}"
    runtally.init(id="f", fork_from="r?_step=3").finish()
    with runtally.init(resume_from="f?_step=2") as run:
        assert run.summary["phase"] == "p2"


def test_a_script_knows_that_exec_has_resumed_its_run(box):
    script = [sys.executable, "-c", "import runtally; print('resumed', runtally.init().resumed)"]
    assert "resumed False" in str(box.program("run", "exec", "--name", "r", "--", *script))
    assert "resumed True" in str(box.program("run", "exec", "--resume", "r", "--", *script))
