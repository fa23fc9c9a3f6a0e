"""The run that the module's own functions act on."""

import sys
from collections.abc import Mapping
from typing import Any, Literal

from ._errors import InputError
from ._files import Artifact, StrPath
from ._ignored import ignore
from ._run import Run
from ._settings import Copy

_run: Run | None = None


def run() -> Run | None:
    return None if _run is None or _run._is_finished else _run


def become(new: Run) -> None:
    global _run
    _run = new
    # Older scripts assign to these before `init`, which would hide the run's.
    for name in ("config", "run", "summary"):
        vars(sys.modules[__package__]).pop(name, None)


def _required() -> Run:
    if _run is None or _run._is_finished:
        raise InputError("there is no run; call runtally.init() first", "run_not_active")
    return _run


def log(data: Mapping[str, Any], step: int | None = None, commit: bool | None = None) -> None:
    """See `Run.log`."""
    _required().log(data, step, commit)


def save(
    glob_str: StrPath,
    base_path: StrPath | None = None,
    policy: Literal["live", "now", "end"] = "live",
) -> list[str]:
    """See `Run.save`."""
    return _required().save(glob_str, base_path, policy)


def log_artifact(
    artifact_or_path: Artifact | StrPath, name: str | None = None, *_: Any, **__: Any
) -> Artifact:
    """See `Run.log_artifact`."""
    return _required().log_artifact(artifact_or_path, name)


def log_model(path: StrPath, name: str | None = None, *_: Any, **__: Any) -> Artifact:
    """See `Run.log_model`."""
    return _required().log_model(path, name)


def define_metric(name: str, *arguments: Any, **more: Any) -> Copy:
    """See `Run.define_metric`. Without a run it only warns."""
    if current := run():
        return current.define_metric(name, *arguments, **more)
    ignore(["define_metric() before init()"])
    return Copy(name=name)


def finish(exit_code: int | None = None, quiet: bool | None = None) -> None:
    """See `Run.finish`. Without a run it does nothing."""
    if _run is not None:
        _run.finish(exit_code)


def attribute(name: str) -> object:
    if run() is None:
        raise AttributeError(f"there is no runtally.{name} until runtally.init() is called")
    return getattr(_run, name)
