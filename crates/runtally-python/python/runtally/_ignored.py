"""The parts of wandb that mean nothing here. Each is accepted, and warns once."""

import warnings
from collections.abc import Iterable
from typing import Any

from ._errors import IgnoredWarning

_warned_of: set[str] = set()


def ignore(names: Iterable[str]) -> None:
    new = [name for name in names if name not in _warned_of]
    _warned_of.update(new)
    if new:
        warnings.warn(f"Runtally ignores {', '.join(new)}", IgnoredWarning, stacklevel=3)


def login(*_: Any, **__: Any) -> bool:
    """Does nothing; a server's token is `RUNTALLY_TOKEN`."""
    ignore(["login()"])
    return True


def watch(*_: Any, **__: Any) -> None:
    """Does nothing; log a `Histogram` of the gradients instead."""
    ignore(["watch()"])


def unwatch(*_: Any, **__: Any) -> None:
    """Does nothing."""


def alert(*_: Any, **__: Any) -> None:
    """Does nothing."""
    ignore(["alert()"])


def mark_preempting() -> None:
    """Does nothing; points are stored within a second, and a killed run can be resumed."""


def log_code(*_: Any, **__: Any) -> None:
    """Does nothing; the git commit is recorded, and `save` stores files."""
    ignore(["log_code()"])


class Settings(dict[str, Any]):
    """Of these, `init` reads only `mode` and `console`."""
