"""Trying a broker again, for a bounded time."""

import time
from collections.abc import Callable
from typing import TypeVar

from execsim.trading.brokers.base import BrokerUnavailable

Answer = TypeVar("Answer")
Say = Callable[[str], None]
Wait = Callable[[float], None]

_FIRST_WAIT, _LONGEST_WAIT, _LONGEST_ASKED_WAIT = 0.2, 5.0, 60.0


class Outage:
    """A run of failures of one call."""

    def __init__(self, wait: Wait, say: Say) -> None:
        self._wait, self._say = wait, say
        self._failures = 0
        self._began = time.monotonic()
        self._waited = 0.0  # by the broker's clock, which may be faster than ours

    def sit_out(self, error: BrokerUnavailable, seconds: float) -> None:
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


def patiently(call: Callable[[], Answer], wait: Wait, seconds: float, say: Say) -> Answer:
    """Repeat a call that is safe to repeat until it is answered, for about `seconds`."""
    outage = Outage(wait, say)
    while True:
        try:
            return call()
        except BrokerUnavailable as error:
            outage.sit_out(error, seconds)
