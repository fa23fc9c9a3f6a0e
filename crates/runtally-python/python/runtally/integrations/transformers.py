"""`Trainer(callbacks=[RuntallyCallback(project="bert")])`"""

from collections.abc import Mapping
from typing import Any

from transformers import TrainerCallback

import runtally

from . import Borrowed


def _metric(key: str) -> str:
    """As Hugging Face names it for wandb and TensorBoard."""
    phase, _, rest = key.partition("_")
    return f"{phase}/{rest}" if phase in ("eval", "test") and rest else f"train/{key}"


class RuntallyCallback(TrainerCallback):
    """Takes the arguments of `runtally.init`. Only the first rank logs."""

    def __init__(self, **init_arguments: Any) -> None:
        self._run = Borrowed(init_arguments)
        self._is_training = False

    def _get(self, args: Any) -> runtally.Run:
        return self._run.get(name=args.run_name)

    def on_train_begin(self, args: Any, state: Any, control: Any, **more: Any) -> None:
        self._is_training = True
        if state.is_world_process_zero:
            model = getattr(more.get("model"), "config", None)
            settings = model.to_dict() if model is not None and hasattr(model, "to_dict") else {}
            self._get(args).config.update(settings | args.to_dict(), allow_val_change=True)

    def on_log(
        self, args: Any, state: Any, control: Any, logs: Mapping[str, Any] | None = None, **_: Any
    ) -> None:
        if not state.is_world_process_zero or not logs:
            return
        # `compute_metrics` may return anything, such as a score for each class.
        numbers = {
            _metric(key): dict(enumerate(value)) if isinstance(value, list) else value
            for key, value in logs.items()
        }
        self._get(args).log(numbers, state.global_step)
        if not self._is_training:
            self._run.give_back()

    def on_predict(self, args: Any, state: Any, control: Any, metrics: Any, **_: Any) -> None:
        self.on_log(args, state, control, metrics)

    def on_train_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        self._is_training = False
        self._run.give_back()
