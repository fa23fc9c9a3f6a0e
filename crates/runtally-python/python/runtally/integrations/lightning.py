"""`Trainer(logger=RuntallyLogger(project="mnist"))`"""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import runtally

from . import Borrowed

# The two packages have classes of the same names that do not mix.
if not TYPE_CHECKING and "pytorch_lightning" in sys.modules and "lightning" not in sys.modules:
    from pytorch_lightning.loggers import Logger
    from pytorch_lightning.utilities import rank_zero_only
else:
    from lightning.pytorch.loggers import Logger
    from lightning.pytorch.utilities import rank_zero_only


class RuntallyLogger(Logger):
    """Takes the arguments of `runtally.init`. Only the first rank logs."""

    def __init__(self, **init_arguments: Any) -> None:
        super().__init__()
        self._run = Borrowed(init_arguments)
        self._project = init_arguments.get("project")
        self._version: str | None = None

    @property
    def experiment(self) -> runtally.Run:
        run = self._run.get() if rank_zero_only.rank == 0 else self._nowhere()
        self._version = run.id
        return run

    @staticmethod
    def _nowhere() -> runtally.Run:
        return runtally.init(mode="disabled", reinit="create_new")

    @property
    def name(self) -> str:
        return self._project or "runtally"

    @property
    def version(self) -> str:
        return self._version or self.experiment.id

    def log_hyperparams(self, params: Any, *_: Any, **__: Any) -> None:
        self.experiment.config.update(params, allow_val_change=True)

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        self.experiment.log(metrics, step)

    def finalize(self, status: str) -> None:
        self._run.give_back(has_failed=status == "failed")
