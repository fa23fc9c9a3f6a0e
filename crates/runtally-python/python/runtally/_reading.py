"""Reading a store."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypedDict, overload

from . import _native
from ._errors import InputError, StoreWarning
from ._files import StrPath
from ._frame import Frame
from ._helper import Place, make, place
from ._run import Run
from ._settings import Copy
from ._spend import Amount, Budget, Limits, amount_text

_CHARTS_SHOWN = 24


class Comparing(TypedDict):
    runs: list[str]
    metrics: list[str]
    filter: str | None
    axis: str
    smooth: str | None
    group_by: str | None
    log_y: bool


class StoredRun(Copy):
    """A row of `runtally run list --json`, with `summary`. Its keys are attributes too."""

    @property
    def id(self) -> str:
        return str(self["run_id"])

    @property
    def config(self) -> dict[str, Any]:
        return dict(self["params"])


RunName = str | Run | StoredRun


class Runs(Frame):
    """Runs in order. As a table, it has columns for `params.*`, `tags.*` and `metrics.*`."""

    def __init__(self, arrow: bytes, runs: list[StoredRun]) -> None:
        super().__init__(arrow)
        self._runs = runs

    def __iter__(self) -> Iterator[StoredRun]:
        return iter(self._runs)

    @overload
    def __getitem__(self, index: int) -> StoredRun: ...
    @overload
    def __getitem__(self, index: slice) -> list[StoredRun]: ...
    def __getitem__(self, index: int | slice) -> StoredRun | list[StoredRun]:
        return self._runs[index]

    def _repr_html_(self) -> str:
        return self._table_html()


class Comparison(Frame):
    """A table of points, which a notebook shows as charts."""

    def __init__(self, arrow: bytes, draw: Callable[[], bytes]) -> None:
        super().__init__(arrow)
        self._draw = draw

    def svg(self) -> str:
        return self._draw().decode()

    def _repr_svg_(self) -> str | None:
        return self.svg() if len(self) else None


class Findings(Copy):
    """What `runtally verify --json` gives. It is true if all is intact."""

    _text = ""

    def __bool__(self) -> bool:
        return bool(self["ok"])

    def __repr__(self) -> str:
        return self._text


class Store:
    """An open store; see `runtally.open`."""

    def __init__(self, where: Place, create: bool) -> None:
        self._place = where
        self._opened = os.getpid(), make(_native.Store, where, create)

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self._place, False)

    def close(self) -> None:
        if self._opened[0] == os.getpid():
            self._opened[1].close()

    def runs(
        self,
        filter: str | None = None,
        order_by: str | Iterable[str] = (),
        limit: int | None = None,
    ) -> Runs:
        """Those that match a filter such as `metrics.loss < 0.3`, by default the newest first."""
        import json

        rows, summaries, arrow, damage = self._store().runs(filter or "", _all(order_by), limit)
        _warn_of(damage)
        pairs = zip(json.loads(rows), summaries, strict=True)
        return Runs(arrow, [StoredRun(row, summary=summary) for row, summary in pairs])

    def history(self, run: RunName, metrics: str | Iterable[str] = ()) -> Comparison:
        """A row for each step: `step`, `time` and `metrics`, by default all but `system/*`."""
        arrow, names = self._store().history(_id(run), _all(metrics))
        return Comparison(arrow, lambda: self.compare([run], names[:_CHARTS_SHOWN])._draw())

    def artifact(self, run: RunName, name: str) -> bytes:
        """The content of the artifact with this name or id, checked against its digest."""
        return self._store().artifact(_id(run), name)

    def compare(
        self,
        runs: RunName | Iterable[RunName] | None = None,
        metrics: str | Iterable[str] = (),
        *,
        filter: str | None = None,
        axis: str = "step",
        smooth: float | None = None,
        group_by: str | None = None,
        log_y: bool = False,
    ) -> Comparison:
        """Aligns the metrics of `runs`, or of all that match, as `runtally compare` does."""
        if isinstance(runs, str | Run | StoredRun):
            runs = [runs]
        ids = [_id(run) for run in runs or ()]
        if runs is not None and not ids:
            raise InputError("there is no run to compare")
        asked = Comparing(
            runs=ids,
            metrics=_all(metrics),
            filter=filter,
            axis=axis,
            smooth=None if smooth is None else str(smooth),
            group_by=group_by,
            log_y=log_y,
        )
        arrow, svg, notes = self._store().compare(asked)
        _warn_of(notes)
        return Comparison(arrow, lambda: svg)

    def verify(
        self,
        run: RunName | None = None,
        expect: str | None = None,
        *,
        or_later: bool = False,
        allow_collected: bool = False,
    ) -> Findings:
        """Recomputes `run`, or everything. `expect` is a seal that was kept elsewhere.

        That seal must cover the run's points, files and parameters as they are now. `or_later` also
        takes a run that went on, and `allow_collected` one whose files lack their content.
        """
        import json

        expected = None if expect is None else (expect, or_later, allow_collected)
        found, text = self._store().verify(None if run is None else _id(run), expected)
        findings = Findings(json.loads(found))
        findings._text = text
        return findings

    def budget(self, id: str) -> Budget:
        """The budget that `runtally budget create` has made, by its id or its name."""
        self._store().balance(id)
        return Budget(self._store, id)

    def create_budget(
        self,
        total: Amount | None = None,
        *,
        per_day: Amount | None = None,
        per_week: Amount | None = None,
        per_month: Amount | None = None,
        per_call: Amount | None = None,
        name: str | None = None,
        parent: str | None = None,
        unit: str = "usd",
        owner: str | None = None,
    ) -> Budget:
        def text(amount: Amount | None) -> str | None:
            return None if amount is None else amount_text(amount)

        limits = Limits(
            unit=unit,
            owner=owner,
            total=text(total),
            per_day=text(per_day),
            per_week=text(per_week),
            per_month=text(per_month),
            per_call=text(per_call),
            name=name,
            parent=parent,
        )
        return Budget(self._store, self._store().create_budget(limits))

    def _store(self) -> _native.Store:
        if self._opened[0] != os.getpid():
            self._opened = os.getpid(), make(_native.Store, self._place, False)
        return self._opened[1]


def open(store: StrPath | None = None, *, tenant: str | None = None, create: bool = False) -> Store:
    """Opens a folder or a URL; by default `RUNTALLY_STORE`, or else `.runtally`."""
    return Store(place(store, tenant), create)


def _id(run: RunName) -> str:
    if not isinstance(run, str | Run | StoredRun):
        raise TypeError(f"give one run or its name, not a {type(run).__name__}")
    return run if isinstance(run, str) else run.id


def _all(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _warn_of(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, StoreWarning, stacklevel=3)
