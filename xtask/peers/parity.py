"""Does the same through MLflow's client with Runtally's server and with MLflow's, and compares.

Usage: parity.py PROGRAM [SCRIPT]

SCRIPT is run too, with the URL of another empty Runtally server. Afterwards each store must
verify, and every run that has ended must have a seal.
"""

import json
import os
import subprocess
import sys
import warnings
from tempfile import TemporaryDirectory
from typing import Any

from servers import Server, mlflow_command, runtally_command, started


def observe(server: Server) -> dict[str, Any]:
    import mlflow

    from uses import USES

    warnings.simplefilter("ignore")
    mlflow.set_tracking_uri(server.url)
    seen: dict[str, Any] = {}
    for use in USES:
        with TemporaryDirectory() as folder:
            os.chdir(folder)
            experiment = mlflow.set_experiment(use.__name__).experiment_id
            found = json.loads(json.dumps(use(mlflow.MlflowClient(), experiment)))
            seen |= {f"{use.__name__}: {what}": value for what, value in found.items()}
            os.chdir("/")
    return seen


def require_sealed(program: str, server: Server) -> None:
    def ask(*words: str) -> Any:
        command = [program, "--store", str(server.folder / "store"), "--json", *words]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)

    ended = {run["run_id"] for run in ask("run", "list") if run["status"] != "active"}
    server.stop()
    verified = ask("verify")["runs"]
    sealed = {run["run_id"] for run in verified if run["tracking_store_hash"]}
    addenda = [
        run["run_id"]
        for run in ask("run", "list")
        if run["status"] == "active"
        and ask("run", "show", run["run_id"])["segments"][-1]["start_metadata"].get("addendum")
    ]
    if not ended or not ended <= sealed or addenda:
        sys.exit(f"these runs have ended without a seal: {[*(ended - sealed), *addenda]}")
    print(f"{len(verified)} runs verify, of which {len(sealed)} are sealed")


def main() -> None:
    program, *scripts = map(os.path.abspath, sys.argv[1:])
    for script in scripts:
        with started(runtally_command(program)) as server:
            subprocess.run([sys.executable, "-B", script, server.url], check=True)
            require_sealed(program, server)
    with started(runtally_command(program)) as server:
        ours = observe(server)
        require_sealed(program, server)
    with started([*mlflow_command(), "--workers", "1"]) as server:
        theirs = observe(server)
    import moving

    for seen, moved in zip([ours, theirs], moving.compare(program), strict=True):
        seen |= {f"moving: {what}": value for what, value in moved.items()}
    different = [what for what in theirs if ours[what] != theirs[what]]
    for what in different:
        print(f"{what}\n  MLflow:   {theirs[what]}\n  Runtally: {ours[what]}")
    print(f"{len(theirs) - len(different)} of {len(theirs)} observations agree with MLflow")
    sys.exit(bool(different))


if __name__ == "__main__":
    main()
