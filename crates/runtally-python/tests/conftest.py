import json
import os
import subprocess
import sys
import textwrap

import pytest

import runtally


class Sandbox:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *words):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.processes.append(subprocess.Popen([sys.executable, *words], text=True, **pipes))
        return self.processes[-1]

    def write(self, code):
        path = self.folder / f"job{len(self.processes)}.py"
        path.write_text("import os, sys, time\nimport runtally\n" + textwrap.dedent(code))
        return str(path)

    def job(self, code):
        return self.start("-u", self.write(code))

    def finish(self, process, exit_code=0):
        out, errors = process.communicate(timeout=120)
        assert process.returncode == exit_code, errors
        return out, errors

    def script(self, code, exit_code=0):
        return self.finish(self.job(code), exit_code)

    def program(self, *words):
        return self.finish(self.start("-m", "runtally", *words))[0]

    def json(self, *words):
        return json.loads(self.program("--json", *words))

    def only_run(self):
        assert self.json("verify")["ok"]
        (run,) = self.json("run", "list")
        return self.json("run", "show", run["run_id"])

    def points(self, metric):
        (run,) = self.json("run", "list")
        found = self.json("metrics", run["run_id"], metric, "--writes", "all")
        return [(point["step"], point["value"]) for point in found]

    def artifact(self, run, name):
        self.program("artifact", "get", run, name, "-o", "got")
        content = (self.folder / "got").read_bytes()
        (self.folder / "got").unlink()
        return content


@pytest.fixture
def box(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("RUNTALLY_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("RUNTALLY_SPOOL", str(tmp_path / "spool"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.chdir(tmp_path)
    sandbox = Sandbox(tmp_path)
    yield sandbox
    for process in sandbox.processes:
        process.kill()
        process.communicate()
    runtally.finish()
