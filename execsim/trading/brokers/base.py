"""What `trade` needs of a broker, and how a call to one is retried."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from execsim.errors import ExecsimError
from execsim.scenario.schema import Scenario
from execsim.trading.order.messages import Child, ChildReport, Instrument, Quote, Volume

DELAYED_FEED = "delayed"
"""The `feed` by which a user agrees to trade on delayed quotes."""
Answer = TypeVar("Answer")
Say = Callable[[str], None]
Wait = Callable[[float], None]

_FIRST_WAIT, _LONGEST_WAIT, _LONGEST_ASKED_WAIT = 0.2, 5.0, 60.0


class BrokerUnavailable(ExecsimError):
    """A call got no usable answer. It may or may not have taken effect, and may be tried again."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class ChildRejected(ExecsimError):
    """The broker answered that it will not take this child. If the message speaks of a halt, the order waits."""


class FateUnknown(ExecsimError):
    """Whether a child traded cannot be known, and asking again now will not help. The order stops and says so."""


@dataclass(frozen=True)
class Abilities:
    """What an adapter promises beyond market orders."""

    limit_orders: bool = False
    """`submit` honours `child.limit`. Otherwise it is never handed one."""
    unique_ids: bool = True
    """The broker takes an id only once. Otherwise no id is ever submitted twice."""
    requests_per_minute: float | None = None
    """The broker's limit. Children are spaced to stay well within it."""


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
    seed: int | None = None


class ExecutionClient(ABC):
    """The side of a broker that takes orders. It also keeps the time, which is that of the venue they go to."""

    abilities = Abilities()

    @abstractmethod
    def clock(self) -> Clock:
        """Return the time. It is asked often, so run a remote clock on locally between readings."""

    @abstractmethod
    def position(self, symbol: str) -> Decimal:
        """Return the shares held and free to trade: negative if short."""

    @abstractmethod
    def submit(self, child: Child) -> ChildReport:
        """Send a day order under `child.id`, or raise `ChildRejected`. It is a market order unless it has a `limit`.

        With `unique_ids`, an id that the broker has must never trade again: return the report of the order that has it.
        """

    @abstractmethod
    def find(self, child_id: str) -> ChildReport | None:
        """Return a child's report, or None if the broker says that it has no such order.

        Without `unique_ids`, None must also mean that it can no longer arrive. Raise `FateUnknown` if that is unsure.
        """

    @abstractmethod
    def cancel(self, child_id: str) -> None:
        """Ask for a child to be cancelled. That it has already ended is no error."""

    def describe_instrument(self, symbol: str) -> Instrument:
        """Return what the broker knows of a symbol. Raise `InputError` if it is unknown or cannot be traded."""
        return Instrument()

    def amended_reports(self) -> Mapping[str, ChildReport]:
        """Return, by id, the report of each child that was corrected or filled after it closed. It is asked often."""
        return {}

    def wait(self, seconds: float) -> None:
        """Let the broker's clock run on."""
        time.sleep(seconds)

    def close(self) -> None:  # noqa: B027 - optional
        """Release connections and files."""


class MarketDataClient(ABC):
    """The side of a broker that gives quotes and volume."""

    @abstractmethod
    def quote(self, symbol: str) -> Quote | None:
        """Return the latest quote, however old, or None if there is none."""

    def market_volume(self, symbol: str) -> Volume | None:
        """Return the day's volume so far, or None if the broker does not give it."""
        return None


class Broker(ExecutionClient, MarketDataClient):
    """An adapter for both, registered under the entry-point group `execsim.brokers` and built from `BrokerSettings`.

    Every call must end in bounded time, and raise `BrokerUnavailable` when in doubt. Retries are the caller's job.
    """


class Outage:
    """A run of failures of one call."""

    def __init__(self, wait: Wait, say: Say) -> None:
        self._wait, self._say = wait, say
        self._failures = 0
        self._began = time.monotonic()
        self._waited = 0.0  # by the broker's clock, which may be faster than ours

    def back_off(self, error: BrokerUnavailable, seconds: float) -> None:
        """Wait before the next try, or raise the error if the outage has lasted `seconds`."""
        if not seconds:
            raise error
        if not self._failures:
            self._began = time.monotonic()
            self._say(f"trying again: {error}")
        elif max(time.monotonic() - self._began, self._waited) >= seconds:
            raise error
        wait = max(min(_FIRST_WAIT * 2**self._failures, _LONGEST_WAIT), min(error.retry_after, _LONGEST_ASKED_WAIT))
        self._failures += 1
        self._waited += wait
        self._wait(wait)


def retry(call: Callable[[], Answer], wait: Wait, seconds: float, say: Say) -> Answer:
    """Repeat a call that is safe to repeat until it is answered, for about `seconds`."""
    outage = Outage(wait, say)
    while True:
        try:
            return call()
        except BrokerUnavailable as error:
            outage.back_off(error, seconds)
