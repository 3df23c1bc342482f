"""What a backtest returns, and its report."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from execsim.model.order import MODELS
from execsim.report.document import Columns, Document, Figure, Section
from execsim.report.formats import number, numbers, percent, records, with_interval
from execsim.report.result import Result
from execsim.report.wording import COST_PARTS, count, listing, model_note, versus
from execsim.studies.backtest import plots
from execsim.studies.backtest.figures import differences, outside_range, range_by_gap, summarise
from execsim.studies.backtest.period import KEYS, WARM_UP, Setup
from execsim.studies.backtest.verdict import cautions, unfinished, verdict
from execsim.studies.jobs.runner import Failure
from execsim.studies.statistics import Estimate

_PERIODS_AT_ONCE = 2
"""Rows take several times their memory while they are turned into text."""
_WORST_DAYS, _MOST_ROWS_PRINTED, _MOST_ROWS_ON_PAGE, _MOST_WARNINGS = 5, 8, 200, 12


class BacktestResult(Result):
    """Tables with a row for each strategy (`summary`), order (`days`), slice (`decisions`) and day left out
    (`skipped`). `differences` has the paired differences by side and symbol."""

    _tables = ("summary", "days", "differences", "skipped")

    def __init__(
        self,
        setup: Setup,
        *,
        days: pd.DataFrame,
        steps: Sequence[tuple[pd.DataFrame, pd.DataFrame]],
        skipped: pd.DataFrame,
        warnings: list[str],
        failures: Sequence[Failure],
    ) -> None:
        self._setup = setup
        self.days, self._steps, self.skipped, self.failures = days, steps, skipped, list(failures)
        self.summary, self.differences = summarise(days, setup), differences(days, setup)
        self.verdict = verdict(days, self.summary, setup) + unfinished(days)
        if failures:
            self.verdict.append(f"{len(failures):,} of the refit periods failed, and their days are missing.")
        absent = skipped[~skipped["symbol"].isin(days["symbol"])].groupby("symbol")["reason"].last()
        self.warnings = [f"No day of {name} was replayed; its last: {why.rstrip('.')}." for name, why in absent.items()]
        self.warnings += warnings + cautions(days, setup)

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """Put together only when asked for, since there can be tens of millions."""
        return _labelled(self._steps)

    def _files(self) -> dict[str, Iterator[bytes]]:
        from execsim.report.csv_text import csv_bytes

        def pieces() -> Iterator[bytes]:
            for first in range(0, len(self._steps), _PERIODS_AT_ONCE):
                text = csv_bytes(_labelled(self._steps[first : first + _PERIODS_AT_ONCE]))
                yield text.partition(b"\n")[2] if first else text

        return {"decisions.csv": pieces()}

    def _document(self) -> Document:
        """The comparison first, then what the costs were made of, then what was left out."""
        setup, days, summary, differences = self._setup, self.days, self.summary, self.differences
        warnings = self.warnings + [f"Failed: {job}: {error}" for job, error in self.failures[:5]]
        symbols = list(days["symbol"].unique())
        compared = len(setup.strategies) > 1
        sections = [
            *(_comparisons(differences[differences["scope"] == "all"], setup) if compared else ()),
            Section("Cost against the arrival price, bps", _sides_note(setup), _costs(days, summary)),
            Section("Risk, bps", table=_risks(days, summary)),
            Section(
                "The 90% range was missed on",
                table=_ranges(days),
                plots=[*plots.range_misses(days, setup), plots.risk_forecast(days, setup)],
            ),
            Section("Expected cost by part, bps", table=_parts(summary)),
            *(_comparisons(differences[differences["scope"] != "all"], setup) if compared else ()),
            Section("The worst days: cost, bps", table=_worst(days, setup)),
            Section("Predicted / realised, bps", table=_predictions(summary), diagnostic=True),
            *_skipped(self.skipped, setup),
        ]
        if len(warnings) > _MOST_WARNINGS:
            sections.append(Section("All notes", "\n".join(warnings), in_terminal=False, folded=True))
            hidden = len(warnings) - _MOST_WARNINGS
            warnings = [
                *warnings[:_MOST_WARNINGS],
                f"{count(hidden, 'more note')}: see --json, or the page's All notes.",
            ]
        notes = [
            model_note(setup.example, "use --model desk"),
            f"Impact is modelled, not observed: the bars never felt these orders. It comes from {setup.impact_source}. "
            "Only timing is from the bars."
            + f" The half-spread is {setup.spread_source}."
            * MODELS[setup.settings.model].estimates_spread,
            "The objective is mean cost + risk aversion \N{MULTIPLICATION SIGN} LPM, the mean overshoot of the target. "
            "Each ± is a 95% interval clustered by date, for one comparison on its own.",
            *warnings,
        ]
        names = listing(symbols) if len(symbols) <= 6 else count(len(symbols), "symbol")
        span = f"{days['date'].min():%Y-%m-%d} to {days['date'].max():%Y-%m-%d}"
        subtitle = f"{span}: {count(int(summary['orders'].iloc[0]), 'order')} for each strategy.\n{setup.describe()}"
        picture = [plots.paired(days, setup), plots.savings(days, setup)] if compared else []
        title = f"Backtest{' on synthetic bars' * setup.synthetic}: {names}"
        return Document(title, subtitle, self.verdict, sections, notes, _headline(days, summary), picture)

    def _content(self) -> dict[str, Any]:
        return {
            "unit": "bps",
            "model": self._setup.settings.model,
            "symbols": list(self.days["symbol"].unique()),
            "synthetic": self._setup.synthetic,
            "first_date": self.days["date"].min().date(),
            "last_date": self.days["date"].max().date(),
            "settings": self._setup.to_dict(),
            "impact_source": self._setup.impact_source,
            "spread_source": self._setup.spread_source,
            "verdict": self.verdict,
            "strategies": records(self.summary),
            "skipped": records(self.skipped.assign(date=self.skipped["date"].dt.date)),
            "warnings": self.warnings,
            "failures": [failure._asdict() for failure in self.failures],
        }


def _labelled(periods: Sequence[tuple[pd.DataFrame, pd.DataFrame]]) -> pd.DataFrame:
    """Join the periods' decisions, each beside the keys of its order."""
    days, steps = (pd.concat(tables, ignore_index=True) for tables in zip(*periods, strict=True))
    keys = days[KEYS].take(days.index.repeat(days["intervals"] if len(steps) else 0))
    labelled: pd.DataFrame = pd.concat([keys.reset_index(drop=True), steps], axis="columns")
    return labelled


