"""Which files are saved, and under which names."""

import os
from collections.abc import Iterator
from typing import Any

from ._errors import InputError
from ._ignored import ignore

StrPath = str | os.PathLike[str]


def _under(path: str) -> Iterator[str]:
    if not os.path.isdir(path):
        yield path
    for folder, inner, names in os.walk(path):
        # A store would swallow itself.
        if "store.db" in names:
            inner.clear()
        else:
            yield from (os.path.join(folder, name) for name in sorted(names))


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
        paths = (path for match in matches for path in _under(match) if os.path.isfile(path))
        return {_name(path, self._base): path for path in paths}


class Artifact:
    """Files that `log_artifact` stores in the run, under the folder `name`."""

    def __init__(self, name: str, type: str | None = None, **others: Any) -> None:
        ignore(f"Artifact({key}=…)" for key, value in others.items() if value is not None)
        self.name, self.type = name, type
        self.files: dict[str, str] = {}

    def wait(self, *_: Any, **__: Any) -> "Artifact":
        """`finish` waits for all files."""
        return self

    def add_file(self, local_path: StrPath, name: str | None = None, **_: Any) -> None:
        path = os.path.abspath(local_path)
        if not os.path.isfile(path):
            raise InputError(f"{os.fspath(local_path)} is not a file")
        self.files[f"{self.name}/{name or os.path.basename(path)}"] = path

    def add_dir(self, local_path: StrPath, name: str | None = None, **_: Any) -> None:
        folder = os.path.abspath(local_path)
        if not os.path.isdir(folder):
            raise InputError(f"{os.fspath(local_path)} is not a folder")
        for path in _under(folder):
            self.add_file(path, f"{name}/{_name(path, folder)}" if name else _name(path, folder))
