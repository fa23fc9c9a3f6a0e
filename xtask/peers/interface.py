"""What the tasks ask of a peer.

A peer imports its package only when it is opened, since each has its own Python environment.
"""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from data import Feed

Series = tuple[ArrayLike, ArrayLike]
Queries = dict[str, tuple[str, ...]]


class Peer(ABC):
    """A tool that keeps points in a folder. Opening it is not timed."""

    package: ClassVar[str | None] = None
    workloads: ClassVar[tuple[str, ...]]

    @abstractmethod
    def __init__(self, root: Path) -> None: ...

    @abstractmethod
    def read(self, key: str) -> Series:
        """The steps and values of one metric, in step order."""


class Tracker(Peer):
    """Takes points as a training loop produces them."""

    @abstractmethod
    def write(self, feed: Feed) -> None:
        """Stores the feed as one run, and ends it."""


class CommittingTracker(Tracker):
    """Can also commit each point before it takes the next."""

    @abstractmethod
    def write_singly(self, values: list[float]) -> None:
        """Stores the metric `m0`, with a commit for each value."""


class Engine(Peer):
    """Takes all its points at once, and answers queries across runs."""

    # For each workload, the names of the ways of writing its query.
    queries: ClassVar[Queries]

    @abstractmethod
    def write_table(self, table: Any) -> None:
        """Stores an Arrow table."""

    @abstractmethod
    def query(self, name: str) -> Any:
        """The named query's result, which can be indexed by column name."""
