"""The report of a backtest."""

import pandas as pd

from execsim.report.document import Document, Section
from execsim.report.formats import number, numbers, percent, with_interval
from execsim.report.wording import count, listing
from execsim.studies.backtest import plots
from execsim.studies.backtest.figures import TOO_FEW
from execsim.studies.backtest.setup import WARM_UP, Setup
from execsim.studies.statistics import Estimate

_WORST_DAYS, _MOST_ROWS_PRINTED, _MOST_ROWS_ON_PAGE, _MOST_WARNINGS = 5, 8, 200, 12


def backtest_document(
    setup: Setup,
    days: pd.DataFrame,
    summary: pd.DataFrame,
    differences: pd.DataFrame,
    skipped: pd.DataFrame,
    *,
    verdict: list[str],
    warnings: list[str],
) -> Document:
    """Lay out the comparison first, then what the costs were made of, then what was left out."""
    symbols = list(days["symbol"].unique())
    sections = [
        Section("Cost against the arrival price, bps", _sides_note(setup), _costs(days, summary)),
        Section("Risk, bps", table=_risks(days, summary)),
        *(_comparisons(days, differences, setup) if len(setup.strategies) > 1 else ()),
        Section(
            "Predicted / realised, bps",
            table=_predictions(summary),
            plots=[plots.risk_forecast(days, setup), plots.misses(summary)],
        ),
        Section("The worst days: cost, bps", table=_worst(days, setup)),
        *_skipped(skipped),
    ]
    if len(warnings) > _MOST_WARNINGS:
        sections.append(Section("All notes", "\n".join(warnings), in_terminal=False, folded=True))
        hidden = len(warnings) - _MOST_WARNINGS
        warnings = [*warnings[:_MOST_WARNINGS], f"{count(hidden, 'more note')}: see --json, or the page's All notes."]
    notes = [
        f"Impact is modelled, not observed: the bars never felt these orders. It comes from {setup.impact_source}. "
        "Only timing is from the bars.",
        "The objective is mean cost + risk aversion \N{MULTIPLICATION SIGN} LPM, the mean overshoot of the target. "
        "Each ± is a 95% interval clustered by date, for one comparison on its own.",
        *warnings,
    ]
    names = listing(symbols) if len(symbols) <= 6 else count(len(symbols), "symbol")
    span = f"{days['date'].min():%Y-%m-%d} to {days['date'].max():%Y-%m-%d}"
    subtitle = f"{span}: {count(int(summary['orders'].iloc[0]), 'order')} for each strategy.\n{setup.describe()}"
    return Document(f"Backtest{' on synthetic bars' * setup.synthetic}: {names}", subtitle, verdict, sections, notes)


def _sides_note(setup: Setup) -> str:
    if setup.terms.side == "both":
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


def _costs(days: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "strategy": summary.index,
            "mean cost": _means(days, "cost_bps"),
            "timing": numbers(summary["timing"], 2),
            "modelled\nimpact": numbers(summary["impact"], 2),
            "spread\nand fees": numbers(summary["spread"], 2),
            "against\nVWAP": numbers(summary["vwap_slippage"], 2),
            "against\nTWAP": numbers(summary["twap_slippage"], 2),
        }
    )


def _risks(days: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "strategy": summary.index,
            "objective": _means(days, "objective_bps"),
            "LPM": numbers(summary["lpm"], 2),
            "missed": [percent(share) for share in summary["miss_probability"]],
            "std": numbers(summary["std_cost"], 2),
            "VaR 95%": numbers(summary["var_95"], 2),
            "ES 95%": numbers(summary["expected_shortfall_95"], 2),
        }
    )


def _comparisons(days: pd.DataFrame, differences: pd.DataFrame, setup: Setup) -> list[Section]:
    def table(rows: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
        columns = {heading: list(rows[name]) for heading, name in labels.items()}
        for baseline in setup.baselines:
            key = f"vs_{baseline}"
            columns[f"minus {baseline}"] = [
                "-"
                if name == baseline
                else with_interval(value, high - value, 2, signed=True)
                + {"within noise": " (within noise)", TOO_FEW: " (too few)"}.get(outcome, "")
                for name, value, high, outcome in rows[["name", key, f"{key}_high", f"{key}_verdict"]].to_numpy()
            ]
        return pd.DataFrame(columns)

    sections = [
        Section(
            "Objective against the baselines, bps (below zero is better)",
            table=table(differences[differences["scope"] == "all"], {"strategy": "name"}),
            plots=[*plots.paired(days, setup), *plots.savings(days, setup)],
        )
    ]
    for scope in ("side", "symbol"):
        rows = differences[(differences["scope"] == scope) & (differences["name"] != setup.baselines[0])]
        if len(rows):
            text = "differences.csv has the rest." if len(rows) > _MOST_ROWS_ON_PAGE else ""
            shown = table(rows.head(_MOST_ROWS_ON_PAGE), {scope: "group", "strategy": "name"})
            long = len(rows) > 2 * _MOST_ROWS_PRINTED
            sections.append(Section(f"The same by {scope}", text, shown, in_terminal=not long, folded=long))
    return sections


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
    return pd.DataFrame(
        {"order": labels} | {name: [number(cost, 1) for cost in worst[name]] for name in setup.strategies}
    )


def _skipped(skipped: pd.DataFrame) -> list[Section]:
    faulty = skipped[skipped["reason"] != WARM_UP]
    if faulty.empty:
        return []
    table = faulty.assign(date=faulty["date"].dt.strftime("%Y-%m-%d").fillna("-"))[["date", "symbol", "reason"]]
    text = "Whether a day has enough data is judged on the whole day, which a live order could not do."
    if len(table) > _MOST_ROWS_PRINTED:
        text += f" These are the first {_MOST_ROWS_PRINTED}; skipped.csv and --json list all."
    return [Section(f"Skipped: {count(len(table), 'day')}", text, table.head(_MOST_ROWS_PRINTED))]