def _sides_note(setup: Setup) -> str:
    if setup.settings.side == "both":
        return (
            "A day's buy and sell meet opposite moves, so timing cancels in these means, exactly for a fixed "
            "schedule. Their narrow intervals do not hold for one side alone. Risk does not cancel."
        )
    return "Timing includes the drift of these days, which favours one side. --side both cancels it."


def _means(days: pd.DataFrame, name: str) -> list[str]:
    known = (own.dropna(subset=name) for _, own in days.groupby("strategy", sort=False))
    estimates = [Estimate.of(own[name].to_numpy(), clusters=own["date"]) if len(own) else None for own in known]
    return [
        with_interval(each.value, each.half_width * (each.half_width > 1e-9), 2) if each else "-" for each in estimates
    ]


def _costs(days: pd.DataFrame, summary: pd.DataFrame) -> Columns:
    return {
        "strategy": summary.index,
        "mean cost": _means(days, "cost_bps"),
        "timing": numbers(summary["timing"], 2),
        "modelled\nimpact": numbers(summary["impact"], 2),
        "spread\nand fees": numbers(summary["spread"], 2),
        "against\nVWAP": numbers(summary["vwap_slippage"], 2),
        "against\nTWAP": numbers(summary["twap_slippage"], 2),
    }


def _risks(days: pd.DataFrame, summary: pd.DataFrame) -> Columns:
    return {
        "strategy": summary.index,
        "objective": _means(days, "objective_bps"),
        "LPM": numbers(summary["lpm"], 2),
        "missed": [percent(share) for share in summary["miss_probability"]],
        "std": numbers(summary["std_cost"], 2),
        "VaR 95%": numbers(summary["var_95"], 2),
        "ES 95%": numbers(summary["expected_shortfall_95"], 2),
    }


