"""The checks that a quote must pass before a child is sent on it."""

import math
from datetime import datetime

from execsim.model.hours import format_duration
from execsim.model.settings import Positive, Settings
from execsim.model.units import BPS, Units
from execsim.trading.child import Quote

MAX_QUOTE_AGE = 30.0
_NARROWEST_COLLAR_BPS = 500.0
_COLLAR_DEVIATIONS = 5


class Limits(Settings):
    """When to pause, and the smallest child that the venue takes."""

    collar_bps: Positive | None = None
    max_quote_age: Positive = MAX_QUOTE_AGE
    min_quantity: Positive | None = None

    def unusable(self, quote: Quote, now: datetime) -> str | None:
        """Say why the quote is no measure of the price, if it is not."""
        if not (0 < quote.bid < math.inf and 0 < quote.ask < math.inf):
            return "the quote lacks a bid or an ask"
        if quote.bid > quote.ask:
            return "the quote is crossed"
        if (now - quote.time).total_seconds() > self.max_quote_age:
            return f"the quote is stale (over {format_duration(self.max_quote_age)} old)"
        return None

    def outside_collar(self, quote: Quote, arrival: float, units: Units) -> str | None:
        """Say so if either side of the quote is too far from the arrival price, in either direction."""
        collar = self.collar_bps or max(_NARROWEST_COLLAR_BPS, _COLLAR_DEVIATIONS * units.cost_scale)
        if max(quote.ask - arrival, arrival - quote.bid) > collar * BPS * arrival:
            return f"the quote is outside the collar of {collar:,.6g} bps around the arrival price"
        return None
