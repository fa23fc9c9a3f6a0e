"""Copying what the job writes to `sys.stdout` and `sys.stderr`.

Each stream's `write` is wrapped where it is, so that loggers which already hold it are heard too.
"""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

Listener = Callable[[str], None]

_listeners: list[Listener] = []
_wrapped: list[Any] = []


def listen(listener: Listener) -> None:
    _listeners.append(listener)
    for stream in (sys.stdout, sys.stderr):
        if not any(stream is known for known in _wrapped):
            with suppress(AttributeError):
                _wrap(stream)


def stop(listener: Listener) -> None:
    with suppress(ValueError):
        _listeners.remove(listener)


def _wrap(stream: Any) -> None:
    inner = stream.write

    def write(text: Any) -> Any:
        written = inner(text)
        for listener in _listeners:
            with suppress(Exception):
                listener(text)
        return written

    stream.write = write
    _wrapped.append(stream)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_listeners.clear)