def _comparisons(differences: pd.DataFrame, setup: Setup) -> list[Section]:
    def table(rows: pd.DataFrame, labels: dict[str, str]) -> Columns:
        columns = {heading: list(rows[name]) for heading, name in labels.items()}
        return columns | {f"minus {each}": versus(rows, rows["name"], each, 2) for each in setup.baselines}

    sections = []
    for scope, rows in differences.groupby("scope", sort=False):
        if scope == "all":
            title = "Objective against the baselines, bps (below zero is better)"
            sections.append(Section(title, table=table(rows, {"strategy": "name"})))
            continue
        rows = rows[rows["name"] != setup.baselines[0]]
        text = "differences.csv has the rest." if len(rows) > _MOST_ROWS_ON_PAGE else ""
        shown = table(rows.head(_MOST_ROWS_ON_PAGE), {str(scope): "group", "strategy": "name"})
        long = len(rows) > _MOST_ROWS_PRINTED
        sections.append(Section(f"Objective by {scope}, bps", text, shown, in_terminal=not long, folded=long))
    return sections


def _ranges(days: pd.DataFrame) -> pd.DataFrame:
    def shown(share: Estimate) -> str:
        if not 0 < share.half_width < share.value:  # too few misses for a normal interval
            return percent(share.value, 0)
        return f"{with_interval(100 * share.value, 100 * share.half_width, 1)}%"

    rows = []
    for name, own in days.groupby("strategy", sort=False):
        row = {"strategy": name, "all orders": shown(Estimate.of(outside_range(own), own["date"]))}
        if groups := range_by_gap(own):
            row |= {
                "fifth with the\nsmallest gaps": shown(groups[0]),
                "fifth with the\nlargest gaps": shown(groups[-1]),
            }
        rows.append(row)
    return pd.DataFrame(rows)


def _parts(summary: pd.DataFrame) -> pd.DataFrame:
    parts = {label.replace(" ", "\n"): numbers(summary[f"expected_{key}"], 2) for key, label in COST_PARTS.items()}
    return pd.DataFrame({"strategy": summary.index, "total": numbers(summary["predicted_mean_cost"], 2)} | parts)


def _headline(days: pd.DataFrame, summary: pd.DataFrame) -> list[Figure]:
    best = str(summary["objective"].round(9).idxmin())
    row = summary.loc[best].to_dict()
    return [
        Figure("Lowest objective", best, f"{number(row['objective'], 1)} bps"),
        Figure(
            "Its mean cost", f"{number(row['mean_cost'], 1)} bps", f"{number(row['predicted_mean_cost'], 1)} expected"
        ),
        Figure("It missed the target on", percent(row["miss_probability"], 0), f"of {count(row['orders'], 'order')}"),
        Figure(
            "Its 90% range held on", percent(1 - row["range_missed"], 0), f"over {count(days['date'].nunique(), 'day')}"
        ),
    ]


def _predictions(summary: pd.DataFrame) -> pd.DataFrame:
    def pairs(name: str) -> list[tuple[float, float]]:
        return list(zip(summary[f"predicted_{name}"], summary[name], strict=True))

    table = {"strategy": list(summary.index)}
    for heading, name in (("mean cost", "mean_cost"), ("std", "std_cost"), ("LPM", "lpm")):
        table[heading] = [" / ".join(number(value, 1) for value in pair) for pair in pairs(name)]
    table["missed"] = [" / ".join(percent(value, 0) for value in pair) for pair in pairs("miss_probability")]
    return pd.DataFrame(table)


def _worst(days: pd.DataFrame, setup: Setup) -> pd.DataFrame:
    costs = days.pivot(index=["date", "symbol", "side"], columns="strategy", values="cost_bps")[list(setup.strategies)]
    worst = costs.loc[costs.max(axis="columns").nlargest(_WORST_DAYS).index]
    labels = [f"{date:%Y-%m-%d} {side} {symbol}" for date, symbol, side in worst.index]
    return pd.DataFrame({"order": labels} | {name: numbers(worst[name], 1) for name in setup.strategies})


def _skipped(skipped: pd.DataFrame, setup: Setup) -> list[Section]:
    faulty = skipped[skipped["reason"] != WARM_UP]
    if faulty.empty:
        return []
    table = faulty.assign(date=faulty["date"].dt.strftime("%Y-%m-%d").fillna("-"))[["date", "symbol", "reason"]]
    text = (
        "These orders never started."
        if setup.is_worked
        else "The classic model judges a day on all of its bars, as no live order could."
    )
    if len(table) > _MOST_ROWS_PRINTED:
        text += f" These are the first {_MOST_ROWS_PRINTED}; skipped.csv and --json list all."
    return [Section(f"Skipped: {count(len(table), 'day')}", text, table.head(_MOST_ROWS_PRINTED), diagnostic=True)]
