"""Measure the tables of docs/evidence.md and draw its picture: `make evidence`, or with PANEL=FOLDER."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import panel, trials
from execsim.fitting import SEED
from execsim.planning.settings import order_settings
from execsim.progress import showing_progress
from execsim.report.document import Plot
from execsim.report.formats import number, with_interval
from execsim.report.plots import INK, colour, render
from execsim.studies.backtest.figures import difference, outside_range, range_by_gap
from execsim.studies.backtest.period import Fitting
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.statistics import Estimate

PICTURE = Path(__file__).resolve().parents[1] / "docs/images/evidence.png"
RIVALS = ("uniform", "vwap", "ps:6", "optimal")
SIZES, URGENCIES = (1, 15), ("low", "medium", "high")
GRID_ONE_IN, PROFILES_ONE_IN = 8, 4
"""ps:6 takes far longer to fit than the others, so the grid runs on a sample of the symbols, and on fewer paths."""
FIT_PATHS = 5_000
Markets = Mapping[str, pd.DataFrame]


def measured(
    folder: Path, one_in: int, function: object, names: Iterable[str], *more: object, **order: object
) -> Markets:
    fitting = Fitting(tuple(map(Plugin.strategy, names)), FIT_PATHS, SEED)
    settings = order_settings({"side": "both", **order})
    return {
        market: panel.over_periods(
            market, [panel.read(folder, name, one_in) for name in sets], function, settings, fitting, *more
        )
        for market, sets in panel.JUDGED_ON.items()
    }


def rows_of(days: pd.DataFrame, **values: str) -> pd.DataFrame:
    return days[(days[list(values)] == pd.Series(values)).all(axis="columns")]


def against_n1(days: pd.DataFrame, name: str, case: str = trials.ASSUMED) -> Estimate:
    """A strategy's objective less n1's, in percent of n1's."""
    days = rows_of(days, case=case)
    return difference(days, name, "n1").scaled(100 / rows_of(days, strategy="n1")["objective_bps"].mean())


def shown(estimate: Estimate, decimals: int = 1, *, signed: bool = True) -> str:
    return with_interval(estimate.value, estimate.half_width, decimals, signed=signed)


def table(title: str, rows: list[dict[str, object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(rows[0])} |\n|{'---|' * len(rows[0])}")
    print("\n".join(f"| {' | '.join(map(str, row.values()))} |" for row in rows), flush=True)


def comparison(days: pd.DataFrame) -> dict[str, object]:
    n1 = rows_of(days, case=trials.ASSUMED, strategy="n1")
    rivals = {f"{name}, %": shown(against_n1(days, name)) for name in RIVALS if name in set(days["strategy"])}
    size = {"symbol-days": f"{len(n1) // 2:,}", "dates": n1["date"].nunique()}
    return size | {"n1, bps": number(n1["objective_bps"].mean(), 1)} | rivals


def defaults(markets: Markets) -> None:
    table("The default order", [{"market": market} | comparison(days) for market, days in markets.items()])
    gains = [
        {"market": market}
        | {case: shown(against_n1(days, "optimal", case)) for case in trials.STRESSES}
        | {f"vwap, {case}": shown(against_n1(days, "vwap", case)) for case in ("half the impact", "twice the impact")}
        for market, days in markets.items()
    ]
    table("optimal less n1, in % of n1's objective", gains)
    rows = []
    for market, days in markets.items():
        row: dict[str, object] = {"market": market}
        for name in ("vwap", "n1", "optimal"):
            own = rows_of(days, case=trials.ASSUMED, strategy=name)
            row[name] = shown(Estimate.of(100 * outside_range(own), own["date"]), signed=False)
            row[f"{name}, small / large gap"] = " / ".join(
                number(100 * range_by_gap(own)[at].value, 1) for at in (0, -1)
            )
        rows.append(row)
    table("The 90% range was missed on, %", rows)


def forecasts(title: str, markets: Markets, case: str, against: str) -> None:
    rows = []
    for market, days in markets.items():
        row: dict[str, object] = {"market": market}
        for name, own in days.groupby("strategy", sort=False):
            new, old = rows_of(own, case=case), rows_of(own, case=against)
            for label, key in (("objective", "objective_bps"), ("range score", "score_bps")):
                change = new[key].to_numpy() - old[key].to_numpy()
                row[f"{name} {label}"] = shown(Estimate.of(change, new["date"]).scaled(100 / old[key].mean()))
            row[f"{name} large-gap misses"] = " to ".join(
                number(100 * range_by_gap(each)[-1].value, 1) for each in (old, new)
            )
        rows.append(row)
    table(f"{title}: change in %", rows)


def draw(markets: Markets) -> None:
    def gains(axes) -> None:
        for position, case in enumerate(trials.STRESSES):
            each = [against_n1(days, "optimal", case) for days in markets.values()]
            values, widths = [-one.value for one in each], [one.half_width for one in each]
            places = np.arange(len(each)) + 0.19 * (position - 1.5)
            axes.bar(places, values, 0.17, yerr=widths, color=colour(position), label=case, error_kw={"linewidth": 0.9})
        axes.axhline(0, color=INK, linewidth=1)
        axes.set_xticks(range(len(markets)), list(markets))
        axes.set_ylabel("% of n1's objective, with 95% intervals")
        axes.margins(y=0.15)
        axes.legend(ncols=4, loc="upper left")

    PICTURE.write_bytes(render(Plot("What optimal saves on the best fixed schedule", gains, wide=True), "png"))


def main(folder: Path) -> None:
    markets = measured(folder, 1, trials.under_stresses, ("uniform", "vwap", "n1", "optimal"))
    defaults(markets)
    draw(markets)
    markets = measured(folder, 1, trials.under_methods, ("n1", "optimal"), ("trailing", "pre-open"))
    forecasts("The pre-open forecast against the trailing one", markets, "pre-open", "trailing")
    rough = ("raw profiles", "lightly smoothed profiles")
    markets = measured(folder, PROFILES_ONE_IN, trials.under_methods, ("n1",), ("trailing", *rough))
    for case in rough:
        forecasts(f"Smoothed profiles against {case}", markets, "trailing", case)
    pooled, apart = [], []
    for size, urgency in ((size, urgency) for size in SIZES for urgency in URGENCIES):
        markets = measured(folder, GRID_ONE_IN, trials.under_stresses, ("n1", *RIVALS), pct_adv=size, urgency=urgency)
        order, days = {"order": f"{size}%, {urgency}"}, pd.concat(markets.values())
        pooled.append(
            order
            | comparison(days)
            | {case: shown(against_n1(days, "optimal", case)) for case in list(trials.STRESSES)[1:]}
        )
        apart += [order | {"market": market} | comparison(days) for market, days in markets.items()]
    table("By size and urgency, all markets; the last three columns are optimal's", pooled)
    table("The same by market", apart)


if __name__ == "__main__":
    with showing_progress(sys.stderr):
        main(Path(sys.argv[1]) if sys.argv[1:] else panel.FOLDER)
