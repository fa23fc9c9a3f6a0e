"""The example of README.md."""

import subprocess
import sys

import pytest
import runtally

SCRIPT = """
import runtally                               # or `import runtally as wandb`
runtally.init(project="mnist", config={"lr": 0.01})
runtally.log({"loss": 0.5})
"""

AS_WANDB = """
import runtally as wandb
wandb.init(project="mnist", config={"lr": 0.01})
wandb.log({"loss": 0.5})
"""


@pytest.mark.parametrize("script", [SCRIPT, AS_WANDB], ids=["runtally", "wandb"])
def test_a_script_that_just_ends_is_sealed(script):
    subprocess.run([sys.executable, "-c", script], check=True)

    store = runtally.open()
    (run,) = store.runs("project = 'mnist' AND status = 'success'")
    assert run.config == {"lr": 0.01}
    assert run.summary["loss"] == 0.5
    assert store.verify()
