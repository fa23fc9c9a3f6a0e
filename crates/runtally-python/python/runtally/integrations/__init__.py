"""Loggers for training frameworks. Each module imports its framework."""

from collections.abc import Mapping
from typing import Any

import runtally


class Borrowed:
    """The run of `runtally.init` if one is open, and otherwise one of a logger's own."""

    def __init__(self, init_arguments: Mapping[str, Any]) -> None:
        self._arguments = dict(init_arguments)
        self._run: runtally.Run | None = None
        self._is_own = False

    def get(self, **defaults: Any) -> runtally.Run:
        if self._run is None or self._run._is_finished:
            arguments = defaults | self._arguments
            if self._run is not None and self._is_own:
                # Training, and then testing, are one run.
                arguments |= {"id": self._run.id, "resume": "allow"}
            self._is_own = runtally.run is None
            self._run = runtally.run or runtally.init(**arguments)
        return self._run

    def give_back(self, has_failed: bool = False) -> None:
        if self._run is not None and self._is_own:
            self._run.finish(exit_code=int(has_failed))
