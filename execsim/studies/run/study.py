"""Fit a scenario's strategies and compare them on the same fresh paths."""

from typing import Any

import pandas as pd

from execsim.files.reading import PathLike
from execsim.fitting import Strategies
from execsim.model.units import Units
from execsim.policy.base import Policy
from execsim.policy.table import Table
from execsim.report.document import Columns, Document, Figure, Section
from execsim.report.formats import cost_decimals, number, numbers, percent, records, with_interval
from execsim.report.policy_table import policy_section
from execsim.report.result import Result
from execsim.report.wording import count, describe, model_name, model_note, unit_note, versus
from execsim.scenario.file import as_scenario
from execsim.scenario.schema import Scenario, check_strategies
from execsim.studies.breakdown import PARTS, order_cautions, split_table
from execsim.studies.run import plots
from execsim.studies.run.trial import Trial, best_of, timed_fit, verdict
from execsim.studies.statistics import Estimate, gap_closed

BASELINES = ("uniform", "n1")
OPTIMAL = "optimal"
_UNFINISHED = (
    "The policies are fitted without the limit. What it leaves unfinished is costed as if traded at the close, with "
    "impact, so that not finishing never looks cheap."
)


def run(
    scenario: Scenario | PathLike,
    *,
    strategies: Strategies | None = None,
    fit_paths: int | None = None,
    test_paths: int | None = None,
    seed: int | None = None,
) -> "RunResult":
    """Fit each strategy, simulate it out of sample, and compare it with uniform and N1.

    The keywords override the scenario's keys.
    """
    scenario = as_scenario(scenario, strategies, fit_paths, test_paths, seed)
    check_strategies(scenario)
    # All fits come first, so that one which is refused does not wait for the others' simulations.
    fits = {name: timed_fit(name, scenario) for name in dict.fromkeys((*scenario.strategies, *BASELINES))}
    return RunResult(scenario, {name: Trial.of(*fit, scenario) for name, fit in fits.items()})


class RunResult(Result):
    """`summary` has a row for each strategy, `policies` the fitted policies by name, and `warnings` any cautions."""

    _tables = ("summary",)

    def __init__(self, scenario: Scenario, trials: dict[str, Trial]) -> None:
        self.scenario = scenario
        self._trials = trials
        self.policies: dict[str, Policy] = {name: trials[name].policy for name in scenario.strategies}
        self.summary = pd.DataFrame([self._row(name) for name in scenario.strategies]).set_index("name")
        self.summary = self.summary.astype({"rounds": "Int64", "converged": "boolean"})
        self.verdict = verdict(scenario, trials)
        self.warnings = order_cautions(scenario, self.summary)

    def _row(self, name: str) -> dict[str, Any]:
        trial, n1, units = self._trials[name], self._trials["n1"], self.scenario.units
        row: dict[str, Any] = {"name": name, "unit": units.cost_unit, **trial.figures}
        row |= trial.anchored_objective(n1).columns("anchored_objective")
        if units.real:
            row |= {f"{key}_cash": units.cash(trial.figures[key]) for key in ("mean_cost", "lpm")}
        row |= {f"in_sample_{key}": value for key, value in trial.in_sample.items()}
        row["in_sample_vs_n1"] = trial.in_sample["objective"] - n1.in_sample["objective"]
        for baseline in BASELINES:
            difference = Estimate.of(trial.losses - self._trials[baseline].losses)
            row |= difference.columns(f"vs_{baseline}") | {f"vs_{baseline}_verdict": difference.verdict}
        if OPTIMAL in self._trials:
            closed = gap_closed(trial.losses, n1.losses, self._trials[OPTIMAL].losses)
            row |= closed.columns("gap_closed")
        return row | {
            "clamped_paths": trial.clamped_paths,
            "fit_seconds": trial.fit_seconds,
            "rounds": trial.policy.rounds,
            "converged": trial.policy.converged,
            **trial.breakdown,
            "unfilled": trial.unfilled,
        }

    def _document(self) -> Document:
        """The plan, the comparison, the plots, and last the diagnostics of the fits."""
        scenario, summary, trials, units = self.scenario, self.summary, self._trials, self.scenario.units
        decimals, unit = cost_decimals(units.cost_unit), ", bps" if units.real else ""
        listed = {name: trials[name] for name in scenario.strategies}
        limited = bool(units.limit_price)
        sections = [
            Section(f"Out of sample{unit}", table=_costs(summary, listed, decimals)),
            Section(
                f"Objective against the baselines{unit} (below zero is better)",
                table=_differences(summary, decimals, anchored=not limited),
            ),
        ]
        if units.real:
            table = {"strategy": list(summary.index), **split_table(summary)}
            if limited:
                table["chance\nunfinished"] = [percent(share) for share in summary["unfinished_probability"]]
            text = "The mean above differs from the total by the luck of the paths. The peak is a median day's."
            sections.append(Section("Expected cost by part, bps", text, table))
        sections.append(Section("Cost distributions", plots=plots.distributions(listed, units), in_terminal=False))
        if fans := plots.fans(listed, units):
            text = "The line is the median. The bands hold the middle 50% and 90% of paths."
            sections.append(Section("Inventory through the day", text, plots=fans, in_terminal=False))
        if butterflies := plots.butterflies(listed, units):
            text = (
                "What each adaptive policy does, against the cost so far. It sells or buys fastest when the target "
                "hangs in the balance, and relaxes when the outcome is settled either way."
            )
            sections.append(Section("Butterfly tables", text, plots=butterflies, in_terminal=False))
        sections += [
            policy_section(trial.policy, f"The table of {name}", on_page_only=True)
            for name, trial in listed.items()
            if isinstance(trial.policy, Table)
        ]
        fitted = f"In sample ({count(scenario.simulation.fit_paths, 'path')}) beside out of sample{unit}"
        text = "A path is clamped if the policy asked to trade backwards on it."
        sections.append(Section(fitted, text, _fits(summary, listed, decimals), diagnostic=True))
        notes = [
            unit_note(units),
            "The objective is mean cost + risk aversion \N{MULTIPLICATION SIGN} LPM, the expected overshoot of the "
            "target. Each ± is a 95% interval for these fitted policies; all strategies meet the same paths, so "
            "differences are far sharper than levels.",
            _UNFINISHED if limited else "The anchored objective is n1's exact value plus the difference from n1.",
        ]
        if limited and units.problem.slices == "worked":
            notes[-1] += (
                " The limit is judged on each interval's average price, which raises the mean if intervals are long."
            )
        if _gaps(summary):
            notes[-1] += f" The gap closed is the share of the way from n1 to {OPTIMAL}."
        subtitle = f"{describe(units)}\n{model_note(units)}"
        figures, picture = _headline(best_of(scenario, trials), summary, units), plots.plans(listed, units)
        verdict = self.verdict + self.warnings
        return Document(f"Strategies compared: {scenario.name}", subtitle, verdict, sections, notes, figures, picture)

    def _content(self) -> dict[str, Any]:
        units, simulation = self.scenario.units, self.scenario.simulation
        return {
            "scenario": self.scenario.name,
            "model": model_name(units),
            "unit": units.cost_unit,
            "target": units.target,
            "problem": units.problem.to_dict(),
            "order": units.order and units.order.to_dict(),
            "market": units.market and units.market.to_dict(),
            "impact_source": units.impact_source,
            "simulation": simulation.model_dump(exclude={"batch_size"}),
            "verdict": self.verdict,
            "warnings": self.warnings,
            "strategies": [
                row | {"parameters": self.policies[row["name"]].parameters} for row in records(self.summary)
            ],
        }


