"""The speed of `optimal` and `ratio`. `python -m benchmarks.induction` measures their accuracy, in some minutes."""

import tempfile
from functools import partial
from pathlib import Path

import execsim
from benchmarks.figure import Figure, median_seconds
from execsim.studies.statistics import Estimate
from execsim_strategies.solvers.induction import Resolution, solve
from tests.strategies.yardstick import paired_losses, plain_optimum, random_problem

SMALL_GAP = 2.5e-3
"""Below this, 2% of the gap is less than 5e-5, and the shortfall is reported in units of the objective."""


def problem(intervals, market_power=0.1, risk_aversion=1, target_cost=0.1, **limits):
    return execsim.Problem(
        intervals=intervals, market_power=market_power, risk_aversion=risk_aversion, target_cost=target_cost, **limits
    )


GROUPS = {
    "reference": [
        *(problem(*terms) for terms in [(6,), (6, 0.1, 5), (6, 0.2), (6, 0.1, 1, 0.2)]),
        *(problem(*terms) for terms in [(20,), (20, 0.1, 5), (20, 0.05, 20, 0.2), (78,)]),
        problem(6, 0.1, 5, max_slice=0.25),
        problem(6, 0.1, 5, volume_profile=[25, 15, 10, 10, 15, 25], variance_profile=[35, 20, 12, 10, 10, 13]),
    ],
    "corners": [
        *(problem(intervals, 0.005, 50, target) for intervals in (3, 6, 20) for target in (-0.1, 0.05, 0.5)),
        *(problem(intervals, 2, 50, 2.5) for intervals in (2, 20)),
        *(problem(20, 0.005, 50, 0.3, max_slice=cap) for cap in (0.0525, 0.1, 0.3)),
    ],
    "random": [random_problem(seed) for seed in range(100, 180)],
    "390 intervals": [
        *(problem(390, *terms) for terms in [(), (0.005, 50), (0.005, 50, -0.3), (2, 50, 2.5)]),
        problem(390, 0.02, 20, 0.3, max_slice=0.005),
        *(random_problem(seed, (390,)) for seed in range(3)),
    ],
}


def measure() -> list[Figure]:
    bounds = {"optimal": {20: 1, 78: 5, 390: 60}, "ratio": {20: 1, 390: None}}
    figures = [
        Figure(
            f"Fitting `{name}`, K = {count}", median_seconds(partial(execsim.fit, name, problem(count)), 3), "s", bound
        )
        for name in bounds
        for count, bound in bounds[name].items()
    ]
    policy = execsim.fit("optimal", problem(390))
    with tempfile.TemporaryDirectory() as folder:
        policy.save(file := Path(folder) / "policy.json")
        figures.append(Figure("The file of `optimal`, K = 390", file.stat().st_size / 1e6, "MB"))
    gain = Estimate.of(paired_losses(execsim.fit("n1", policy.problem), 20_000) - paired_losses(policy, 20_000))
    figures.append(Figure("Its gain over `n1`, low end of the 95% interval", gain.low, "standardised", at_least=0))
    return figures


def shortfalls(case):
    """Return the gap from N1 to the yardstick, and how far each strategy falls short of the yardstick."""
    if case.intervals <= 78:
        yardstick, pairs = plain_optimum(case, rows=80, columns=600)[0], 100_000
    else:  # the plain solver's own error grows with the intervals
        yardstick, pairs = solve(case, Resolution(rows=96, columns=384, steps=10)), 25_000
    best = paired_losses(yardstick, pairs)
    behind = {
        name: Estimate.of(paired_losses(execsim.fit(name, case), pairs) - best) for name in ("n1", "optimal", "ratio")
    }
    return behind.pop("n1").value, behind


def report_accuracy():
    print("| problems | strategy | gap closed: median | least | largest shortfall where the gap is small |")
    print("|---|---|---|---|---|")
    for group, cases in GROUPS.items():
        results = [shortfalls(case) for case in cases]
        for name in ("optimal", "ratio"):
            limit = 0 if group == "reference" else SMALL_GAP
            shares = sorted((lost[name].scaled(100 / gap) for gap, lost in results if gap > limit), key=_value)
            worst = max((lost[name] for gap, lost in results if gap <= limit), key=_value, default=None)
            small = f"{worst.value:.1e} ± {worst.half_width:.0e} ({len(cases) - len(shares)} cases)" if worst else ""
            median, least = 100 - shares[len(shares) // 2].value, shares[-1]
            closed = f"{median:.1f}% | {100 - least.value:.1f}% ± {least.half_width:.1f}"
            print(f"| {group} ({len(cases)}) | `{name}` | {closed} | {small} |", flush=True)


def _value(estimate):
    return estimate.value


if __name__ == "__main__":
    report_accuracy()
