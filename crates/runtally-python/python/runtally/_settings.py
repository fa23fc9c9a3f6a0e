"""A run's `config`."""

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

from . import _native
from ._errors import RefusedError
from ._plain import Plain, as_settings, plain_mapping

RecorderOf = Callable[[], _native.Recorder]


class Entries(Mapping[str, Any]):
    """A mapping whose entries are attributes too, and are set through `update`."""

    def _all(self) -> dict[str, Any]:
        raise NotImplementedError

    def update(self, entries: Any = None, /, **more: Any) -> None:
        raise NotImplementedError

    def __getitem__(self, key: str) -> Any:
        return self._all()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all())

    def __len__(self) -> int:
        return len(self._all())

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or key not in self:
            raise AttributeError(f"the run's {type(self).__name__.lower()} has no {key!r}")
        return self[key]

    def __setitem__(self, key: str, value: Any) -> None:
        self.update({key: value})

    def __setattr__(self, key: str, value: Any) -> None:
        if key.startswith("_"):
            super().__setattr__(key, value)
        else:
            self[key] = value

    def __repr__(self) -> str:
        return repr(self._all())

    def __reduce__(self) -> tuple[type[Any], tuple[dict[str, Any]]]:
        """A copy, such as one in a checkpoint, has no tie to the run."""
        return Copy, (self.as_dict(),)

    def as_dict(self) -> dict[str, Any]:
        return dict(self._all())


class Copy(dict[str, Any]):
    def __getattr__(self, key: str) -> Any:
        try:
            return self[key]
        except KeyError:
            raise AttributeError(key) from None


def _is_hidden_form(stored: Plain, new: Plain) -> bool:
    """Whether `stored`, which a resumed run has read back, may be `new` with its secrets hidden."""
    if isinstance(stored, dict) and isinstance(new, dict) and stored.keys() == new.keys():
        return all(_is_hidden_form(it, new[key]) for key, it in stored.items())
    if isinstance(stored, list) and isinstance(new, list) and len(stored) == len(new):
        return all(map(_is_hidden_form, stored, new))
    return stored == new or (isinstance(stored, str) and "***" in stored)


class Config(Entries):
    """The run's parameters. Changing one takes `allow_val_change`, and is kept in its history."""

    def __init__(self, recorder: RecorderOf, entries: dict[str, Any], may_change: bool) -> None:
        self._recorder, self._entries, self._may_change = recorder, entries, may_change
        self._stored = plain_mapping(entries)

    def _all(self) -> dict[str, Any]:
        return self._entries

    def update(
        self, entries: Any = None, allow_val_change: bool | None = None, **more: Any
    ) -> None:
        """Takes a dict, argparse's result or a dataclass, also as `d`, which is wandb's name."""
        if entries is None and not isinstance(more.get("d"), str | Real | list | tuple | None):
            entries = more.pop("d")
        given = as_settings({} if entries is None else entries) | more
        new = plain_mapping(given)
        for key in list(new.keys() & self._stored.keys()):
            # By their text, NaN equals NaN.
            if new[key] == self._stored[key] or repr(new[key]) == repr(self._stored[key]):
                del new[key]
            elif _is_hidden_form(self._stored[key], new[key]):
                continue
            elif not (self._may_change if allow_val_change is None else allow_val_change):
                message = f"{key!r} has another value; pass allow_val_change=True to change it"
                raise RefusedError(message, "param_conflict")
        if new:
            self._recorder().set_params(new)
        self._entries.update(given)
        self._stored.update(new)

    def setdefaults(self, entries: Any) -> None:
        self.update({key: it for key, it in as_settings(entries).items() if key not in self})
