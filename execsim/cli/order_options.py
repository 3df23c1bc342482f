"""The flags that describe an order and its market beside bars. Each is the keyword of the same name in Python."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The order and its market", show_default=False)


@dataclasses.dataclass(frozen=True)
class _Ordering:
    side: Annotated[str | None, _flag("SIDE", "sell (default) or buy; a backtest also takes both.")] = None
    quantity: Annotated[float | None, _flag("SHARES", "The order's size.")] = None
    pct_adv: Annotated[float | None, _flag("PERCENT", "Or its size in percent of daily volume (5).")] = None
    intervals: Annotated[int | None, _flag("N", "The number of slices (13).")] = None
    start: Annotated[str | None, _flag("HH:MM", "When the order starts (the open).")] = None
    end: Annotated[str | None, _flag("HH:MM", "When it must be done (the close).")] = None
    duration: Annotated[str | None, _flag("LENGTH", "Or how long it has: 2h, 45m.")] = None
    risk_aversion: Annotated[float | None, _flag("X", "The weight on missing the target (1).")] = None
    urgency: Annotated[str | None, _flag("LEVEL", "Or low, medium or high.")] = None
    target_bps: Annotated[float | None, _flag("BPS", "The target cost (the expected cost of uniform).")] = None
    lot_size: Annotated[float | None, _flag("SHARES", "Slices are multiples of this.")] = None
    max_participation: Annotated[float | None, _flag("SHARE", "Cap slices at this share of forecast volume.")] = None
    temporary_impact: Annotated[float | None, _flag("X", "Price move per share a day (a rule of thumb).")] = None
    permanent_impact: Annotated[float | None, _flag("X", "Lasting price move per share (0).")] = None
    half_spread_bps: Annotated[float | None, _flag("BPS", "Half the bid-ask spread (0).")] = None
    fee_bps: Annotated[float | None, _flag("BPS", "Fees (0).")] = None
    daily_volume: Annotated[float | None, _flag("SHARES", "Daily volume, in place of the bars' own.")] = None
    volume_unit: Annotated[float | None, _flag("SHARES", "Shares in one unit of the bars' volume (1).")] = None
    lookback: Annotated[int | None, _flag("DAYS", "The days that estimates rest on (20).")] = None
    splits: Annotated[str | None, _flag("LIST", "auto (default), none, or entries like 2024-06-10=10.")] = None


def order_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags in place of its `ordering` parameter, which receives them by name."""
    flags = inspect.signature(_Ordering).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "ordering"]

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        ordering = {name: given.pop(name) for name in flags}
        command(ordering=ordering, **given)

    keywords = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (*own, *flags.values())]
    with_flags.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    return with_flags
