"""What `trade` knew of an order beside its fills, from its journal or from the report next to its fills.csv."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Traded:
    """An order that went through a paper broker. Times are in UTC, and what is not known is NaN or NaT."""

    id: str
    symbol: str
    sign: float
    ordered: float
    arrived: np.datetime64
    ends: np.datetime64
    arrival_price: float
    last_mid: float
    urgency: str
    is_simulated: bool
    """Whether its prices and date were made up. Its times are then the exchange's clock, and not UTC."""
    ticket: dict[str, Any] | None
    """Its scenario, the cost that was forecast for it, and the cost that it came to. Earlier releases kept none."""

    @classmethod
    def of(cls, facts: Mapping[str, Any]) -> Self:
        """Take the keys of the report of `trade`."""
        return cls(
            id=str(facts["order_id"]),
            symbol=str(facts["symbol"]),
            sign={"sell": 1.0, "buy": -1.0}[facts["side"]],
            ordered=float(facts["quantity"]),
            arrived=_instant(facts.get("start") or facts["intervals"][0]["start"]),
            ends=_instant(facts.get("end")),
            arrival_price=float(facts["arrival_price"] or np.nan),
            last_mid=float(facts.get("last_mid") or np.nan),
            urgency=str(facts.get("urgency") or ""),
            is_simulated=facts["broker"] == "sim" and not facts.get("replay"),
            ticket=facts.get("ticket"),
        )


def reported_beside(fills: Path, raw: bytes) -> list[Traded]:
    """Return the order of a fills.csv, if the report next to it is that of the trade which wrote these fills."""
    with suppress(OSError, ValueError, TypeError, LookupError, AttributeError, RecursionError):
        report = json.loads(fills.with_name("report.json").read_bytes())
        order = Traded.of(report)
        if report["status"] != "dry-run" and (order.id.encode() in raw or not report["filled"]):
            return [order]
    return []


def _instant(stamp: str | None) -> np.datetime64:
    if not stamp:
        return np.datetime64("NaT", "ns")
    return np.datetime64(pd.Timestamp(stamp).floor("ms").value, "ns")  # fills are kept to the millisecond
