"""Keeping paid calls within a budget."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, TypeAlias, TypedDict

from . import _current

if TYPE_CHECKING:
    from collections.abc import Callable
    from decimal import Decimal

    from ._native import Store

Amount: TypeAlias = "int | float | str | Decimal"


class Limits(TypedDict):
    unit: str
    owner: str | None
    total: str | None
    per_day: str | None
    per_week: str | None
    per_month: str | None
    per_call: str | None
    name: str | None
    parent: str | None


def amount_text(amount: Amount) -> str:
    """A float is rounded to the ledger's billionth of a dollar, so `0.1 + 0.2` is 0.3."""
    if isinstance(amount, str | int):
        return str(amount)
    return format(amount, "f" if hasattr(amount, "as_tuple") else ".9f")


def _number(shown: str) -> Decimal:
    from decimal import Decimal

    return Decimal(shown.replace("$", "").split()[0])


class Budget:
    """A limit that holds across threads, processes and machines."""

    def __init__(self, store: Callable[[], Store], id: str) -> None:
        self._store, self.id = store, id

    @property
    def spent(self) -> Decimal:
        return _number(self._store().balance(self.id)[0])

    @property
    def reserved(self) -> Decimal:
        return _number(self._store().balance(self.id)[1])

    @property
    def remaining(self) -> Decimal | None:
        """`None` if it has no limit."""
        remaining = self._store().balance(self.id)[2]
        return None if remaining is None else _number(remaining)

    def reserve(self, amount: Amount, *, run: str | None = None, call: str | None = None) -> Hold:
        """Holds the most that a call can cost, or raises `RefusedError`.

        The call is filed under `run`, which by default is the current one.
        """
        current = _current.run()
        on = self.id, run or (current.id if current else "python"), call or os.urandom(12).hex()
        self._store().reserve(on, amount_text(amount))
        return Hold(self._store, on)

    def __repr__(self) -> str:
        spent, reserved, remaining = self._store().balance(self.id)
        return f"<Budget {self.id}: spent {spent}, held {reserved}, left {remaining or 'any'}>"


class Hold:
    """A `with` block that neither commits nor releases it is charged all of it, as an estimate."""

    def __init__(self, store: Callable[[], Store], on: tuple[str, str, str]) -> None:
        self._store, self._on, self._is_settled = store, on, False

    def commit(self, cost: Amount) -> None:
        """Charges what the call has cost, and frees the rest."""
        self._store().commit(self._on, amount_text(cost))
        self._is_settled = True

    def release(self) -> None:
        """Frees all of it, for a call that is known to have cost nothing."""
        self._store().release(self._on)
        self._is_settled = True

    def __enter__(self) -> Hold:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._is_settled:
            self._store().commit(self._on, None)
