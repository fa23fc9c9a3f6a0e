"""The `runtally` program."""

import signal
import sys

from ._native import run_program


def main() -> None:
    # Python's own handler would only note Ctrl-C until the program has returned.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(run_program(["runtally", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
