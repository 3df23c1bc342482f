"""A backtest in a few sentences, and what should temper them."""

import numpy as np
import pandas as pd

from execsim.model.order import MODELS
from execsim.planning.settings import size_cautions
from execsim.report.formats import number, percent, with_interval
from execsim.report.wording import count, impact_warning, listing, rate_warning
from execsim.studies.backtest.figures import FEWEST_DATES, difference
from execsim.studies.backtest.period import Setup
from execsim.studies.statistics import Estimate

_SAME = 1e-6  # bps
_IMPLAUSIBLE = 10  # forecast standard deviations of the price


def verdict(days: pd.DataFrame, summary: pd.DataFrame, setup: Setup) -> list[str]:
    """Say which strategy served best, whether that is more than luck, and what it paid for it."""
    dates = days["date"].nunique()
    best = str(summary["objective"].round(9).idxmin())
    objective = f"{number(summary['objective'][best], 2)} bps"
    over = count(dates, "synthetic day" if setup.synthetic else "day")
    if len(setup.strategies) == 1:
        few = " That is too few days to tell what to expect." if dates < FEWEST_DATES else ""
        return [f"{best} had an objective of {objective} over {over}.{few}"]
    if dates < FEWEST_DATES:
        return [
            f"Too few days to tell: {over}, where a verdict takes at least {FEWEST_DATES}.",
            f"{best} had the lowest objective, {objective}, but that may well be luck.",
        ]
    leads = {name: difference(days, best, name) for name in setup.strategies if name != best}
    same = [name for name, lead in leads.items() if max(abs(lead.value), lead.half_width) < _SAME]
    beaten = [name for name, lead in leads.items() if lead.verdict == "better" and name not in same]
    tied = [name for name in leads if name not in beaten + same]
    baseline = setup.baselines[0]
    undecided = baseline in tied or (bool(tied) and not beaten)
    sentences = ["Too few days to tell which strategy is best."] if undecided else []
    sentences.append(f"{best} had the lowest objective, {objective}, over {over}.")
    if beaten:
        sentences.append(f"It beat {listing([f'{name} by {_bps(leads[name], -1)}' for name in beaten])}.")
    if same:
        sentences.append(f"It traded just as {listing(same)} did.")
    if tied:
        more = "." if undecided else ": there are too few days to tell."
        sentences.append(f"Its difference from {listing(tied)} is within noise{more}")
    if baseline in beaten + tied:
        timing, impact = (difference(days, best, baseline, name) for name in ("timing_bps", "impact_bps"))
        lpm = summary["lpm"][best] - summary["lpm"][baseline]
        cancelled = max(abs(timing.value), timing.half_width) < _SAME
        sentences.append(
            f"Against {baseline}, its modelled impact was {number(impact.value, 2, signed=True)} bps, "
            + ("" if cancelled else f"its timing {_bps(timing, signed=True)}, ")
            + f"and its LPM {number(lpm, 2, signed=True)} bps."
        )
    if setup.settings.side == "both" and setup.risk_aversion == 0:
        sentences.append(
            "With both sides and no risk aversion, price moves cancel for fixed schedules. Their ranking comes from "
            "the impact model alone, and is no evidence from the market."
        )
    return sentences


def cautions(days: pd.DataFrame, setup: Setup) -> list[str]:
    """What happened in the replay that the averages hide."""
    orders = days.drop_duplicates(["symbol", "date"])
    settings = setup.settings
    spread = float(orders["cost_spread"].mean())
    size = float((orders["quantity"] / orders["daily_volume"]).median())
    notes = size_cautions(size, spread) + impact_warning(setup.example)
    rates = days.groupby("strategy")["peak_participation"].median().fillna(0)
    notes += rate_warning(float(rates.max()), f"On a usual day {rates.idxmax()}", daily_share=size)
    if empty := int(orders["empty_intervals"].sum()):
        worst = orders.loc[[orders["empty_intervals"].idxmax()]]
        notes.append(
            f"{empty:,} of {count(int(orders['intervals'].sum()), 'interval')} had no "
            + (
                f"trade, as in a halt; most for {_first(worst)}. Nothing filled in them, and the shares carried on."
                if setup.is_worked
                else "bar. Their slices traded at the last earlier price, which no real order could count on."
            )
        )
    if len(locked := days[days["locked_bars"] > 0].drop_duplicates(["symbol", "date"])):
        notes.append(
            f"On {count(len(locked), 'day')} the price was limit-up or limit-down against the order, first for "
            f"{_first(locked)}. Nothing filled while it was."
        )
    if (settings.intervals or MODELS[settings.model].intervals) and (
        short := int((orders["intervals"] < setup.intervals).sum())
    ):
        notes.append(f"On {count(short, 'short day')} the order had one interval for each bar, as no more fit.")
    over = float((days["peak_participation"] > (settings.max_participation or np.inf)).mean())
    if over and not setup.is_worked:
        notes.append(
            f"The cap is on forecast volume, and was always kept. In {percent(over, 0)} of orders some slice was "
            "above that share of the volume that then traded."
        )
    implausible = days[np.abs(days["timing_bps"]) > _IMPLAUSIBLE * days["risk_bps"]].drop_duplicates(["symbol", "date"])
    if len(implausible):
        notes.append(
            f"On {count(len(implausible), 'day')} timing was over {_IMPLAUSIBLE} times the forecast risk, first for "
            f"{_first(implausible)}. Such days are kept; check the bars."
        )
    for flags, text in (
        (days["clamped"], "was stopped from trading backwards"),
        (~days["converged"], "had not converged"),
    ):
        for name, orders_hit in days.loc[flags, "strategy"].value_counts(sort=False).items():
            notes.append(f"The policy of {name} {text} in {count(orders_hit, 'order')}.")
    return notes


def unfinished(days: pd.DataFrame) -> list[str]:
    """Say how many orders could not finish, if any."""
    left = days[days["unfilled"] > 0].sort_values("unfilled", ascending=False, kind="stable")
    if left.empty:
        return []
    return [
        f"{len(left):,} of {count(len(days), 'order')} could not finish; the most left unfilled was "
        f"{100 * left['unfilled'].iloc[0]:.3g}%, for {_first(left)}. "
        "What was left is marked at the close and charged impact."
    ]


def _first(orders: pd.DataFrame) -> str:
    return f"{orders['symbol'].iloc[0]} on {orders['date'].iloc[0]:%Y-%m-%d}"


def _bps(estimate: Estimate, factor: float = 1, *, signed: bool = False) -> str:
    return f"{with_interval(estimate.value * factor, estimate.half_width, 2, signed=signed)} bps"
