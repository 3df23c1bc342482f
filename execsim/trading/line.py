"""The runner's line to its broker and journal: patient calls, the broker's time, and a record of each step."""

from collections import deque
from collections.abc import Callable
from datetime import datetime, timedelta

from execsim.trading.brokers.base import Broker, BrokerUnavailable, Clock
from execsim.trading.child import Child
from execsim.trading.journal import Journal
from execsim.trading.patience import Answer, Outage, Say, patiently
from execsim.trading.working_order import WorkingOrder

_SHORTEST_OUTAGE, _LONGEST_OUTAGE = 30.0, 600.0
_MINUTE = timedelta(seconds=61)


class Line:
    def __init__(self, order: WorkingOrder, journal: Journal, broker: Broker, say: Say) -> None:
        assert order._timetable
        self.order, self.broker, self.timetable = order, broker, order._timetable
        self._journal, self._say = journal, say
        self.now = last.time if (last := order._children.last) else self.timetable.start
        self.shortest_outage = _SHORTEST_OUTAGE
        self._sending = Outage(broker.wait, self.tell)
        allowed = broker.abilities.requests_per_minute
        # A tenth is left for the clock, which an adapter reads only now and then.
        self._requests: deque[datetime] = deque(maxlen=max(int(0.9 * allowed), 1) if allowed else 0)

    def read_clock(self) -> Clock:
        clock = self.ask_freely(self.broker.clock)
        self.now = clock.now.astimezone(self.timetable.start.tzinfo)
        return clock

    def make_room(self, requests: int) -> None:
        """Wait until so many requests fit within the broker's limit."""
        made, allowed = self._requests, self._requests.maxlen or 0
        over = len(made) + min(requests, allowed) - allowed
        if over > 0 and (seconds := (made[over - 1] + _MINUTE - self.now).total_seconds()) > 0:
            self.broker.wait(seconds)
            self.read_clock()

    def once(self, call: Callable[[], Answer]) -> Answer:
        """Make one request."""
        self.make_room(1)
        self._requests.append(self.now)
        return call()

    def ask(self, call: Callable[[], Answer]) -> Answer:
        """Make a request that is safe to repeat, until it is answered."""
        return patiently(lambda: self.once(call), self._wait, self._outage_limit, self.tell)

    def ask_freely(self, call: Callable[[], Answer]) -> Answer:
        """Likewise, for what an adapter answers by itself."""
        return patiently(call, self._wait, self._outage_limit, self.tell)

    def sending_failed(self, error: BrokerUnavailable) -> None:
        self._sending.sit_out(error, self._outage_limit)

    def sending_works(self) -> None:
        self._sending = Outage(self.broker.wait, self.tell)

    def record(self, child: Child | None, event: str) -> None:
        event = f"child {child.id.rpartition('-')[2]}: {event}" if child else event
        self._journal.save(self.order, child, self.now, event)
        self.tell(event)

    def tell(self, event: str) -> None:
        self._say(f"{self.now:%H:%M:%S}  {event}")

    def _wait(self, seconds: float) -> None:
        self.broker.wait(seconds)
        self.now += timedelta(seconds=seconds)

    @property
    def _outage_limit(self) -> float:
        left = (self.timetable.end - self.now).total_seconds() if self.order.status == "working" else 0.0
        return min(max(left, self.shortest_outage), _LONGEST_OUTAGE)
