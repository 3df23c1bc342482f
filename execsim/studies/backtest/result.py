"""What a backtest returns."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from execsim.report.document import Document
from execsim.report.formats import records
from execsim.report.result import Result
from execsim.studies.backtest.document import backtest_document
from execsim.studies.backtest.figures import differences, summarise
from execsim.studies.backtest.period import KEYS
from execsim.studies.backtest.setup import Setup
from execsim.studies.backtest.verdict import cautions, unfinished, verdict
from execsim.studies.jobs.runner import Failure

_PERIODS_AT_ONCE = 2
"""Rows take several times their memory while they are turned into text."""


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
        notes = self.warnings + [f"Failed: {cell}: {error}" for cell, error in self.failures[:5]]
        tables = self.days, self.summary, self.differences, self.skipped
        return backtest_document(self._setup, *tables, verdict=self.verdict, warnings=notes)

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
