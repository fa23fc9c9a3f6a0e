"""Finishing a process's runs however it ends."""

import atexit
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import NoReturn

from ._plain import Plain

Failure = dict[str, Plain]
Finisher = Callable[[Failure | None, bool], object]
"""Takes why the job has failed, and whether the exit status, if it can be had, overrules that."""

_finishers: list[Finisher] = []
_watched_process: int | None = None
_earlier_error: BaseException | None = None
_last_exit: tuple[SystemExit, FrameType, int] | None = None
"""What `sys.exit` last raised, with the outermost frame and where that had got to."""
_plain_exit = sys.exit
_plain_abrupt_exit = os._exit


def is_interactive() -> bool:
    return hasattr(sys, "ps1") or "ipykernel" in sys.modules


def failure_of(error: BaseException | None) -> Failure | None:
    """The metadata that a run ends with if `error` has ended its job."""
    if error is None or (isinstance(error, SystemExit) and error.code in (None, 0)):
        return None
    if isinstance(error, SystemExit):
        return {"exit_code": error.code if isinstance(error.code, int) else 1}
    if isinstance(error, KeyboardInterrupt):
        return _killed_by(signal.SIGINT)
    return {"exit_code": 1, "error": type(error).__name__}


def _killed_by(number: int) -> Failure:
    return {"exit_code": 128 + number, "reason": "killed", "signal": int(number)}


def call_at_exit(finisher: Finisher) -> None:
    global _watched_process, _earlier_error, _plain_exit
    _finishers.append(finisher)
    _earlier_error = getattr(sys, "last_value", None)
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        _set_handler(_on_terminate)
    if _watched_process == os.getpid():
        return
    _watched_process = os.getpid()
    atexit.register(_on_exit, gets_the_status=True)
    if sys.exit is not _noting_exit:
        _plain_exit, sys.exit = sys.exit, _noting_exit
    vars(os)["_exit"] = _finishing_exit
    # A child of multiprocessing may leave without running what `atexit` has.
    if "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process():
        from multiprocessing.util import Finalize

        Finalize(None, _on_exit, exitpriority=0)


def forget(finisher: Finisher) -> None:
    with suppress(ValueError):
        _finishers.remove(finisher)
    if not _finishers:
        _leave_sigterm_alone()


def _forget_all() -> None:
    _finishers.clear()
    _leave_sigterm_alone()


def _leave_sigterm_alone() -> None:
    if signal.getsignal(signal.SIGTERM) is _on_terminate:
        _set_handler(signal.SIG_DFL)


def _set_handler(handler: signal.Handlers | Callable[[int, FrameType | None], None]) -> None:
    # Only the main thread may.
    with suppress(ValueError):
        signal.signal(signal.SIGTERM, handler)


def _noting_exit(code: str | int | None = None) -> NoReturn:
    """`sys.exit`, for where the C library cannot be asked for the exit status."""
    global _last_exit
    try:
        _plain_exit(code)
    except SystemExit as error:
        outermost = sys._getframe()
        while outermost.f_back is not None:
            outermost = outermost.f_back
        _last_exit = error, outermost, outermost.f_lasti
        raise


def _finishing_exit(status: int) -> NoReturn:
    """`os._exit`, which runs nothing that waits for the exit."""
    try:
        _finish_all({"exit_code": status} if status else None)
    finally:
        _plain_abrupt_exit(status)


def is_about_to_call(finisher: Finisher) -> bool:
    """Whether what `atexit` has is being run, and will come to `finisher`."""
    main = threading.main_thread()
    return finisher in _finishers and threading.current_thread() is main and not main.is_alive()


def _cause_of_exit() -> BaseException | None:
    if is_interactive():
        return None
    unhandled: BaseException | None = getattr(sys, "last_value", None)
    if unhandled is not _earlier_error:
        return unhandled
    return sys.exc_info()[1] or _uncaught_exit()


def _uncaught_exit() -> SystemExit | None:
    if _last_exit is None:
        return None
    error, outermost, instruction = _last_exit
    has_come_to_it = error.__traceback__ is not None and error.__traceback__.tb_frame is outermost
    return error if has_come_to_it or outermost.f_lasti == instruction else None


def _on_exit(gets_the_status: bool = False) -> None:
    cause = _cause_of_exit()
    is_a_guess = cause is None or isinstance(cause, SystemExit)
    _finish_all(failure_of(cause), awaits_status=gets_the_status and is_a_guess)


def _on_terminate(number: int, _: FrameType | None) -> None:
    # A framework that has put its own handler first, and calls this one too, means to live on.
    if signal.getsignal(number) is not _on_terminate:
        return
    signal.signal(number, signal.SIG_DFL)
    _finish_all(_killed_by(number))
    os.kill(os.getpid(), number)


def _finish_all(failure: Failure | None, awaits_status: bool = False) -> None:
    for finisher in _finishers[::-1]:
        try:
            finisher(failure, awaits_status)
        except Exception as error:
            print(f"runtally: {error}", file=sys.stderr)
        forget(finisher)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_all)
