"""A checkable record of machine-learning and LLM runs, with wandb's names.

    import runtally

    runtally.init(project="mnist", name="baseline", config={"lr": 0.01})
    runtally.log({"loss": 0.5})
    runtally.finish()

`runtally.run`, `runtally.config` and `runtally.summary` are those of the current run.
"""

from typing import TYPE_CHECKING

from . import _current
from ._current import define_metric, finish, log, log_artifact, log_model, save
from ._errors import Error, IgnoredWarning, InputError, RefusedError, StoreError, StoreWarning
from ._files import Artifact
from ._frame import Frame
from ._ignored import Settings, alert, login, mark_preempting, unwatch, watch
from ._init import init
from ._media import Histogram, Html, Image, Table
from ._native import VERSION
from ._reading import Comparison, Findings, Runs, Store, StoredRun, open
from ._run import Run
from ._settings import Config
from ._spend import Budget, Hold
from ._summary import Summary

__version__ = VERSION

__all__ = [
    "Artifact",
    "Budget",
    "Comparison",
    "Config",
    "Error",
    "Findings",
    "Frame",
    "Histogram",
    "Hold",
    "Html",
    "IgnoredWarning",
    "Image",
    "InputError",
    "RefusedError",
    "Run",
    "Runs",
    "Settings",
    "Store",
    "StoreError",
    "StoreWarning",
    "StoredRun",
    "Summary",
    "Table",
    "alert",
    "define_metric",
    "finish",
    "init",
    "log",
    "log_artifact",
    "log_model",
    "login",
    "mark_preempting",
    "open",
    "save",
    "unwatch",
    "watch",
]

if TYPE_CHECKING:
    run: Run | None
    config: Config
    summary: Summary
else:

    def __getattr__(name: str) -> object:
        if name == "run":
            return _current.run()
        if name in ("config", "summary"):
            return _current.attribute(name)
        raise AttributeError(f"module 'runtally' has no attribute {name!r}")
