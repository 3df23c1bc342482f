"""The real five-minute bars behind the evidence, and a way to spread work over their refit periods."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

import execsim
from execsim.model.order import MODELS, OrderSettings
from execsim.planning.settings import read_histories
from execsim.studies.backtest.study import periods
from execsim.studies.jobs.runner import Job, Runner

FOLDER = Path(__file__).resolve().parents[2] / "shared/market-data/panel"
EXCHANGES = {"us": "XNYS", "cn": "XSHG", "jp": "XTKS", "crypto": "24/7"}
FITTED_ON = ("us_2022", "cn_2022")
"""Every constant and every choice of method comes from these sets, so no result is reported on them."""
JUDGED_ON = {"US": ("us_2024", "us_2025"), "China": ("cn_2025",), "Japan": ("jp_2025",), "crypto": ("crypto_2022",)}


def exchange(name: str) -> str:
    return EXCHANGES[name.partition("_")[0]]


def read(folder: Path, name: str, every: int = 1) -> execsim.Bars:
    """Read a set, or one in `every` of its symbols by the alphabet."""
    files = sorted((folder / name).glob("*.parquet"))
    if not files:
        sys.exit(f"There are no bars in {folder / name}. docs/evidence.md says where the panel comes from.")
    return execsim.read_bars(files[::every], exchange=exchange(name))


def over_periods(
    label: str, sets: Iterable[execsim.Bars], function: Callable[..., Any], settings: OrderSettings, *more: Any
) -> pd.DataFrame:
    """Join the tables that `function(history, dates, settings, *more)` gives for every refit period."""
    jobs = [
        Job(part.symbol, function, (part, dates, settings, *more))
        for bars in sets
        for history in read_histories(settings, bars)[0]
        for part, dates in periods(history, settings, MODELS["desk"].refit_days, [])
    ]
    runner = Runner()
    tables = runner.map(label, jobs)
    if runner.failures:
        sys.exit(f"{runner.failures[0].cell}: {runner.failures[0].error}")
    return pd.concat([table for table in tables if len(table)], ignore_index=True)