def _headline(best: str, summary: pd.DataFrame, units: Units) -> list[Figure]:
    row = summary.to_dict("index")[best]

    def cost(label: str, value: float) -> Figure:
        if units.real:
            return Figure(label, f"{number(value, 1)} bps", f"{number(units.cash(value), 0)} in cash")
        return Figure(label, number(value, 4))

    return [
        Figure("Best strategy", best),
        cost("Expected cost", sum(row[column] for column in PARTS.values())),
        cost("One day in 20 costs over", row["var_95"]),
        Figure("Chance of missing the target", percent(row["miss_probability"], 0)),
    ]


def _costs(summary: pd.DataFrame, trials: dict[str, Trial], decimals: int) -> Columns:
    objectives = [Estimate.of(trial.losses) for trial in trials.values()]
    return {
        "strategy": summary.index,
        "mean": numbers(summary["mean_cost"], decimals),
        "std": numbers(summary["std_cost"], decimals),
        "LPM": numbers(summary["lpm"], decimals),
        "objective": [with_interval(each.value, each.half_width, decimals) for each in objectives],
        "missed": [percent(share) for share in summary["miss_probability"]],
        "VaR 95%": numbers(summary["var_95"], decimals),
        "ES 95%": numbers(summary["expected_shortfall_95"], decimals),
    }


def _differences(summary: pd.DataFrame, decimals: int, *, anchored: bool) -> Columns:
    table: dict[str, list[str]] = {"strategy": list(summary.index)}
    table |= {f"minus {baseline}": versus(summary, summary.index, baseline, decimals) for baseline in BASELINES}
    if anchored:
        table["anchored\nobjective"] = [
            with_interval(value, high - value, decimals) if high > value else f"{number(value, decimals)} (exact)"
            for value, high in zip(summary["anchored_objective"], summary["anchored_objective_high"], strict=True)
        ]
    if gaps := _gaps(summary):
        table["gap closed\n%"] = [gaps.get(name, "-") for name in summary.index]
    return table


def _gaps(summary: pd.DataFrame) -> dict[str, str]:
    """The gap closed, for the strategies that lie between n1 and the optimum. For others it means nothing."""
    if "gap_closed" not in summary:
        return {}
    between = summary[(summary["gap_closed_low"] > 0) & (summary["gap_closed_low"] <= 1) & (summary.index != OPTIMAL)]
    return {
        str(name): with_interval(100 * row["gap_closed"], 100 * (row["gap_closed_high"] - row["gap_closed"]), 0)
        for name, row in between.iterrows()
    }


def _fits(summary: pd.DataFrame, trials: dict[str, Trial], decimals: int) -> Columns:
    def fit(trial: Trial) -> str:
        policy = trial.policy
        if policy.converged is None or policy.rounds is None:
            return "-"
        return f"{policy.rounds}, {'converged' if policy.converged else 'unsettled'}"

    return {
        "strategy": summary.index,
        "objective\nin": numbers(summary["in_sample_objective"], decimals),
        "objective\nout": numbers(summary["objective"], decimals),
        "minus n1\nin": numbers(summary["in_sample_vs_n1"], decimals, signed=True),
        "minus n1\nout": numbers(summary["vs_n1"], decimals, signed=True),
        "clamped\npaths": [f"{paths:,}" for paths in summary["clamped_paths"]],
        "fit\nrounds": [fit(trial) for trial in trials.values()],
        "fit\ntime": [f"{seconds:.1f}s" for seconds in summary["fit_seconds"]],
    }
