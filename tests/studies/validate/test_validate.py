import json

import numpy as np
import pandas as pd
import pytest

import execsim
from execsim.fitting import find_strategy
from execsim.model.schedules import exact_cost
from execsim.scenario.validation import BATTERY, Case
from execsim.studies.jobs.plugins import Plugin
from execsim.studies.jobs.scores import Candidate, Fit, judged_together
from execsim.studies.validate.overfitting import _ladders
from execsim.studies.validate.stress import StressCase, halted_intervals, score
from tests.orders import BASE, adaptive_table

SMALL = ("--fit-paths", 2_000, "--test-paths", 4_000, "--workers", 1)
QUICK = (*SMALL, "--fit-seeds", 0)
PLUGINS = """
import numpy as np
import execsim

class Wider(execsim.PriceProcess):
    def __init__(self, factor=1):
        self.factor = factor
    def shocks(self, generator, problem, paths):
        return self.factor * super().shocks(generator, problem, paths)

class Dearer(execsim.ImpactModel):
    def concession(self, units, index, shares):
        return 2 * super().concession(units, index, shares)

class Raises(execsim.PriceProcess):
    def shocks(self, generator, problem, paths):
        return 1 / 0

class Transposed(execsim.PriceProcess):
    def shocks(self, generator, problem, paths):
        return np.zeros((paths, problem.intervals))

class Unseeded(execsim.PriceProcess):
    def shocks(self, generator, problem, paths):
        return super().shocks(np.random.default_rng(), problem, paths)

class Undefined(execsim.ImpactModel):
    def lasting(self, units, index, shares):
        return shares * np.nan

class Meddles(execsim.ImpactModel):
    def concession(self, units, index, shares):
        shares *= 2

class Silent(execsim.ImpactModel):
    def decaying(self, units, index, carried, shares):
        pass
"""


def small(name="base-case", **values):
    return execsim.load_scenario(name).updated({"fit_paths": 2_000, "test_paths": 4_000} | values)


def validate(scenario=None, **settings):
    return execsim.validate(scenario or small(), **{"fit_seeds": 0, "workers": 1} | settings)


def scenario_file(folder, table):
    (folder / "mine.py").write_text(PLUGINS)
    small(strategies=["ps:2"]).save(folder / "desk.toml")
    with (folder / "desk.toml").open("a") as file:
        file.write(table)
    return folder / "desk.toml"


def test_the_intervals_cover_equation_9_about_95_times_in_100():
    scenario, stress = small(), StressCase.of(Case(name="plain"), None)
    uniform, n1 = (Candidate.of(name, scenario.fit(name)) for name in ("uniform", "n1"))
    exact, baseline = (exact_cost(BASE, one.policy.remaining).objective for one in (uniform, n1))
    settings = (scenario.simulation.replace(seed=seed, test_paths=1_000) for seed in range(1_000))
    rows = pd.DataFrame([score(stress, uniform, n1, scenario.units, one) for one in settings])
    # 1,000 trials put a true 95% within 0.021 of that, at three standard errors.
    assert ((rows.vs_n1_low < exact - baseline) & (exact - baseline < rows.vs_n1_high)).mean() == pytest.approx(
        0.95, abs=0.021
    )
    assert (abs(rows.objective - exact) < 1.96 * rows.objective_stderr).mean() == pytest.approx(0.95, abs=0.021)


def test_misjudged_parameters_give_equation_9_with_the_true_ones():
    scenario = small(strategies=["uniform"], test_paths=100_000)
    factors = {
        "half-volatility": (0.5, 1),
        "double-volatility": (2, 1),
        "half-impact": (1, 0.5),
        "double-impact": (1, 2),
    }
    rows = validate(scenario, cases=list(factors)).cases.set_index(["case", "strategy"])
    for case, (volatility, impact) in factors.items():
        true = BASE.replace(market_power=0.1 * impact / volatility, target_cost=0.1 / volatility)
        own, n1 = (volatility * exact_cost(true, scenario.fit(name).remaining).objective for name in ("uniform", "n1"))
        row = rows.loc[case, "uniform"]
        assert abs(row.objective - own) < 4 * row.objective_stderr
        assert abs(row.vs_n1 - (own - n1)) < 4 * row.vs_n1_stderr


@pytest.mark.parametrize("name", ["base-case", "buy-order"])
def test_the_battery_runs_beside_n1_and_as_fitted_agrees_with_run(name):
    scenario = small(name, strategies=["ps:2"])
    result, columns = validate(scenario), ["mean_cost", "lpm", "objective", "vs_n1"]
    assert list(result.cases.case.unique()) == list(BATTERY)
    assert result.cases.query("strategy == 'n1'").objective.nunique() == len(BATTERY)
    assert list(result.summary.loc["ps:2", columns]) == pytest.approx(
        list(execsim.run(scenario).summary.loc["ps:2", columns])
    )


