"""The report of a backtest."""

import pandas as pd

from execsim.model.order import MODELS
from execsim.report.document import Document, Figure, Section
from execsim.report.formats import number, numbers, percent, with_interval
from execsim.report.wording import COST_PARTS, count, listing, model_note
from execsim.studies.backtest import plots
from execsim.studies.backtest.figures import TOO_FEW, outside_range, range_by_gap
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
        *_skipped(skipped, setup),
    ]
    if len(warnings) > _MOST_WARNINGS:
        sections.append(Section("All notes", "\n".join(warnings), in_terminal=False, folded=True))
        hidden = len(warnings) - _MOST_WARNINGS
        warnings = [*warnings[:_MOST_WARNINGS], f"{count(hidden, 'more note')}: see --json, or the page's All notes."]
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
    return Document(title, subtitle, verdict, sections, notes, _headline(days, summary), picture)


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


def _comparisons(differences: pd.DataFrame, setup: Setup) -> list[Section]:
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

    sections = []
    for scope, rows in differences.groupby("scope", sort=False):
        if scope == "all":
            sections.append(
                Section(
                    "Objective against the baselines, bps (below zero is better)",
                    table=table(rows, {"strategy": "name"}),
                )
            )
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
            row |= {"calmest fifth\nof mornings": shown(groups[0]), "wildest fifth\nof mornings": shown(groups[-1])}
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
    return pd.DataFrame(
        {"order": labels} | {name: [number(cost, 1) for cost in worst[name]] for name in setup.strategies}
    )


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
