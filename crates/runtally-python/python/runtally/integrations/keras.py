"""`model.fit(…, callbacks=[RuntallyCallback(project="mnist")])`"""

from collections.abc import Mapping
from typing import Any

from keras.callbacks import Callback

from . import Borrowed


class RuntallyCallback(Callback):
    """Logs each epoch's metrics at that epoch. It takes the arguments of `runtally.init`."""

    def __init__(self, **init_arguments: Any) -> None:
        super().__init__()
        self._run = Borrowed(init_arguments)

    def on_train_begin(self, logs: Mapping[str, Any] | None = None) -> None:
        settings = {key: self.params.get(key) for key in ("epochs", "steps")}
        settings["optimizer"] = self.model.optimizer.get_config()
        self._run.get().config.setdefaults(settings)

    def on_epoch_end(self, epoch: int, logs: Mapping[str, Any] | None = None) -> None:
        # A metric such as F1 has a score for each class.
        numbers = {
            key: dict(enumerate(value)) if getattr(value, "ndim", 0) == 1 else value
            for key, value in (logs or {}).items()
        }
        self._run.get().log(numbers, epoch)

    def on_train_end(self, logs: Mapping[str, Any] | None = None) -> None:
        self._run.give_back()