def test_the_verdict_says_where_adapting_stops_paying():
    result = validate(small(strategies=["ps:6"], test_paths=50_000), cases=["half-volatility", "mean-reversion"])
    assert "ps:6 beats n1" in result.verdict[0]
    assert "ahead in 1 of 2 stressed cases. It loses to n1 in half-volatility" in result.verdict[0]
    assert result.summary.loc["ps:6", "worst_case"] == "half-volatility"


def test_among_many_comparisons_chance_alone_rarely_makes_a_call():
    rng = np.random.default_rng(1)
    tables = (
        pd.DataFrame({"strategy": "ps:6", "vs_n1": rng.standard_normal(50), "vs_n1_stderr": 1.0, "samples": 10**6})
        for _ in range(400)
    )
    assert 0.02 < np.mean([set(judged_together(table)) != {"within noise"} for table in tables]) < 0.08


def test_overfitting_shows_on_few_paths_and_fades_on_many():
    scenario = small(strategies=["uniform", "ns:16"], fit_paths=20_000, test_paths=30_000)
    table = validate(scenario, cases=[], fit_seeds=3).overfitting.set_index(["strategy", "fit_paths"])
    assert list(table.index) == [("ns:4", 2_000), ("ns:16", 200), ("ns:16", 2_000), ("ns:16", 20_000), ("ns:64", 2_000)]
    few, many = table.loc["ns:16", 200], table.loc["ns:16", 20_000]
    assert few.seed_std > 3 * many.seed_std > 0
    assert few.vs_n1 > many.vs_n1
    assert few.vs_n1 - few.in_sample_vs_n1 > abs(many.vs_n1 - many.in_sample_vs_n1)


def test_a_saved_policy_scores_as_the_strategy_that_it_came_from(cli, tmp_path):
    small().fit("ps:2").save(tmp_path / "saved.json")
    flags = ("validate", "base-case", "--cases", "jumps", "--json", *SMALL)
    fitted = cli(*flags, "--strategies", "ps:2", "--fit-seeds", 0).json
    loaded = cli(*flags, "--policy", tmp_path / "saved.json").json
    assert loaded["strategies"] == [fitted["strategies"][0], fitted["strategies"][1] | {"name": "saved.json"}]
    assert [(row["strategy"], row["fit_paths"]) for row in loaded["overfitting"]] == [("saved.json", 2_000)]

    refused = cli("validate", "high-impact", "--policy", tmp_path / "saved.json")
    assert refused.status == 2
    assert "market_power (0.1, not 0.2)" in refused.err


def test_policies_and_markets_can_be_live_objects():
    class Wider(execsim.PriceProcess):
        def shocks(self, generator, problem, paths):
            return 2 * super().shocks(generator, problem, paths)

    table = adaptive_table(BASE)
    policies = [table, execsim.Rule(BASE, table.decide), table]
    result = validate(policy=policies, cases=["double-volatility"], add={"live": Wider(), "keys": {"volatility": 2}})
    objectives = result.cases.pivot(index="case", columns="strategy", values="objective").drop("as-fitted")
    assert sorted(objectives) == ["n1", "rule", "table", "table (2)"]
    assert objectives.drop(columns="n1").to_numpy() == pytest.approx(objectives.loc["double-volatility", "table"])


def test_a_scenario_picks_and_adds_cases_with_plugins_beside_it(tmp_path):
    table = """
[validate]
cases = ["double-volatility", "double-impact"]
[[validate.add]]
name = "wider"
price_process = "mine.py:Wider:2"
[[validate.add]]
name = "dearer"
impact_model = "mine.py:Dearer"
"""
    path = scenario_file(tmp_path, table)
    rows = validate(path).cases.query("strategy == 'ps:2'").set_index("case").objective
    assert list(rows.index) == ["as-fitted", "double-volatility", "double-impact", "wider", "dearer"]
    assert list(rows[["wider", "dearer"]]) == pytest.approx(list(rows[["double-volatility", "double-impact"]]))
    execsim.load_scenario(path).save(tmp_path / "again.toml")
    assert execsim.load_scenario(tmp_path / "again.toml") == execsim.load_scenario(path)


