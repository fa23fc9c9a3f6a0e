"""The example of docs/exec.md."""

import subprocess
import sys
from pathlib import Path

import runtally

TRAIN = """
import json, os

with open(os.environ["RUNTALLY_METRICS"], "a", buffering=1) as metrics:
    for step in range(100):
        print(json.dumps({"step": step, "loss": 1 / (step + 1)}), file=metrics)
with open("model.bin", "wb") as model:
    model.write(b"weights")
print("trained for 100 steps")
"""


def track(script, flags):
    Path("train.py").write_text(script)
    command = [*f"runtally run exec {flags} --".split(), sys.executable, "train.py"]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_track_a_script():
    printed = track(TRAIN, "--name baseline --param lr=0.01 --artifact model.bin")

    assert printed == "trained for 100 steps\n"
    store = runtally.open()
    (run,) = store.runs("status = 'success'")
    assert (run.name, run.config) == ("baseline", {"lr": 0.01})
    assert run.summary["loss"] == 0.01
    assert store.artifact(run, "model.bin") == b"weights"
    assert store.artifact(run, "output.log") == b"trained for 100 steps\n"
    assert store.verify()


def test_the_first_init_joins_the_run():
    script = "import runtally; runtally.init(); runtally.log({'loss': 0.5})"
    track(script, "--name baseline")

    (run,) = runtally.open().runs()
    assert (run.name, run.summary["loss"]) == ("baseline", 0.5)
