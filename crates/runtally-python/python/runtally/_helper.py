"""Using a store in a forked child.

Once a process has opened a store, its forked children cannot: they have SQLite's record of the
parent's locks without the locks, and pools without their threads. Such a child starts a fresh
*helper* process for each native object, and calls it there.
"""

import os
import sys
from collections.abc import Callable
from typing import Any, TypedDict, TypeVar, cast

from . import _native
from ._errors import StoreError

Native = TypeVar("Native", _native.Recorder, _native.Store)

_first_user: int | None = None


class Place(TypedDict):
    store: str
    tenant: str
    blobs: str | None


def place(store: str | os.PathLike[str] | None, tenant: str | None) -> Place:
    """Where a store is, whatever the working directory becomes."""
    text = os.fspath(store or os.environ.get("RUNTALLY_STORE") or ".runtally")
    return Place(
        store=text if "://" in text else os.path.realpath(os.path.expanduser(text)),
        tenant=tenant or os.environ.get("RUNTALLY_TENANT") or "default",
        blobs=os.environ.get("RUNTALLY_BLOBS") or None,
    )


def make(kind: type[Native], *arguments: Any) -> Native:
    global _first_user
    _first_user = _first_user or os.getpid()
    if _first_user == os.getpid():
        return kind(*arguments)
    return cast(Native, _Helper(kind.__name__, arguments))


class _Helper:
    def __init__(self, kind: str, arguments: tuple[Any, ...]) -> None:
        import subprocess
        import threading
        from multiprocessing import Pipe

        self._connection, theirs = Pipe()
        self._lock, self._calls = threading.RLock(), 0
        package = os.path.dirname(os.path.dirname(__file__))
        code = (
            "import sys; sys.path.append(sys.argv[1]); import runtally._helper as it; "
            "it.serve(int(sys.argv[2]))"
        )
        # In a session of its own, so that it outlives a signal to the job and saves what it has.
        command = [sys.executable, "-I", "-S", "-c", code, package, str(theirs.fileno())]
        with theirs:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self._call(kind, *arguments)

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *arguments: self._call(method, *arguments)

    def log(self, data: Any, step: int | None, commit: bool | None) -> None:
        self._call("log", _native.flatten(data), None if step is None else int(step), commit)

    def finish(self, failure: object) -> Any:
        seal = self._call("finish", failure)
        self._call("exit")
        self._process.wait()
        return seal

    def finish_at_exit(self) -> bool:
        return False

    def close(self) -> None:
        self._call("exit")
        self._process.wait()

    def _call(self, method: str, *arguments: Any) -> Any:
        with self._lock:
            number = self._calls = self._calls + 1
            try:
                self._connection.send((number, method, arguments))
                # A call that Ctrl-C or a signal's handler cut short has left its answer.
                while (answer := self._connection.recv())[0] < number:
                    pass
            except (EOFError, OSError) as why:
                raise StoreError("Runtally's helper process has gone", "unavailable") from why
        _, error, result = answer
        if error is not None:
            raise error
        return result


def serve(descriptor: int) -> None:
    """Makes the object that the first call names, and answers calls of its methods."""
    from contextlib import suppress
    from multiprocessing.connection import Connection

    target: Any = _native
    with Connection(descriptor) as connection, suppress(EOFError, OSError):
        while True:
            number, method, arguments = connection.recv()
            if method == "exit":
                return connection.send((number, None, None))
            try:
                result = getattr(target, method)(*arguments)
            except Exception as error:
                connection.send((number, error, None))
                continue
            if target is _native:
                target, result = result, None
            connection.send((number, None, result))
    if isinstance(target, _native.Recorder):
        target.finish({"reason": "killed"})