@pytest.mark.parametrize(
    ("key", "name", "message"),
    [
        ("price_process", "Raises", "ZeroDivisionError: division by zero (mine.py, line"),
        ("price_process", "Transposed", "it returned shape (4096, 6)"),
        ("price_process", "Unseeded", "different shocks for the same generator"),
        ("impact_model", "Undefined", "in lasting, in interval 1: it returned NaN"),
        ("impact_model", "Meddles", "read-only"),
        ("impact_model", "Silent", "it returned None"),
    ],
)
def test_a_faulty_plugin_is_named_and_the_other_cases_are_kept(cli, tmp_path, key, name, message):
    path = scenario_file(tmp_path, f'[validate]\ncases = []\n[[validate.add]]\nname = "bad"\n{key} = "mine.py:{name}"')
    done = cli("validate", path, "--json", "--max-loss", 100, *QUICK)
    report = json.loads(done.out)
    assert (done.status, report["passed"]) == (1, False)
    assert f"'mine.py:{name}' failed" in done.err
    assert message in done.err
    assert [row["case"] for row in report["cases"]] == ["as-fitted"] * 2
    assert [failure["cell"] for failure in report["failures"]] == ["n1 in bad", "ps:2 in bad"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('[validate]\ncases = ["jump"]', "Did you mean 'jumps'?"),
        ('[validate]\ncases = ["own-days"]', "needs bars"),
        ("[validate]\ntest_paths = 5", "belongs under [simulation]"),
        ("max_loss = 1", "belongs under [validate]"),
        ("[validate]\nfit_seeds = 1", "2 or more"),
        ('[validate.add]\nname = "x"', "[[validate.add]]"),
        ('[[validate.add]]\nname = "halt"', "already a case named"),
        ('[[validate.add]]\nname = "x"\nvolatilty = 2', "Did you mean 'volatility'?"),
        ('[[validate.add]]\nname = "x"\nlatency = 1', "validate.add[1].latency"),
        ('[[validate.add]]\nname = "x"\nprice_process = "mine.py"', "should name a class"),
        ('[[validate.add]]\nname = "x"\nprice_process = "lost.py:Wider"', "Cannot find lost.py"),
        ('[[validate.add]]\nname = "x"\nprice_process = "mine.py:Dearer"', "subclass of execsim.PriceProcess"),
    ],
)
def test_bad_settings_are_refused_before_any_work(cli, tmp_path, table, message):
    done = cli("validate", scenario_file(tmp_path, table))
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_the_gate_needs_the_whole_interval_within_the_limit(cli):
    flags = ("validate", "base-case", "--strategies", "uniform,ps:2", "--cases", "half-volatility", "--json", *QUICK)
    row = cli(*flags).json["cases"][-1]
    assert cli(*flags, "--max-loss", row["vs_n1_high"] + 1e-6).json["passed"] is True
    for limit, reason in ((row["vs_n1"], "too noisy"), (row["vs_n1_low"] - 1e-6, "is over")):
        done = cli(*flags, "--max-loss", limit)
        assert done.status == 1
        assert reason in done.err
        assert [(one["strategy"], one["case"]) for one in json.loads(done.out)["gate"]["breaches"]] == [
            ("ps:2", "half-volatility")
        ]
    assert cli("validate", "base-case", "--strategies", "n1", "--max-loss", 0).status == 2


def test_the_command_writes_its_page_and_resumes_from_its_cells(cli, tmp_path):
    path = scenario_file(tmp_path, '[[validate.add]]\nname = "=<b>$x$"\nvolatility = 3')
    flags = ("validate", path, "--cases", "halt", "--fit-seeds", 2, "--out", tmp_path / "out", *SMALL)
    first, second = cli(*flags), cli(*flags)
    assert (first.status, second.out) == (0, first.out)
    assert "(6 of 6 jobs were kept from before)" in second.err
    assert max(map(len, first.out.splitlines())) <= 80
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count("<img") == 3
    assert "<b>" not in page
    assert "'=<b>" in (tmp_path / "out" / "cases.csv").read_text()


@pytest.mark.parametrize(
    ("keys", "intervals", "halted"),
    [
        ({}, 6, []),
        ({"halt": 0.2}, 20, [6, 7, 8, 9]),
        ({"halt": 0.01}, 1, [1]),
        ({"halt": 0.3, "halt_start": 1}, 6, [5, 6]),
    ],
)
def test_a_halt_covers_whole_intervals(keys, intervals, halted):
    assert list(halted_intervals(Case(name="halt", **keys), intervals)) == halted


@pytest.mark.parametrize("paths", [160, 2_000, 50_000, 1_000_000])
@pytest.mark.parametrize("name", ["ns", "ns:16", "ps:6", "ps:6:alpha=0.1", "ps:regions=4", "ratio"])
def test_the_study_of_overfitting_asks_only_for_fits_that_a_strategy_accepts(name, paths):
    ladder = _ladders(Fit(Plugin.strategy(name), BASE, paths, 1), seeds=1)
    assert (name, paths) in {(fit.plugin.name, fit.paths) for fit in ladder}
    for fit in ladder:
        assert fit.paths >= 10 * getattr(find_strategy(fit.plugin.name), "regions", 0)
