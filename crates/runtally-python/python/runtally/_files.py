"""Which files are saved, and under which names."""

import os
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

from . import _native
from ._errors import InputError
from ._ignored import ignore

StrPath = str | os.PathLike[str]


def _name(path: str, base: str) -> str:
    return os.path.relpath(path, base).replace(os.sep, "/")


class Pattern:
    """Files that may not exist yet, each named by its path from a base, as in `wandb.save`."""

    def __init__(self, pattern: StrPath, base: StrPath | None, own_folder: str | None) -> None:
        import glob

        text = os.fspath(pattern)
        self._whole = os.path.abspath(text)
        self._glob = os.path.join(glob.escape(os.getcwd()), text)
        if base is None and own_folder and self._is_under(own_folder):
            base = own_folder
        elif base is None and not os.path.isabs(text) and self._is_under(os.getcwd()):
            base = os.getcwd()
        elif base is None:
            base = os.path.dirname(os.path.dirname(self._whole))
        self._base = os.path.abspath(base)
        if not self._is_under(self._base):
            raise InputError(f"{text} is not under the base path {self._base}")

    def _is_under(self, folder: str) -> bool:
        return os.path.join(self._whole, "").startswith(os.path.join(folder, ""))

    def files(self) -> dict[str, str]:
        import glob

        is_literal = os.path.exists(self._whole)
        matches = [self._whole] if is_literal else sorted(glob.glob(self._glob, recursive=True))
        paths = (path for match in matches for _, path in _native.files_under(match))
        return {_name(path, self._base): path for path in paths if os.path.isfile(path)}


class Artifact:
    """Files that `log_artifact` stores in the run, under the folder `name`.

    Each is copied when it is added, so the job may then change or remove it.
    """

    def __init__(
        self,
        name: str,
        type: str | None = None,
        description: str | None = None,
        metadata: Mapping[str, Any] | None = None,
        **others: Any,
    ) -> None:
        unused = {"description": description, **others}
        ignore(f"Artifact({key}=…)" for key, value in unused.items() if value is not None)
        self.name, self.type, self.metadata = name, type, dict(metadata or {})
        self._snapshots: dict[str, str] = {}
        self._has_a_folder = False
        weakref.finalize(self, _remove, self._snapshots, os.getpid())

    def wait(self, *_: Any, **__: Any) -> "Artifact":
        """`finish` waits for all files."""
        return self

    def add_file(self, local_path: StrPath, name: str | None = None, **_: Any) -> None:
        self._add(f"{self.name}/{name or os.path.basename(local_path)}", local_path)

    def add_dir(self, local_path: StrPath, name: str | None = None, **_: Any) -> None:
        if not os.path.isdir(local_path):
            raise InputError(f"{os.fspath(local_path)} is not a folder")
        self._has_a_folder = True
        for inner, path in _native.files_under(os.fspath(local_path)):
            self.add_file(path, f"{name}/{inner}" if name else inner)

    @contextmanager
    def new_file(
        self, name: str, mode: str = "x", encoding: str | None = None
    ) -> Iterator[IO[Any]]:
        """Opens a file that is added when the block ends."""
        import tempfile

        with tempfile.TemporaryDirectory(prefix="runtally-") as folder:
            path = os.path.join(folder, "new")
            with open(path, mode, encoding=encoding) as file:
                yield file
            self.add_file(path, name)

    def _add(self, name: str, path: StrPath) -> None:
        if not os.path.isfile(path):
            raise InputError(f"{os.fspath(path)} is not a file")
        new = _native.snapshot(os.fspath(path))
        if name in self._snapshots:
            os.remove(self._snapshots[name])
        self._snapshots[name] = new


def _remove(snapshots: dict[str, str], owner: int) -> None:
    for path in snapshots.values() if os.getpid() == owner else ():
        with suppress(OSError):
            os.remove(path)
