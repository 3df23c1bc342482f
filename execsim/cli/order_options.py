"""The flags that describe an order and its market beside bars. Each is the keyword of the same name in Python."""

import dataclasses
from typing import Annotated

from execsim.cli.flag_groups import flag, flag_group


@dataclasses.dataclass(frozen=True)
class Ordering:
    side: Annotated[str | None, flag("SIDE", "sell (default) or buy; a backtest also takes both.")] = None
    quantity: Annotated[float | None, flag("SHARES", "The order's size.")] = None
    pct_adv: Annotated[float | None, flag("PERCENT", "Or its size in percent of daily volume (5).")] = None
    intervals: Annotated[int | None, flag("N", "The number of decisions (one every 5 minutes).")] = None
    start: Annotated[str | None, flag("HH:MM", "When the order starts (the open).")] = None
    end: Annotated[str | None, flag("HH:MM", "When it must be done (the close).")] = None
    duration: Annotated[str | None, flag("LENGTH", "Or how long it has: 2h, 45m.")] = None
    risk_aversion: Annotated[float | None, flag("X", "The weight on missing the target (1).")] = None
    urgency: Annotated[str | None, flag("LEVEL", "Or low, medium or high.")] = None
    target_bps: Annotated[float | None, flag("BPS", "The target cost (the expected cost of uniform).")] = None
    lot_size: Annotated[float | None, flag("SHARES", "Slices are multiples of this.")] = None
    max_participation: Annotated[float | None, flag("SHARE", "Cap trading at this share of volume: 0.1.")] = None
    model: Annotated[str | None, flag("MODEL", "desk (default), or the paper's classic.")] = None
    temporary_impact: Annotated[float | None, flag("X", "Price move per share a day (a rule of thumb).")] = None
    permanent_impact: Annotated[float | None, flag("X", "Lasting price move per share (a rule of thumb).")] = None
    impact_exponent: Annotated[float | None, flag("X", "Impact grows as the rate to this power (0.6).")] = None
    shares_outstanding: Annotated[float | None, flag("SHARES", "For the rule on permanent impact.")] = None
    half_spread_bps: Annotated[float | None, flag("BPS", "Half the bid-ask spread (estimated).")] = None
    fee_bps: Annotated[float | None, flag("BPS", "Fees (0).")] = None
    multiplier: Annotated[float | None, flag("X", "The cash value of one point of a contract (1).")] = None
    daily_volume: Annotated[float | None, flag("SHARES", "Daily volume, in place of the bars' own.")] = None
    volume_unit: Annotated[float | None, flag("SHARES", "Shares in one unit of the bars' volume (1).")] = None
    lookback: Annotated[int | None, flag("DAYS", "The days that estimates rest on (20).")] = None
    splits: Annotated[str | None, flag("LIST", "auto (default), none, or entries like 2024-06-10=10.")] = None


order_flags = flag_group("ordering", Ordering)
