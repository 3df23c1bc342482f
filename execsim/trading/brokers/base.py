"""What `trade` needs of a broker."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from execsim.errors import ExecsimError
from execsim.scenario.schema import Scenario
from execsim.trading.child import Child, ChildReport, Quote


class BrokerUnavailable(ExecsimError):
    """A call got no usable answer. It may or may not have taken effect, and may be tried again."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class ChildRejected(ExecsimError):
    """The broker answered that it will not take this child."""


@dataclass(frozen=True)
class Clock:
    """The broker's time, in the exchange's zone. `next_close` ends the trading day, not a morning session."""

    now: datetime
    is_open: bool
    next_open: datetime
    next_close: datetime


@dataclass(frozen=True)
class BrokerSettings:
    """What an adapter's constructor is given. It should refuse a `url`, `feed` or `speed` that it cannot honour."""

    scenario: Scenario
    order_id: str
    journal: Path | None = None
    url: str | None = None
    feed: str | None = None
    speed: float | None = None


class Broker(ABC):
    """An adapter, registered under the entry-point group `execsim.brokers` and built from `BrokerSettings`.

    Every call must end in bounded time, and raise `BrokerUnavailable` when in doubt. Retries are the caller's job.
    """

    @abstractmethod
    def clock(self) -> Clock:
        """Return the time. It is asked often, so run a remote clock on locally between readings."""

    @abstractmethod
    def quote(self, symbol: str) -> Quote | None:
        """Return the latest quote, however old, or None if there is none."""

    @abstractmethod
    def position(self, symbol: str) -> Decimal:
        """Return the shares held and free to trade: negative if short."""

    @abstractmethod
    def submit(self, child: Child) -> ChildReport:
        """Send a market order under `child.id`, or raise `ChildRejected`.

        An id that the broker already has must never trade again: return the report of the order that has it.
        """

    @abstractmethod
    def find(self, child_id: str) -> ChildReport | None:
        """Return a child's report, or None if the broker says that it has no such order."""

    @abstractmethod
    def cancel(self, child_id: str) -> None:
        """Ask for a child to be cancelled. That it has already ended is no error."""

    def wait(self, seconds: float) -> None:
        """Let the broker's clock run on."""
        time.sleep(seconds)

    def close(self) -> None:  # noqa: B027 - optional
        """Release connections and files."""
