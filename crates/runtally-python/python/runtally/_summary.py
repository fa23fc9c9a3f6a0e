"""A run's `summary`."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from ._plain import Plain, as_mapping, plain
from ._settings import Entries, RecorderOf

Logged = tuple[dict[str, Plain], dict[str, dict[str, float]]]
"""Each key's value, and the statistics of the metrics that have a chosen one."""


class Chosen(float):
    """The statistic that `define_metric` chose. As in wandb, `["max"]` reads one by its name."""

    statistics: dict[str, float]

    def __getitem__(self, name: str) -> float:
        return self.statistics[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self.statistics.get(name, default)


def _shown(value: Plain, statistics: dict[str, float] | None) -> Any:
    if not isinstance(value, float):
        return value
    if statistics is None:
        return int(value) if value.is_integer() else value
    chosen = Chosen(value)
    chosen.statistics = statistics
    return chosen


class Summary(Entries):
    """What stands for each key: its last value, the statistic that was chosen, or what was set."""

    def __init__(
        self, recorder: RecorderOf, logged: Callable[[], Logged], tags: dict[str, Any]
    ) -> None:
        self._recorder, self._logged, self._tags = recorder, logged, tags

    def _all(self) -> dict[str, Any]:
        values, statistics = self._logged()
        return self._tags | {key: _shown(it, statistics.get(key)) for key, it in values.items()}

    def __getitem__(self, key: str) -> Any:
        entries, start = self._all(), f"{key}/"
        inner = {name.removeprefix(start) for name in entries if name.startswith(start)}
        if key in entries or not inner:
            return entries[key]
        return {name: self[start + name] for name in sorted({it.split("/")[0] for it in inner})}

    def __delitem__(self, key: str) -> None:
        entries = self._all()
        for name in [key] if key in entries else [it for it in entries if it.startswith(f"{key}/")]:
            self._recorder().set_summary(name, {})
            if self._tags.pop(name, None) is not None:
                self._recorder().set_tags({}, [name])

    def __delattr__(self, key: str) -> None:
        del self[key]

    def update(self, entries: Any = None, /, **more: Any) -> None:
        for key, value in (as_mapping({} if entries is None else entries) | more).items():
            if isinstance(value, Mapping):
                self.update({f"{key}/{inner}": it for inner, it in value.items()})
            elif hasattr(value, "_as_file"):
                self._recorder().log({key: value}, None, False)
            elif isinstance(stored := plain(value, key), Real) and not isinstance(stored, bool):
                self._recorder().summarize(key, float(stored))
            else:
                self._recorder().set_summary(key, {key: stored})
